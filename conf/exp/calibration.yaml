# @package _global_
# A check of what your set-up can detect, on `data=FILE`. The scores should tell the data from two
# damaged copies, but not from the same data trained with another seed.

spoil: nothing
repeats: 3
eval: {likelihood: true}
table:
  title: "Calibration: the data, another seed, and two spoiled copies"
  baseline: data
  columns: [pairs, training-tokens]
arms:
  data: {}
  reseeded: {set: [reseed=true]}
  bugs: {set: [spoil=bugs]}
  swapped: {set: [spoil=answers]}
