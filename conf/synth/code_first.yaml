# Examples for the library of `library.name`: programs that run, with tasks that the teacher writes
# for them. See docs/how-to/teach-a-library.md.

_target_: synth.methods.code_first.CodeFirst
# The number of examples to make. null: `per_name` for each name that has a program.
target: null
# The targets of the earlier runs whose examples are kept, oldest first, such as `[100,200]`.
grow_from: null
# The number of examples for each name, if there is no target.
per_name: 64
# The share of examples that give one call's result to another call.
composed: 0.15
# The share of plain tasks without the library, which keep the student from forgetting.
general: 0.1
# The number of programs that the teacher writes for every name. From the second on they are whole
# functions that use several names. It always writes for a name whose own examples do not run.
written: 4
# Make test tasks, from the pairs of names that training never combines. An experiment sets this
# for the benchmark that it makes.
for_benchmark: false
# Sampling for the role that names and describes a program.
instructor: {temperature: 0.8, top_p: 0.95, max_tokens: 160}
# Sampling for the role that writes programs, and solves the plain tasks.
coder: {temperature: 0.6, top_p: 0.95, max_tokens: 768}
# The programming language, which can only be Python.
language: null
# A folder whose files replace the prompts of the same path in `synth/prompts`, or `short` for the
# built-in short prompts that suit a small teacher. null: the usual prompts.
prompts: null
# Which built-in prompts this method uses: `examples` or `paper`.
prompt_set: examples
# The run stops if less than this fraction of a stretch of 200 or more attempts is kept.
min_acceptance: 0.02

# What other choices change. docs/commands.md says which value wins.
_when_:
  synth=code_first scale=demo:
    per_name: 8
    written: 0
    general: 0.0
  synth=code_first teacher=small:
    per_name: 32
    written: 1
    coder: {temperature: 0.0, max_tokens: 128}
