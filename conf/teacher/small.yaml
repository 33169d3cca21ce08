# The teacher of `scale=cpu`: a model of under 2B parameters, in int8 through `transformers`. It
# brings its own seeds, prompts and sizes, from conf/recipe/ and the ends of the methods' files.

defaults:
  - transformers
  - _self_

# The first of these that is available is used.
model: Qwen/Qwen2.5-Coder-1.5B-Instruct or HuggingFaceTB/SmolLM2-1.7B-Instruct
dtype: int8
# With SmolLM2-1.7B, each request takes about 0.2 GB of KV cache.
concurrency: 16
