# @package _global_
# SCoder's Table 3: the final students, one for each synthesizer.

defaults:
  - scoder
  - _self_
  - override /benchmark: scoder-table3

all_arms:
  cpu: [benchmark=scoder-table3, benchmark.subset=20]
table:
  title: "SCoder, Table 3: students trained in two phases"
  paper: scoder
  number: "3"
  base_published: DeepSeek-Coder-6.7B-Base
arms:
  q7:
    published: "SCoder-Q7"
  llama:
    scales: [paper]
    paper:
      - bootstrap.synthesizer.model=meta-llama/Llama-3.1-8B-Instruct
      # The paper has one scorer and one set of weights for all its synthesizers.
      - &one_scorer bootstrap.scorer_from=Qwen/Qwen2.5-Coder-7B-Instruct
    published: "SCoder-L"
  q14:
    scales: [paper]
    paper: [bootstrap.synthesizer.model=Qwen/Qwen2.5-Coder-14B-Instruct, *one_scorer]
    published: "SCoder-Q14"
