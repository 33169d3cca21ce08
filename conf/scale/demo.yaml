# @package _global_
# A simulated teacher and a toy student, which test the pipeline without any download. The scores
# say nothing about a method's quality.

defaults:
  - override /embedder: hashing
  - override /teacher: simulated
  - override /student: demo
  - override /train: sft
  - override /teacher@engine: transformers
  - override /benchmark: demo

seeds:
  _target_: core.store.steps.Output
  step: {_target_: experiments.demo.seeds.MakeSeeds}
  name: seeds.jsonl

# The demo's tasks all share phrases, so only an exact copy counts as a duplicate or as
# contamination.
clean:
  minhash: {enabled: false}
  overlap: {enabled: false}
  structure: {enabled: false}
  reworded: {enabled: false}
  ngram: {enabled: true, words: null}

train:
  # This is enough to fit the data, so that the data and not the training limits the score.
  epochs: 16.0
  # At three times this rate, the student does not learn to copy a task's steps into code.
  learning_rate: 2.0e-3
  warmup: 0.05
  batch_size: 32
  micro_batch: 32
  # The examples are so short that padding them is the faster.
  packing: false
  precision: fp32
  gradient_checkpointing: false
  checkpoint_minutes: 0.25

# An experiment's first phase of training runs only at the paper's scale.
first_phase: {data: null, epochs: null, learning_rate: null, batch_size: null}

influence:
  model: ${student.model}
  train:
    learning_rate: 1.0e-3
    micro_batch: 32
    precision: fp32
    gradient_checkpointing: false
    lora: {rank: 16, alpha: 64.0}

# The lengths and speeds from which cost and time are estimated at this scale.
assume:
  {task_tokens: 28, answer_tokens: 38, review_tokens: 10, snippet_tokens: 40, new: 0.8,
   teraflops: 0.02, decoding_teraflops: 0.002}
