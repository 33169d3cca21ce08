# @package _global_
# Instruction Fusion on evolved pairs. The student trains on those and on the fused ones.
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
  floor: 0.0
