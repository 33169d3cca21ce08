# Filters run in this order. Switch one off with clean.NAME=null.
exact:
  _target_: synth.filters.exact.ExactDuplicates
ngram:
  _target_: synth.filters.ngram.NgramOverlap
  words: 10
