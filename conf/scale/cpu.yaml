# @package _global_
# Small real models on a CPU, where a run takes 10 to 20 minutes on two cores.

defaults:
  - override /embedder: minilm
  - override /teacher: small
  - override /student: smollm2-135m
  - override /train: lora
  - override /teacher@engine: transformers
  - override /benchmark: small

train:
  epochs: 1.0
  learning_rate: 3.0e-4
  warmup: 0.1
  batch_size: 4
  max_length: 1024
  micro_batch: 4
  gradient_checkpointing: false
  checkpoint_minutes: 5.0

eval: {likelihood: true}

# An experiment's first phase of training runs only at the paper's scale.
first_phase: {data: null, epochs: null, learning_rate: null, batch_size: null}

influence:
  model: ${student.model}
  max_length: 1024
  shard_size: 64
  train:
    epochs: 1.0
    learning_rate: 2.0e-4
    warmup: 0.1
    batch_size: 8
    micro_batch: 1
    gradient_checkpointing: false
    checkpoint_minutes: 5.0
    lora: {rank: 32, alpha: 128.0}

# The lengths and speeds from which cost and time are estimated at this scale.
assume:
  {task_tokens: 70, answer_tokens: 170, review_tokens: 90, snippet_tokens: 120, accepted: 0.9,
   teraflops: 0.11, decoding_teraflops: 0.07, cpu_gflops: 150}
