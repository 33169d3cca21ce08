# Tree-of-Evolution: grow a tree of ever harder and more diverse questions from each snippet.

_target_: synth.methods.tree_of_evolution.TreeOfEvolution
# The number of examples to make, before cleaning. If it is set, the method searches for the
# threshold that gives this many. null: `threshold` decides the size.
target: null
# The targets of the earlier runs whose examples are kept, oldest first, such as `[100,200]`. Only
# the rest is paid for. null: none, with a warning if a smaller run would be wasted. `[]`: none.
grow_from: null
# The number of trees, each grown from one snippet. null: as many as `target` is likely to need, or
# one for each snippet if there is no target.
trees: null
# The depth of a tree.
rounds: 3
# The number of children of each node.
children: 3
# The fraction of a round's nodes, over all trees, that may go on to the next round. The best by
# quality (challenge plus diversity) are taken.
beam: 0.75
# A node is collected only if it is further than this from every better node collected in its tree
# and round. The unit is 10 times `distance`. It is ignored if `target` is set.
threshold: 6.0
# The distance between embeddings: `cosine` as in the paper, or `squared_l2`, which is twice that.
# `auto` is `cosine` if there is a target, and otherwise `squared_l2`, which suits `threshold`.
distance: auto
# How a node's quality must compare with its parent's for the node to be kept: `higher`, or
# `at_least` to allow a tie.
beats: higher
# The most trees for which nearest-neighbour search is exact. With more, it uses FAISS's IVFFlat
# index.
exact_up_to: 4096
# The embedder for distances between questions.
embedder: ${embedder}
# Sampling for the role that writes and evolves questions.
instructor: {temperature: 1.0, top_p: 1.0, max_tokens: 2048}
# Sampling for the role that rates a question's challenge from 1 to 10.
judge: {temperature: 0.0, top_p: 1.0, max_tokens: 1024}
# Sampling for the role that answers the collected questions.
coder: {temperature: 0.0, top_p: 1.0, max_tokens: 2048}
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
  synth=tree_of_evolution prompts=paper:
    prompt_set: paper
    instructor: {max_tokens: 4096}
    judge: {max_tokens: 2048}
    coder: {max_tokens: 4096}
  synth=tree_of_evolution scale=gpu:
    target: 10_000
  synth=tree_of_evolution scale=cpu:
    target: 48
    children: 2
    rounds: 2
    instructor: {temperature: 0.8, top_p: 0.95, max_tokens: 448}
    judge: {max_tokens: 192}
    coder: {max_tokens: 512}
  synth=tree_of_evolution scale=demo:
    target: 1000
