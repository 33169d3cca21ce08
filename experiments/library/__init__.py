"""Experiments on a library: its benchmark, the rival with docs in its prompt, and the findings."""
