# What `prompts=paper` changes in `synth=selfcodealign`: its answers are long and explained.

prompt_set: paper
coder: {max_tokens: 4096}
