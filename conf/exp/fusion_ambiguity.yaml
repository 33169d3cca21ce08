# @package _global_
# Instruction Fusion's ambiguity plot, for the seeds and for the fused examples.

defaults:
  - instruction_fusion
  - _self_

mode: data
# As in the paper, every example is measured and plotted.
measure:
  what: [ambiguity]
  ambiguity: {samples: null, precision: auto}
# The Python seeds are split at random, and only the larger part is fused.
all_arms:
  set: [pool.part.python=true, synth.python_share=1.0]
  paper: [seeds=theblackcat102/evol-codealpaca-v1, chain.evolved=null, pool.part.size=30000, synth.target=20000]
  smaller: [pool.part.share=0.6]
table:
  title: "Instruction Fusion: ambiguity, under a model tuned on the seeds"
  columns: [pairs]
  substitutions:
    alteration: >-
      the paper names none. We drop a fifth of the words, five times, and take the mean absolute
      change in the loss
arms:
  # The model is tuned on the larger part, so it has seen the data of neither arm.
  seeds: {set: [mix.synth.weight=0, mix.seeds.weight=0, mix.other_seeds.weight=1.0]}
  fused: {set: [mix.seeds.weight=0]}
