# Later entries win: the experiment, then the scale, then (always last) the command line.
defaults:
  - synth: genetic
  - clean: default
  - teacher: default
  - student: qwen2.5-coder-1.5b
  - train: sft
  - teacher@engine: vllm
  - benchmark: evalplus
  - _self_
  - exp: null
  - scale: auto
  - optional sizes: ${scale}/${synth}
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

exp: null
arm: tuned  # what the tuned student is called in the scores
scale: auto
seed: 0

out: null  # runs for an experiment, runs/STAGE for a single stage
store: null  # OUT/store
tag: ""  # added to the run's folder name

seeds: null  # the method's built-in ones
data: ???
samples: null
model: ${student.model}

teachers: {}  # by role, in place of `teacher`: teachers.judge=api teachers.judge.model=M
engine:  # what runs the model that is scored
  model: ${model}

eval:
  prompting: ${student.prompting}
  workers: null
  limits:
    min_seconds: 1.0
    reference_factor: 4.0
    memory_gb: 4.0

wandb:
  mode: auto  # online with a login, else offline
  project: codebreeder
  entity: null
  group: null
  tags: []

hydra:
  output_subdir: null
  run:
    dir: .
