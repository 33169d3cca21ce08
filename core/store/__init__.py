"""Cached steps: the step graph, the store that runs it, and the caches that outlive a step."""
