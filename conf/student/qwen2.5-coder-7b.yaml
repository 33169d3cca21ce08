model: Qwen/Qwen2.5-Coder-7B
prompting: auto
