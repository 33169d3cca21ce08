# @package _global_
# SCoder's Table 2: data from each round of the bootstrap.

defaults:
  - scoder_table1
  - _self_
  - override /benchmark: scoder-table2

all_arms:
  cpu: [benchmark=scoder-table2, benchmark.subset=20]
table:
  title: "SCoder, Table 2: each round of the bootstrap"
  number: "2"
  base_published: DeepSeek-Coder-6.7B-Base
arms:
  q7_round_1:
    set: ["bootstrap.multiples=[1]"]
    published: "synthesizer Qwen2.5-Coder-7B-Instruct, round 1"
    against: q7_untuned
  q7_round_2:
    published: "synthesizer Qwen2.5-Coder-7B-Instruct, round 2"
    against: q7_untuned
  llama_round_1:
    scales: [paper]
    set: ["bootstrap.multiples=[1]"]
    paper:
      - bootstrap.synthesizer.model=meta-llama/Llama-3.1-8B-Instruct
      # The paper has one scorer and one set of weights for all its synthesizers.
      - &one_scorer bootstrap.scorer_from=Qwen/Qwen2.5-Coder-7B-Instruct
    published: "synthesizer Llama-3.1-8B-Instruct, round 1"
    against: llama_untuned
  llama_round_2:
    scales: [paper]
    paper: [bootstrap.synthesizer.model=meta-llama/Llama-3.1-8B-Instruct, *one_scorer]
    published: "synthesizer Llama-3.1-8B-Instruct, round 2"
    against: llama_untuned
  q14_round_1:
    scales: [paper]
    set: ["bootstrap.multiples=[1]"]
    paper: [bootstrap.synthesizer.model=Qwen/Qwen2.5-Coder-14B-Instruct, *one_scorer]
    published: "synthesizer Qwen2.5-Coder-14B-Instruct, round 1"
    against: q14_untuned
  q14_round_2:
    scales: [paper]
    paper: [bootstrap.synthesizer.model=Qwen/Qwen2.5-Coder-14B-Instruct, *one_scorer]
    published: "synthesizer Qwen2.5-Coder-14B-Instruct, round 2"
    against: q14_untuned
