# The base model Qwen2.5-Coder-1.5B, which is the student at `scale=gpu`.

# A hub name, or a folder with safetensors weights. From `A or B`, the first model on this machine is
# taken, or else the first that the hub serves.
model: Qwen/Qwen2.5-Coder-1.5B
# `chat` uses the model's chat template. `base` ignores it: the model is scored by plain completion,
# and trained with a simple built-in template. `auto` means `chat` if the model has a template and
# stops at that template's end token, which Qwen's base models do not.
prompting: auto
