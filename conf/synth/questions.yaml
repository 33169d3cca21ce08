# A converter that turns each code snippet into a question. In a `chain`, it lets a method that
# needs instructions start from snippets.

_target_: synth.methods.converters.Questions
# The number of questions to make. null: one for each snippet.
target: null
# The targets of the earlier runs whose examples are kept, oldest first, such as `[100,200]`. Only
# the rest is paid for. null: none, with a warning if a smaller run would be wasted. `[]`: none.
grow_from: null
# Sampling for the role that writes the questions.
instructor: {temperature: 1.0, top_p: 1.0, max_tokens: 1024}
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
  synth=questions prompts=paper:
    prompt_set: paper
    instructor: {max_tokens: 4096}
  synth=questions scale=cpu:
    target: 48
    instructor: {temperature: 0.8, top_p: 0.95, max_tokens: 448}
  synth=questions scale=demo:
    target: 300
