defaults:
  - sft
  - _self_

learning_rate: 2.0e-4
lora:
  rank: 16
  alpha: 32.0
  dropout: 0.0
  targets: []  # every linear layer but the output
