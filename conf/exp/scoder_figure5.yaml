# @package _global_
# SCoder's Figure 5: its data and evol-codealpaca-v1, scored on the ten aspects.

defaults:
  - scoder
  - _self_

mode: data
measure: {what: [aspects], pairs: 100}
table:
  title: "SCoder, Figure 5: the ten aspects of two data sets"
  columns: [pairs]
  substitutions: {evolved: "below the paper's scale, the untuned teacher's pairs stand in for evol-codealpaca-v1"}
arms:
  scoder:
    paper:
      - bootstrap.synthesizer.model=Qwen/Qwen2.5-Coder-14B-Instruct
      - &first +teacher@measure.judges.first=gpt-4o-2024-05-13
      - &second +teacher@measure.judges.second=gpt-4-turbo-2024-04-09
  other:
    set: [bootstrap=null]
    paper: [released=theblackcat102/evol-codealpaca-v1, *first, *second]
