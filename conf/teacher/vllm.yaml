# A local model run by vLLM's engine, inside the step's own process.

_target_: core.llm.local.vllm.VllmTeacher
# A hub name, or a folder with safetensors weights. From `A or B`, the first model on this machine is
# taken, or else the first that the hub serves.
model: Qwen/Qwen2.5-Coder-7B-Instruct
# Folders of LoRA checkpoints on that model, all served by one engine. SCoder samples from each, and
# other methods use the first.
adapters: []
# The most requests in flight at once. For a local model, this limits the batch size.
concurrency: 1024
# vLLM's `dtype`, such as `bfloat16`. `auto` depends on `hardware`.
dtype: auto
# The context length in tokens, capped at the model's own. null: the model's own.
max_model_len: 8192
# The number of GPUs on one node that the model is split over.
tensor_parallel: 1
# The fraction of each GPU's memory that vLLM may take. null: what is free, up to 0.92, shared with
# the step's other local teachers and its embedder.
gpu_memory_utilization: null
# Skip compilation and CUDA graphs. On a CPU this saves many minutes at start-up.
enforce_eager: false
# Reuse the KV cache for prompts that begin alike.
prefix_caching: true
# Further arguments for vLLM's `AsyncEngineArgs`.
options: {}
# The `top_k` of every role that has none of its own. null: sample from all tokens.
top_k: null
# Further fields for every request, such as `{reasoning_effort: low}` or `{chat_template_kwargs:
# {enable_thinking: false}}`. A local model takes only those two.
extra_body: {}
# Room for a model's reasoning, which is added to the `max_tokens` of every request.
reasoning_tokens: 0
# `keep` puts the reasoning behind each response into the data, and `drop` only caches it.
reasoning: drop
# The most tokens that this teacher may use in one step. `budget.tokens` limits a whole command.
# null: no limit.
budget_tokens: null
