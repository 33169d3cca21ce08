model: codellama/CodeLlama-13b-hf
prompting: auto
