# @package _global_
# Instruction Fusion as published. The student trains on the seeds and on the fused examples.

defaults:
  - /synth@chain.evolved: evol_instruct
  - override /synth: fusion
  - override /teacher: gpt-4-turbo
  - override /student: codellama-13b

mix:
  seeds: {weight: 1.0}

train:
  epochs: 2.0
  learning_rate: 2.0e-5
  warmup: 0.1
  min_lr_ratio: 0.0

all_arms:
  paper: [seeds=theblackcat102/evol-codealpaca-v1, chain.evolved=null]

assume: {task_tokens: 240, answer_tokens: 730}

table:
  substitutions:
    seeds: below the paper's scale, pairs that Evol-Instruct makes stand in for evol-codealpaca-v1
    cleaning: >-
      the paper reports none. Ours is deduplicated and decontaminated, unless you set
      mix.seeds.clean=false, mix.synth.clean=false and pool.decontaminate=false
    limits: prompts=paper allows 4,096 new tokens, where the authors' code sets no limit
    python: >-
      our own rule says which seeds are Python. In the tables, the Python fusions come from all of
      those, where 20,000 of the paper's come from a random 30,000
