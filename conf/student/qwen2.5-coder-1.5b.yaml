model: Qwen/Qwen2.5-Coder-1.5B
prompting: auto
