# LoRA on frozen 4-bit weights, which needs bitsandbytes. It takes every key of `lora`.

defaults:
  - lora
  - _self_

lora:
  quantization: nf4
