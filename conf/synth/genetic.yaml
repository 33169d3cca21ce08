# Genetic-Instruct: breed tasks by mutation and crossover, and keep those that a judge accepts.

_target_: synth.methods.genetic.GeneticInstruct
# The number of examples to make over all generations, before cleaning.
target: 7_500_000
# The targets of the earlier runs whose examples are kept, oldest first, such as `[100,200]`. Only
# the rest is paid for. null: none, with a warning if a smaller run would be wasted. `[]`: none.
grow_from: null
# The number of generations. More follow only to replace duplicates found when the colonies are
# merged. The default is our choice.
generations: 5
# The number of populations that evolve in parallel in each generation.
colonies: 20
# The fraction of the pool (the seeds, and later the previous generation) that each colony starts
# from. The default is our choice.
founders: 0.5
# The probability that a colony's next step is a mutation and not a crossover.
mutation_probability: 0.5
# The most tasks that one mutation step mutates.
mutation_batch: 100
# The most requests in one crossover step.
crossover_batch: 10
# The number of parents shown in a crossover request. The default is our choice.
shots: 3
# The number of new tasks that a crossover request asks for. The default is our choice.
children: 20
# Sampling for the role that mutates and crosses tasks.
instructor: {temperature: 1.2, top_p: 1.0, max_tokens: 1024}
# Sampling for the role that writes code for each new task. The temperature is our choice.
coder: {temperature: 1.0, top_p: 1.0, max_tokens: 1024}
# Sampling for the role that accepts or rejects each example. null: keep every example whose code
# parses.
judge: {temperature: 1.0, top_p: 1.0, max_tokens: 1024}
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
  synth=genetic prompts=paper:
    prompt_set: paper
    # A crossover's 20 children take some 7,000 tokens if they are as long as LeetCode's questions.
    instructor: {max_tokens: 8192}
    coder: {max_tokens: 4096}
    judge: {max_tokens: 1024}
  synth=genetic scale=gpu:
    target: 20_000
    generations: 4
    colonies: 10
    children: 10
    instructor: {temperature: 1.0, top_p: 0.95, max_tokens: 1536}
    coder: {temperature: 0.7, top_p: 0.95}
    judge: {temperature: 0.0, max_tokens: 384}
  synth=genetic scale=cpu:
    target: 128
    generations: 2
    colonies: 4
    shots: 2
    children: 3
    # A small model rambles at the paper's temperatures, so these are lower.
    instructor: {temperature: 0.8, top_p: 0.95, max_tokens: 448}
    coder: {temperature: 0.2, top_p: 0.95, max_tokens: 448}
    judge: {temperature: 0.0, max_tokens: 192}
  synth=genetic scale=demo:
    target: 1000
    generations: 3
    colonies: 4
    mutation_batch: 50
    crossover_batch: 5
    children: 10
  synth=genetic teacher=small:
    target: 128
    # One colony breeds from all seeds, for one generation. In a second generation, a small model's
    # tasks drift towards textbook ones.
    generations: 1
    colonies: 1
    founders: 1.0
    shots: 3
    children: 5
    crossover_batch: 256
    instructor: {temperature: 0.9, top_p: 0.95, max_tokens: 240}
    coder: {temperature: 0.0, max_tokens: 128}
    # There is no judge, since one of this size accepts three of four wrong programs (docs/results.md).
    judge: null
