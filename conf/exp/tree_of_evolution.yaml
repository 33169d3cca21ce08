# @package _global_
# Tree-of-Evolution. The paper's seeds are 5,000 snippets of The Stack: give yours as seeds=.
defaults:
  - override /synth: tree_of_evolution
  - override /clean: ten_grams
  - override /embedder: gte-large
  - override /teacher: gpt-4o
  - override /student: qwen2.5-coder-7b

train:
  epochs: 2.0
  warmup: 0.01
  floor: 0.0
