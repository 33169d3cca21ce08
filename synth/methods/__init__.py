"""The synthesis methods, one module each."""
