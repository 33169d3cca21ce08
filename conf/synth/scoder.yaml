# SCoder's synthesis: write several candidates for each snippet, and keep the best-scored one. The
# loop that trains a synthesizer is `bootstrap=scoder`.

_target_: synth.methods.scoder.SCoder
# The number of examples to make, before cleaning. null: one attempt for each snippet.
target: null
# The targets of the earlier runs whose examples are kept, oldest first, such as `[100,200]`. Only
# the rest is paid for. null: none, with a warning if a smaller run would be wasted. `[]`: none.
grow_from: null
# The number of candidates per snippet from each checkpoint of the synthesizer (N in the paper).
samples: 3
# How candidates are ranked from the scorer's ten scores: by their `weighted` sum, their `mean`, or
# the `overall` score alone. `random` needs no scorer.
rank: weighted
# The `weights.json` that `bootstrap.fit` wrote. null: `weighted` falls back to the mean.
weights: null
# The roles whose models the bootstrap trained: `synthesizer`, `scorer` or both. They get the short
# prompts that they were trained on.
tuned: []
# Sampling for the role that writes a problem and its solution.
synthesizer: {temperature: 0.2, top_p: 1.0, max_tokens: 2048}
# Sampling for the role that scores each candidate on ten aspects.
scorer: {temperature: 0.0, top_p: 1.0, max_tokens: 768}
# The programming language of the data: `python`, `cpp`, `java`, `javascript`, `php`, `rust` or
# `swift`. null: Python, unless a task names another.
language: null
# A folder whose files replace the prompts of the same path in `synth/prompts`, or `short` for the
# built-in short prompts that suit a small teacher. null: the usual prompts.
prompts: null
# Which built-in prompts this method uses: `examples` or `paper`. `prompts=` sets this for every
# method, together with token limits that suit the set.
prompt_set: examples
# The run stops if less than this fraction of a stretch of 200 or more attempts is kept. It also
# stops if most of a stretch are duplicates, at over four for each new example. 0 turns both checks
# off.
min_acceptance: 0.02

# What other choices change. docs/commands.md says which value wins.
_when_:
  # Almost no response reaches these limits.
  synth=scoder prompts=paper:
    prompt_set: paper
    synthesizer: {max_tokens: 4096}
  synth=scoder scale=gpu:
    target: 10_000
  synth=scoder scale=cpu:
    target: 32
    synthesizer: {max_tokens: 640}
    scorer: {max_tokens: 256}
  synth=scoder scale=demo:
    target: 1000
