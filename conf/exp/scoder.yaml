# @package _global_
# SCoder as published: bootstrap a synthesizer, then train the student in two phases.

defaults:
  - override /synth: scoder
  - override /clean: ten_grams
  - override /teacher: gpt-4o
  - override /student: deepseek-coder-6.7b
  - override /bootstrap: scoder

# For the final data, the last checkpoint writes one candidate per snippet, and nothing is scored.
synth:
  target: 60_000
  samples: 1
  rank: random

influence:
  model: meta-llama/Llama-3.1-8B

first_phase:
  data: theblackcat102/evol-codealpaca-v1
  epochs: 2.0
  learning_rate: 5.0e-5
  batch_size: 512
  clean: false

train:
  epochs: 3.0
  learning_rate: 1.0e-5
  batch_size: 64
  schedule: linear
  warmup: 0.05
  min_lr_ratio: 0.0

all_arms:
  paper:
    - seeds=bigcode/the-stack-dedup
    - pool.data_dir=data/python
    - pool.limit=1000000
    - pool.functions=true
    - pool.clean.documented.enabled=true
    - teachers.reviewer=vllm
    - teachers.reviewer.model=bigcode/starcoder2-15b-instruct-v0.1
    - bootstrap.fit.enabled=true
    - held_out=livecodebench
    - held_out.release=v5
    # Release v4, on which the students are scored, has tasks up to 2024-10-05.
    - held_out.start=2024-10-06
    - held_out.end=2025-01-31

table:
  substitutions:
    seeds: >-
      at the paper's scale, the functions in The Stack's first million Python files, as reviewed by
      the instruction-tuned StarCoder2-15B. At others, Python's own library or the demo's.
      Functions of over 80 lines are dropped
    embedder: MiniLM sorts snippets into categories, for INSTRUCTOR
    scorer: >-
      it is distilled on one synthesizer's candidates, where the paper pools three, and its weights
      are fitted on them. Below the paper's scale it learns from no evol-codealpaca-v1 and no
      weights are fitted, and at scale=cpu and scale=demo the teacher scores in its place
    prompts: >-
      the scorer's prompt is short. The teacher gets one clause on each aspect and gives two
      sentences of reasons, and the distilled scorer gets no description of the aspects. The tuned
      synthesizer's prompt is one sentence
    projection: >-
      influence adds each entry of a gradient, with a random sign, to one of 8,192 dimensions. The
      paper multiplies by a dense random ±1 matrix, as influence.projection=dense does
    cleaning: the synthesized data is deduplicated and decontaminated, where the paper filters only the snippets
    first_phase: below the paper's scale, no student is first trained on evol-codealpaca-v1
    held_out: LiveCodeBench's window starts on 2024-10-06 and not on October 1, to share no task with release v4
