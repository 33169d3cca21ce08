# @package _global_
# Teaches the student a Python library, and compares it with the untuned student that has the docs
# in its prompt. See docs/how-to/teach-a-library.md.

defaults:
  - override /synth: code_first
  - override /teacher: gpt-4o
  - override /student: qwen2.5-coder-7b

library:
  name: ???
# Examples of one call differ in little but their words, which are what the student has to learn.
clean:
  minhash: {enabled: false}
all_arms:
  cpu: [train.epochs=1, train.learning_rate=1e-3, train.batch_size=8, train.micro_batch=8, teacher.concurrency=32, eval.likelihood=false]
  demo: [train.epochs=1]
table:
  title: Teaching a library
  baseline: base_with_docs
