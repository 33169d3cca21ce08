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
