# @package _global_
# SCoder's Figure 3: the student's score against the amount of data.

defaults:
  - scoder
  - _self_
  - override /benchmark: scoder-table2

bootstrap:
  synthesizer: {model: Qwen/Qwen2.5-Coder-14B-Instruct}
  # The scorer and its weights are those of Tables 2 and 4.
  scorer_from: Qwen/Qwen2.5-Coder-7B-Instruct
all_arms:
  smaller: [bootstrap.scorer_from=null]
table:
  title: "SCoder, Figure 3: score against the size of the data"
  baseline: share_100
  plot: size
  substitutions: {sizes: "nested random parts of one data set, at shares of our choosing"}
arms:
  share_17: {set: [select.by=random, select.share=0.1667]}
  share_33: {set: [select.by=random, select.share=0.3333]}
  share_67: {set: [select.by=random, select.share=0.6667]}
  share_100: {}
  instruct:
    scales: [paper]
    set: [mode=score, student.model=deepseek-ai/deepseek-coder-6.7b-instruct]
