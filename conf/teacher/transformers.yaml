# A local model run with transformers, for a CPU or a GPU without vLLM.

_target_: core.llm.local.transformers.TransformersTeacher
# A hub name, or a folder with safetensors weights. From `A or B`, the first model on this machine is
# taken, or else the first that the hub serves.
model: Qwen/Qwen2.5-Coder-1.5B-Instruct
# Folders of LoRA checkpoints on that model, all served by one engine. SCoder samples from each, and
# other methods use the first.
adapters: []
# The most requests in flight at once. For a local model, this limits the batch size.
concurrency: 32
# The weights' type: `auto`, `bfloat16`, `float16`, `float32` or `int8`. `auto` depends on
# `hardware`. `int8` means `qint8` on an x86 CPU, and `auto` elsewhere.
dtype: auto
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
