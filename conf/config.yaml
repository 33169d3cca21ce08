# The root config of every command. docs/commands.md says which value wins when a key is set twice.
#
# docs/keys.md is generated from the comments above the keys, here and in the group folders: after
# an edit, run `python docs/make_keys.py`. A line that starts with `#:` describes a key that you can
# set although no file does. A word in capitals, such as NAME, stands for a name of your own.

## Groups

# Later entries override earlier ones.
defaults:
  # The synthesis method.
  - synth: genetic
  - without_method
  # The filters that deduplicate, decontaminate and select the data.
  - clean: default
  # The set of built-in prompts, with the token limits that suit it. `scale=paper` chooses `paper`.
  - prompts: examples
  # The model that embeds texts, for methods, filters and plots that compare them.
  - embedder: minilm
  # The language model that writes and judges the data.
  - teacher: default
  # The model that is fine-tuned on the data.
  - student: qwen2.5-coder-1.5b
  # How the student is fine-tuned.
  - train: sft
  # How gradient influence and perplexity are measured.
  - influence: default
  - teacher@engine: vllm
  # What the student is scored on, and what the data is decontaminated against.
  - benchmark: evalplus
  - _self_
  - benchmark@held_out: null
  - bootstrap: null
  - launcher: null
  - exp: null
  - scale: auto
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

## Experiments

# The experiment, chosen with `+exp=NAME`. `experiments.run` needs one.
exp: null
# The tuned student's name in the scores, in an experiment without `arms`. null: the method's name,
# or "data" when `data` is given.
arm: null
# The preset of models and sizes that suits the hardware.
scale: auto
# The random seed for synthesis, training and sampling.
seed: 0
# How many times each arm runs. The seeds are `seed`, `seed` + 1, and so on. `auto` runs 3, and goes
# on to 5, 8 and 12 until the comparison is settled or the budget ends.
repeats: 1

# The variants that an experiment compares, by name. Empty: the experiment has one arm.
arms: {}
# The arm's overrides, written as on the command line: `[synth=fusion, train.epochs=2]`.
#: arms.NAME.set: []
# Further overrides for every scale except `paper`. They win over `set`.
#: arms.NAME.smaller: []
# Further overrides for one scale: `paper`, `gpu`, `cpu` or `demo`. They win over `set` and
# `smaller`.
#: arms.NAME.SCALE: []
# The scales at which the arm runs, unless `only` names it. Empty: every scale.
#: arms.NAME.scales: []
# The arm that this one is tested against for significance. null: `table.baseline`.
#: arms.NAME.against: null
# The name of the arm's row in the paper's table, as in `experiments/reporting/published.csv`. null:
# it has none.
#: arms.NAME.published: null
# Overrides for every arm, in the same lists as an arm's: `set`, `smaller`, and one for each scale.
all_arms: {}
# The names of the arms to run. Empty: all that run at this scale.
only: []

table:
  # The title of the experiment's table in the report.
  title: ""
  # Notes by topic on where the experiment departs from its paper. The plan and the report show
  # them. A null note is left out.
  substitutions: {}
# The arm that the others are tested against. null: the first arm.
#: table.baseline: null
# The measure that the verdict is about, pooled over the benchmarks: `pass@1`, `bits_per_byte` or
# `margin`. Choose it before you see results. The others are secondary.
#: table.primary: pass@1
# The smallest difference in that measure that matters. Arms count as equal once it is ruled out.
# null: 0.03 (3 points) for pass@1, and none for the others.
#: table.gap: null
# Facts about the data to show beside the scores, by their column names in the report, such as
# `pairs`, `training-tokens`, `teacher-tokens` or `usd`.
#: table.columns: []
# `size` plots the scores against the number of examples. Arms whose names differ only after the
# last underscore form one curve. null: no such plot.
#: table.plot: null
# The paper whose figures the report quotes: `genetic-instruct`, `tree-of-evolution`,
# `instruction-fusion` or `scoder`. null: none.
#: table.paper: null
# Which of that paper's tables is quoted, as in `experiments/reporting/published.csv`.
#: table.number: null
# The name of the untuned student's row in that table. null: it has none.
#: table.base_published: null

# What an arm does. `all`: make data, train and score. `data`: only make the data. `score`: only
# score the untuned student.
mode: all
# Files or hub data sets to compare, one arm each: `[a.jsonl,b.jsonl]`, or `{NAME:FILE,NAME:FILE}`
# to name the arms. For `+exp=compare_data`.
datasets: null
match:
  # How `datasets` are cut to the size of the smallest: by `pairs` (examples), by `training_tokens`,
  # or `none`. null: `pairs`.
  by: null
  # The number of teacher tokens that each arm's data costs, to within a tenth, with its pilot, its
  # chain and its cleaning. It replaces `synth.target`. null: methods are not matched by tokens.
  tokens: null
  # The most examples in the pilot run that measures a method's cost for `match.tokens`. The pilot
  # also has no more than one example for every 10,000 tokens. null: `synth.target` examples are
  # made, whatever they cost, and `match.tokens` only trims them.
  pilot: 64
  # Whether two smaller rounds use the tokens that the main one leaves. Without them, an arm may end
  # well short of `match.tokens`.
  top_up: true
  # Whether the tokens that the `clean` filters use count in `match.tokens`. null: they count.
  cleaning: null
# Damages given data on purpose, for `+exp=calibration`. `bugs`: plant a bug in every response.
# `answers`: swap responses between tasks. `nothing`: keep the same tasks as those two, undamaged.
# null: use the data as it is.
spoil: null
# Train on the same examples with another seed, which shows how much training alone moves a score.
reseed: false
measure:
  # What to measure in each arm besides its scores. Any of: `lengths`, `spread` (uniformity and
  # t-SNE), `ambiguity`, `execution` (the fraction that passes teacher-written tests), `aspects`
  # (SCoder's ten scores) and `judge` (an audit on the student's programs).
  what: []
  # The size of the random sample for `execution` and `aspects`, which both ask the teacher.
  pairs: 100
  # Teachers that each score `aspects`, after which their scores are averaged. Add one with
  # `+teacher@measure.judges.NAME=api`. Empty: the arm's scorer does it alone.
  judges: {}
  # The model whose tokenizer counts `lengths`. null: count words and punctuation marks.
  tokenizer: null
  # The embedder for `spread`.
  embedder: ${embedder}
  # How `ambiguity` is measured. It takes the keys of `analyze.ambiguity`.
  ambiguity: {samples: 200, drop: 0.2, repeats: 5, precision: fp32}
  # The judge that `judge` audits.
  audit: ${audit}

## Previews and plans

# Synthesize and print this many examples with each arm's method, then stop. null: run normally.
preview: null
# List the steps, their estimated cost and what is missing on this machine, save that
# as `plan.json`, then stop.
plan: false
# The figures from which cost and time are estimated. They change no result.
assume:
  # Mean tokens in an instruction.
  task_tokens: 300
  # Mean tokens in a response.
  answer_tokens: 800
  # Mean tokens in a judge's review.
  review_tokens: 200
  # Mean tokens in a code snippet.
  snippet_tokens: 300
  # Mean bytes of text per token.
  bytes_per_token: 4
  # The fraction of the teacher's responses that can be parsed and used.
  usable: 0.9
  # The fraction of examples that a judge accepts.
  accepted: 0.8
  # The fraction of generated tasks that are not duplicates.
  new: 0.9
  # The number of rows in a hub data set whose size is not known.
  hub_rows: 100_000
  # TFLOP/s of one device in training and prefill. The default is about half an A100's peak.
  teraflops: 150
  # TFLOP/s of one device while it decodes.
  decoding_teraflops: 25
  # The tokens per second at which an API writes one response.
  api_tokens_per_second: 50
  # The number of GPUs that you can use at once. The plan's wall time is then that of a run with
  # `launcher=slurm`. null: one node with a launcher, and otherwise a run on one machine, with eight
  # GPUs at `scale=paper` and one below.
  gpus: null
  # The memory of one GPU, in GB. The plan names the steps that need more.
  gpu_gb: 80
  # The matmul speed, in GFLOP/s, of the CPU that the two TFLOP/s rates hold for. If it is set, they are
  # rescaled by this machine's measured speed. null: use them as they are.
  cpu_gflops: null

## Output, budget and launch

# The output folder. null: `runs` for an experiment, and `runs/STAGE` for a single stage, such as
# `runs/train`.
out: null
# The folder of finished steps and cached responses. Runs that share it reuse each other's work.
# null: `OUT/store`.
store: null
# The folder of a run, to run it again from its saved settings: in its place, or elsewhere with
# `out`. It is given on the command line.
#: from: null
# A label that keeps runs apart. It is a suffix of an experiment's folder, and a subfolder of `out`
# for a single stage.
tag: ""
# `slurm` submits the steps as SLURM jobs. null: run them on this machine.
launcher: null
# The hardware that decides what `dtype=auto`, `dtype=int8` and `precision=auto` stand for: `gpu-bf16`,
# `gpu`, `x86-bf16`, `x86` or `cpu`. null: that with which the run began, or else this machine's or the
# cluster's.
hardware: null
# Download every model, data set and benchmark that the run needs, then stop.
fetch: false
# For `experiments.doctor`: after the checks, run each stage on a few examples.
smoke: false
budget:
  # The most tokens that all teachers together may bill, summed over every run into the same folder.
  # null: no limit.
  tokens: null
  # The same limit in US dollars. It needs both prices of every hosted teacher. null: no limit.
  usd: null
shard:
  # Which shard `synth.run` works on, counted from 0. `slurm/synthesize.sbatch` sets it. null: do
  # all remaining work and merge the shards.
  number: null
  # The number of shards.
  of: 1
  # Which wave the shard belongs to, counted from 1. A wave is one round of parallel work, such as a
  # generation.
  wave: 1

## Input data

# What the method starts from: a data file, a hub data set, or a folder of Python source. null:
# `pool.published`, or else the built-in model-written tasks, or Python's standard library for a
# method that starts from snippets.
seeds: null
# Methods that run in order before `synth`. Each one's output is the next one's seeds. Add one with
# `chain.NAME=METHOD`; it takes the keys of `synth`.
chain: {}
# The parts of the training data, by name.
mix: {}
# The part's file or hub data set. null: the name says which data it is: `synth` (the main data,
# called `data` in `train.run`), `seeds`, `other_seeds` (those that `pool.part` leaves), or a name in
# `chain`.
#: mix.NAME.data: null
# How often each example of the part is used: 2 is twice, 0.5 is a random half, and 0 leaves the
# part out.
#: mix.NAME.weight: 1.0
# Whether an experiment runs the `clean` filters on the part. With false, only `clean.python` applies,
# so duplicates and benchmark tasks stay in, as in papers that report no cleaning.
#: mix.NAME.clean: true
# The file or hub data set that a single stage reads. It is optional in an experiment, which then
# trains on it and does not synthesize.
data: ???
# A paper's released data set, which an experiment's arm trains on in place of synthesized data.
# Nothing in that arm is cleaned. A run with `data`, `mix.synth.data` or `match.tokens` leaves such
# arms out. null: none.
released: null
# A file of programs for a benchmark's tasks. `eval.run` scores it, and `synth.audit` shows it to a
# judge. null: `eval.run` generates programs with `model`.
samples: null
# The reference set: the examples that influence is measured against. In an experiment,
# `answered_seeds` means the teacher's answers to the seed tasks. null: none, or the teacher set if
# there is a bootstrap.
reference: null
# The model that `eval.run` scores.
model: ${student.model}

# Column names for input files that do not use the usual ones. A name applies to each file that has
# such a column. null: look for the usual names.
read:
  # The column that holds the instruction.
  instruction: null
  # The column that holds the response, or the program in a `samples` file.
  response: null
  # The column that holds a code snippet.
  snippet: null
  # The column that holds a conversation.
  messages: null
  # The column that holds the benchmark task's id.
  task_id: null
  # Skip and count the rows that cannot be read. With false, such a row ends the run.
  skip_broken: false

## Export and the hub

# The format that `synth.export` writes: `messages`, `prompt_completion`, `sharegpt` or `alpaca`;
# or for verified data, `preference` or `rl`.
format: messages
export:
  # `jsonl` writes `data.jsonl`, and `parquet` writes `data.parquet`.
  type: jsonl
  # The columns to keep besides `id`, `tools` and those of the format, such as `[method,scores]`.
  # null: all, but with `push.to` only those that CodeBreeder itself recorded.
  columns: null
push:
  # The repository on the Hugging Face hub, as ORG/NAME, to which `synth.export` uploads its data or
  # `train.run` its model. null: nothing is uploaded.
  to: null
  # Create the repository as private, and refuse one that is public.
  private: true

## A library to teach

library:
  # The module of a Python package, as in an import. The run then starts from that package, gives
  # the teacher its docs, and scores on its benchmark. null: no library.
  name: null
  # The folder that holds the package, with its README and tests if any. null: it is installed.
  path: null
  # The functions, classes, methods or modules to teach, such as `[chunked,SortedList.add]`. Empty:
  # all public ones.
  only: []
  # The number of tasks in the benchmark that is made, unless you give a custom one.
  tasks: 96
  # The number of examples that are made as seeds, for a method that starts from instructions.
  seeds: 96
  # The number of retrieved docs in the scored model's prompt. The arm `base_with_docs` has 3.
  docs: 0

## Seed pool

pool:
  # Use the 177 one-line built-in tasks, which suit a small teacher, in place of the usual 512.
  short: false
  # A paper's own seeds, to download when `seeds` is not set: `leetcode` (512 questions, as in
  # Genetic-Instruct) or `stack_functions` (Tree-of-Evolution's 5,000). null: use the built-in ones.
  published: null
  # The most rows to take from a hub data set or `pool.published`, or files from a source folder.
  # null: all.
  limit: null
  # The subfolder of a hub data set to read, such as `data/python`. null: the whole split.
  data_dir: null
  # How seeds on the hub are read. It is copied from `read`, so set those keys instead.
  #: reading: {}
  # Whether to split source files into their documented top-level functions. null: only when the
  # seeds are a source folder or the standard library.
  functions: null
  # Functions with more lines than this are dropped.
  max_lines: 80
  # Whether to drop seeds that hold a task of `benchmark` or `held_out`.
  decontaminate: true
  # The file in which a saved run stored its seeds. `from` sets it if they would now differ.
  #: stored: null
  # The part of its seeds that `synth` gets, after any `chain`.
  part:
    # Draw only among the Python seeds.
    python: false
    # The number of seeds to draw at random. null: use `pool.part.share`.
    size: null
    # The fraction of the seeds to draw at random.
    share: 1.0
  # The filters that the functions of `pool.functions` pass through.
  clean:
    # Drops near-duplicate functions. It takes the keys of `clean.minhash`.
    minhash:
      _target_: synth.filters.duplicates.NearDuplicates
      # The Jaccard similarity from which two functions count as duplicates.
      jaccard: 0.5
    documented:
      _target_: synth.filters.reviews.WellDocumented
      # Ask a teacher about each function, and drop the poor or badly documented ones.
      enabled: false
      # Sampling for the role that reviews the functions.
      #: reviewer: {temperature: 0.0, top_p: 1.0, max_tokens: 256}
      # A folder whose files replace the built-in prompt. null: use the built-in one.
      #: prompts: null
      # Which built-in prompt it uses: `examples` or `paper`.
      #: prompt_set: examples
    # Drops functions that overlap with a benchmark. It takes the keys of `clean.ngram`, and is
    # skipped for the standard library.
    ngram:
      _target_: synth.filters.overlap.NgramOverlap

## Selection and training phases

# Fits data that has tests, as from `clean.agreement`, to the student before it is tuned.
for_student:
  # How many times the student answers each task. The fraction of these answers that pass all the
  # tests is the task's `student_pass_rate`. 0: it is not asked.
  attempts: 0
  # Drop tasks with a lower pass rate than this, as too hard.
  min_pass_rate: 0.0
  # Drop tasks with a higher pass rate than this, as too easy.
  max_pass_rate: 1.0
  # Rejection sampling: train on one of the student's own answers that passes, and drop a task that
  # has none.
  own_answers: false
  # Of a task's answers that pass all its tests, train on the one that the student finds likeliest.
  likeliest: false
  # Sampling for the student's answers.
  sampling: {temperature: 0.8, top_p: 0.95, max_tokens: 1024}

select:
  # How to choose a part of the cleaned data: `influence`, `lowest_influence`, `lowest_perplexity`,
  # `highest_perplexity` or `random`. The first two need `reference`. null: keep everything.
  by: null
  # The fraction to keep, of the examples that have a score.
  share: 0.5
  # The number of examples to keep. null: use `select.share`.
  top: null

first_phase:
  # A file or hub data set that the student is trained on before the main data. null: there is no
  # first phase.
  data: null
  # Epochs in that phase. null: `train.epochs`.
  epochs: null
  # Peak learning rate in that phase. null: `train.learning_rate`.
  learning_rate: null
  # Global batch size in that phase. null: `train.batch_size`.
  batch_size: null
  # Whether to run the `clean` filters on that data, as for `mix.NAME.clean`.
  clean: true

# `scoder` trains a small model to be the synthesizer before the data is made. null: the teacher
# writes the data.
bootstrap: null
# The validation benchmark for a list in `train.learning_rate` and for `bootstrap.fit`, such as
# `held_out=mbpp`. It takes the choices and keys of `benchmark`, and must share no task with it. The
# data is decontaminated against both. null: none.
held_out: null

## Roles and the scoring engine

# A separate teacher for a role, in place of `teacher`: `teachers.judge=api teachers.judge.model=M`.
# Each takes the choices and keys of `teacher`. A role is one job that a method or filter gives to a
# model: `instructor`, `coder`, `judge`, `synthesizer`, `scorer`, `comparer`, `tester` or
# `reviewer`. `clean.agreement` asks the `coder` and the `tester`.
teachers: {}
# The role's sampling temperature; 0 is greedy. The roles of filters and `audit.judge` take these
# five keys too.
#: synth.ROLE.temperature:
# The role's nucleus sampling threshold.
#: synth.ROLE.top_p:
# The most tokens in one of the role's responses.
#: synth.ROLE.max_tokens:
# Sample from this many of the likeliest tokens. null: the teacher's `top_k`.
#: synth.ROLE.top_k: null
# Further fields for the role's requests, which are merged into the teacher's `extra_body`.
#: synth.ROLE.extra_body: {}

# What runs the model that is scored, and the bootstrap's tuned models: `vllm` (the default),
# `transformers`, or in `eval.run` also `api`. It takes the keys of that teacher.
engine:
  # The model that the engine loads. An experiment replaces it with each student in turn.
  model: ${model}

## Analysis and audits

# More data sets for `synth.analyze` to describe beside `data`: `compare.NAME=FILE`.
compare: {}
analyze:
  # The name of `data` in the plots and results.
  label: data
  # The model whose tokenizer counts lengths. null: count words and punctuation marks.
  tokenizer: null
  # The most points on the t-SNE map from each data set.
  points: 2000
  # The model for the ambiguity plot, which should have been tuned on the seeds. null: no such plot.
  model: null
  ambiguity:
    # The number of examples measured in each data set. null: all.
    samples: 200
    # The fraction of an instruction's words that are removed to perturb it.
    drop: 0.2
    # The number of perturbed copies of each instruction.
    repeats: 5
    # `bf16`, `fp32`, or `auto` for bf16 on a GPU that supports it and fp32 elsewhere.
    precision: fp32

audit:
  # The judge prompt that `synth.audit` tests, as a path under `synth/prompts` without `.yaml`. The
  # template gets `task` and `code`.
  prompt: genetic/judge
  # A folder of your own prompts, searched before the built-in ones. null: none.
  prompts: null
  # Which built-in prompts to use: `examples` or `paper`. `prompts=` sets this.
  #: prompt_set: examples
  # Sampling for the judge.
  judge: {temperature: 1.0, top_p: 1.0, max_tokens: 1024}
  # The judge runs as a filter, and so has this switch. Leave it on.
  #: enabled: true

## Scoring

eval:
  # How the scored model is prompted: `base`, `chat` or `auto`, as for `student.prompting`. An
  # experiment's tuned student is always prompted as a chat model.
  prompting: ${student.prompting}
  # Begin a local chat model's response with the opening of a code block, as EvalPlus does. Set it
  # to false for a model that should reason first.
  prefill: true
  # Also measure the bits per byte of the reference solutions, and their margin over wrong ones. It
  # needs a local model that fits on one device.
  likelihood: false
  # The number of programs tested in parallel. null: one per CPU core.
  workers: null
  limits:
    # The lowest time limit for one test, in CPU seconds, in benchmarks of EvalPlus's format. The
    # others have `benchmark.seconds`.
    min_seconds: 1.0
    # Above that, a test may take this many times as long as the reference solution.
    reference_factor: 4.0
    # A program's memory limit in GB, beyond what the tests and their expected outputs take.
    memory_gb: 4.0

## Weights & Biases

wandb:
  # `online`, `offline`, `disabled` or `auto`. `auto` follows `WANDB_MODE` and then `wandb offline`.
  # Otherwise it is online if you are logged in, and offline if not.
  mode: auto
  # The W&B project.
  project: codebreeder
  # The W&B team or user. null: your default one.
  entity: null
  # The W&B group. null: none, or the name of the run's folder inside a SLURM job.
  group: null
  # Tags for the W&B run.
  tags: []

# Hydra makes no output folder of its own, since each command writes to `out`.
hydra:
  output_subdir: null
  run:
    dir: .
