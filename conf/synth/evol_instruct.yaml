# Evol-Instruct, as in WizardCoder: rewrite each task into a harder one, round after round.

_target_: synth.methods.evol_instruct.EvolInstruct
# The number of examples to make, before cleaning. null: take every seed through all rounds.
target: null
# The targets of the earlier runs whose examples are kept, oldest first, such as `[100,200]`. Only
# the rest is paid for. null: none, with a warning if a smaller run would be wasted. `[]`: none.
grow_from: null
# How many times a task is rewritten in succession. Each round's tasks are kept.
rounds: 3
# The sampling weight of the operator that tightens time or space complexity. Each of the other four
# operators has weight 1.
complexity_weight: 0.5
# Once every seed has been used, let the rewrites so far join the seeds. With false, a large target
# rewrites the same seeds again and again.
grow_seeds: true
# Sampling for the role that rewrites tasks.
instructor: {temperature: 1.0, top_p: 1.0, max_tokens: 1024}
# Sampling for the role that answers the rewritten tasks.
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
  synth=evol_instruct prompts=paper:
    prompt_set: paper
    instructor: {max_tokens: 4096}
    coder: {max_tokens: 4096}
  synth=evol_instruct scale=gpu:
    target: 20_000
  synth=evol_instruct scale=cpu:
    target: 96
    instructor: {temperature: 0.8, top_p: 0.95, max_tokens: 448}
    coder: {max_tokens: 512}
  synth=evol_instruct scale=demo:
    target: 1000
