"""Describing data sets: lengths, spread, ambiguity, yield and descent."""
