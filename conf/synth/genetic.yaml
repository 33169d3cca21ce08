_target_: synth.methods.genetic.GeneticInstruct
target: 7_500_000
generations: 5
colonies: 20
founders: 0.5  # the share of the pool that a colony starts from
mutation_probability: 0.5
mutation_batch: 100
crossover_batch: 10
shots: 3  # parents of a crossover
children: 20  # tasks asked of a crossover
instructor: {temperature: 1.2, top_p: 1.0, max_tokens: 1024}
coder: {temperature: 1.0, top_p: 1.0, max_tokens: 1024}
judge: {temperature: 1.0, top_p: 1.0, max_tokens: 1024}
prompts: null  # a folder whose files replace those of synth/prompts
min_acceptance: 0.02
