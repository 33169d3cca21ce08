_target_: synth.methods.tree_of_evolution.TreeOfEvolution
target: null  # If set, the threshold is solved for.
trees: null  # null: one to a seed, or as many as the target needs
rounds: 3
children: 3
beam: 0.75
threshold: 6.0
distance: squared_l2  # or cosine
beats: higher  # or at_least
exact_up_to: 4096  # trees; with more, the index is IVFFlat
embedder: ${embedder}
instructor: {temperature: 1.0, top_p: 1.0, max_tokens: 2048}
judge: {temperature: 0.0, top_p: 1.0, max_tokens: 1024}
coder: {temperature: 0.0, top_p: 1.0, max_tokens: 2048}
prompts: null
min_acceptance: 0.02
