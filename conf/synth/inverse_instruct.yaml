# Inverse-Instruct: write new instructions for existing code, and keep the one that fits best.

_target_: synth.methods.inverse_instruct.InverseInstruct
# The number of examples to make, before cleaning. null: one attempt for each seed.
target: null
# The targets of the earlier runs whose examples are kept, oldest first, such as `[100,200]`. Only
# the rest is paid for. null: none, with a warning if a smaller run would be wasted. `[]`: none.
grow_from: null
# The number of candidate instructions written for each piece of code.
candidates: 10
# Sampling for the role that answers seeds that have no response.
coder: {temperature: 0.0, top_p: 1.0, max_tokens: 1024}
# Sampling for the role that writes an instruction for the code.
instructor: {temperature: 0.8, top_p: 1.0, max_tokens: 1024}
# Sampling for the role that checks a candidate. Candidates are ranked by the probability that its
# first token is "yes".
judge: {temperature: 0.0, top_p: 1.0, max_tokens: 1}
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
  synth=inverse_instruct prompts=paper:
    prompt_set: paper
    coder: {max_tokens: 4096}
    instructor: {max_tokens: 4096}
  synth=inverse_instruct scale=cpu:
    target: 64
    candidates: 3
    instructor: {top_p: 0.95, max_tokens: 256}
    coder: {max_tokens: 512}
  synth=inverse_instruct scale=demo:
    target: 256
    candidates: 4
