# SelfCodeAlign: write a task from a function's concepts, and keep an answer that passes its tests.

_target_: synth.methods.selfcodealign.SelfCodeAlign
# The number of examples to make, before cleaning. null: one attempt for each source snippet.
target: null
# The targets of the earlier runs whose examples are kept, oldest first, such as `[100,200]`. Only
# the rest is paid for. null: none, with a warning if a smaller run would be wasted. `[]`: none.
grow_from: null
# The most answers that are tried for one task. The first that passes its own tests is kept.
answers: 10
# The time limit for one answer and its tests, in CPU seconds.
seconds: 10.0
# Sampling for the role that lists the concepts and writes the task.
instructor: {temperature: 0.7, top_p: 1.0, max_tokens: 1024}
# Sampling for the role that answers the task.
coder: {temperature: 0.7, top_p: 1.0, max_tokens: 1024}
# Sampling for the role that writes the tests of an answer.
tester: {temperature: 0.7, top_p: 1.0, max_tokens: 1024}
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
  # Its answers are long and explained.
  synth=selfcodealign prompts=paper:
    prompt_set: paper
    coder: {max_tokens: 4096}
  synth=selfcodealign scale=gpu:
    target: 20_000
  synth=selfcodealign scale=cpu:
    target: 48
    answers: 3
    instructor: {max_tokens: 256}
    coder: {max_tokens: 384}
    tester: {max_tokens: 192}
  synth=selfcodealign scale=demo:
    target: 1000
  synth=selfcodealign teacher=small:
    instructor: {max_tokens: 96}
    coder: {max_tokens: 192}
    tester: {max_tokens: 160}
