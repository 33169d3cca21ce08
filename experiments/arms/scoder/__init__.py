"""SCoder's bootstrap: the loop that trains a small model to synthesize data. Start with loop.py."""
