# LoRA fine-tuning, which takes every key of `sft` as well.

defaults:
  - sft
  - _self_

# The peak learning rate. In an experiment, a list such as `[1e-5,5e-5]` trains each arm at every
# rate, and keeps the model that scores best on `held_out`.
learning_rate: 2.0e-4
lora:
  # The rank of the adapter's matrices.
  rank: 16
  # LoRA's alpha. The adapter's output is scaled by alpha / rank.
  alpha: 32.0
  # The dropout probability on the adapter's input.
  dropout: 0.0
  # The names of the modules to adapt, such as `q_proj`. Empty: every linear layer except the output
  # layer.
  targets: []
  # The 4-bit format of the frozen weights, `nf4` or `fp4`, which makes this QLoRA and needs
  # bitsandbytes. null: they are not quantized.
  quantization: null
