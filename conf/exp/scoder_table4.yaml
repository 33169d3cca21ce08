# @package _global_
# SCoder's Table 4: the bootstrap without several checkpoints, without scoring, or without
# influence.

defaults:
  - scoder
  - _self_
  - override /benchmark: scoder-table2

# All arms share one scorer and one set of weights, as in the paper.
bootstrap:
  scorer_from: ${bootstrap.synthesizer.model}
all_arms:
  cpu: [benchmark=scoder-table2, benchmark.subset=20]
table: {title: "SCoder, Table 4: without each part", paper: scoder, number: "4"}
arms:
  q7:
    published: "SCoder-Q7"
  q7_one_checkpoint:
    set: [bootstrap.sample_from=last]
    published: "SCoder-Q7, one checkpoint"
  q7_no_scoring:
    set: [bootstrap.rank=random]
    published: "SCoder-Q7, no scoring"
  q7_no_influence:
    set: [bootstrap.select=null]
    published: "SCoder-Q7, no influence"
  q14:
    scales: [paper]
    paper:
      - bootstrap.synthesizer.model=Qwen/Qwen2.5-Coder-14B-Instruct
      - &one_scorer bootstrap.scorer_from=Qwen/Qwen2.5-Coder-7B-Instruct
    published: "SCoder-Q14"
  q14_one_checkpoint:
    scales: [paper]
    set: [bootstrap.sample_from=last]
    paper: [bootstrap.synthesizer.model=Qwen/Qwen2.5-Coder-14B-Instruct, *one_scorer]
    published: "SCoder-Q14, one checkpoint"
    against: q14
  q14_no_scoring:
    scales: [paper]
    set: [bootstrap.rank=random]
    paper: [bootstrap.synthesizer.model=Qwen/Qwen2.5-Coder-14B-Instruct, *one_scorer]
    published: "SCoder-Q14, no scoring"
    against: q14
  q14_no_influence:
    scales: [paper]
    set: [bootstrap.select=null]
    paper: [bootstrap.synthesizer.model=Qwen/Qwen2.5-Coder-14B-Instruct, *one_scorer]
    published: "SCoder-Q14, no influence"
    against: q14
