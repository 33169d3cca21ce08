# Instruction Fusion: merge two seed tasks into one new task.

_target_: synth.methods.fusion.InstructionFusion
# The number of fused examples to make, before cleaning.
target: 100_000
# The targets of the earlier runs whose examples are kept, oldest first, such as `[100,200]`. Only
# the rest is paid for. null: none, with a warning if a smaller run would be wasted. `[]`: none.
grow_from: null
# The fraction of the target that is fused from Python seeds only. The rest is fused from all seeds.
python_share: 0.5
# Sort the seeds into categories by embedding, and fuse only within a category.
by_category: false
# The embedder for `by_category`.
embedder: ${embedder}
# Sampling for the role that fuses two tasks.
instructor: {temperature: 1.0, top_p: 1.0, max_tokens: 1024}
# Sampling for the role that answers the fused tasks.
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
  synth=fusion prompts=paper:
    prompt_set: paper
    instructor: {max_tokens: 4096}
    # The authors' code leaves the temperature at the API's default.
    coder: {temperature: 1.0, max_tokens: 4096}
  synth=fusion scale=gpu:
    target: 20_000
  synth=fusion scale=cpu:
    target: 96
    instructor: {temperature: 0.8, top_p: 0.95, max_tokens: 448}
    coder: {max_tokens: 512}
  synth=fusion scale=demo:
    target: 1000
