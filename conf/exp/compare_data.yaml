# @package _global_
# One student trained on each of several existing data sets: `'datasets=[a.jsonl,b.jsonl]'`.

datasets: []
repeats: 3
eval: {likelihood: true}
table: {title: Data sets under equal conditions, columns: [pairs, training-tokens]}
