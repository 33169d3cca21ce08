"""Benchmarks, generation, code extraction and scoring."""
