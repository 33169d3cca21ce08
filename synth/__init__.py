"""Synthesis: methods, their prompts and seeds, and filters."""
