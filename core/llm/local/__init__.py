"""Teachers whose weights are loaded in the step's own process, with vLLM or transformers."""
