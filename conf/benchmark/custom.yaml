# Your own tasks, from a file in the layout of HumanEval, MBPP, LeetCode or contest problems.
# See docs/how-to/use-your-own-benchmark.md.

_target_: eval.benchmarks.custom.Custom
# The benchmark's name in scores and in decontamination. "": the file's name, without its endings.
name: ""
# The file of tasks: JSON Lines, JSON, CSV or Parquet.
file: ???
# The number of tasks to score. The sample is fixed, and every larger subset contains it. null: all
# tasks.
subset: null
# The number of samples per task. More than 1 needs a temperature above 0.
n: 1
# The sampling temperature; 0 is greedy.
temperature: 0.0
# The nucleus sampling threshold. It is ignored at temperature 0.
top_p: 0.95
# The most tokens in a response. One that is cut off is scored as it stands.
max_tokens: 768
# The time limit in CPU seconds: for all the Python tests of a task, or for one standard input.
seconds: 10.0
# How far a printed or returned number may be from an expected one that is not an integer, as an
# absolute or a relative error. Python tests set their own tolerance.
tolerance: 1.0e-6
