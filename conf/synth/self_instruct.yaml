# Self-Instruct: show the teacher a few tasks, and ask for more like them.

_target_: synth.methods.self_instruct.SelfInstruct
# The number of examples to make, before cleaning. The default is the size in Genetic-Instruct's
# comparison.
target: 4_000_000
# The targets of the earlier runs whose examples are kept, oldest first, such as `[100,200]`. Only
# the rest is paid for. null: none, with a warning if a smaller run would be wasted. `[]`: none.
grow_from: null
# The number of seed tasks shown in a request.
seed_shots: 6
# The number of generated tasks shown in a request. Seeds fill in until there are enough.
generated_shots: 2
# The number of new tasks that a request asks for.
children: 8
# The most requests in a round. A round's tasks can be shown from the next round on.
requests: 256
# A new task is dropped if its ROUGE-L with a seed or an earlier task is above this.
max_rouge: 0.7
# In a pool of more tasks than this, a new task is compared only with candidates from an index. That
# keeps the time linear, and misses a few matches. null: always compare with the whole pool.
exact_up_to: 2000
# Sampling for the role that writes new tasks.
instructor: {temperature: 0.7, top_p: 1.0, max_tokens: 1024}
# Sampling for the role that answers the new tasks.
coder: {temperature: 0.0, top_p: 1.0, max_tokens: 1024}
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
  synth=self_instruct prompts=paper:
    prompt_set: paper
    instructor: {max_tokens: 4096}
    coder: {max_tokens: 4096}
  synth=self_instruct scale=gpu:
    target: 20_000
  synth=self_instruct scale=cpu:
    target: 128
    children: 4
    requests: 16
    instructor: {temperature: 0.8, top_p: 0.95, max_tokens: 448}
    coder: {max_tokens: 512}
  synth=self_instruct scale=demo:
    target: 1000
    # The demo's tasks all share phrases, so the limit on similarity is looser.
    max_rouge: 0.9
