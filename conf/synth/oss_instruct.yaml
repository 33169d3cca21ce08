# OSS-Instruct, from Magicoder: write a problem and its solution from a few lines of source code.

_target_: synth.methods.oss_instruct.OssInstruct
# The number of examples to make, before cleaning. null: one attempt for each source snippet.
target: null
# The targets of the earlier runs whose examples are kept, oldest first, such as `[100,200]`. Only
# the rest is paid for. null: none, with a warning if a smaller run would be wasted. `[]`: none.
grow_from: null
# The most lines in the random excerpt that the teacher sees. Blank lines do not count.
max_lines: 15
# Sampling for the role that writes both the problem and the solution.
instructor: {temperature: 0.0, top_p: 1.0, max_tokens: 2048}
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
  synth=oss_instruct prompts=paper:
    prompt_set: paper
    instructor: {max_tokens: 4096}
  synth=oss_instruct scale=gpu:
    target: 20_000
  synth=oss_instruct scale=cpu:
    target: 128
    instructor: {max_tokens: 640}
  synth=oss_instruct scale=demo:
    target: 1000
