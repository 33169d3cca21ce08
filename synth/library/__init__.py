"""A Python package as the subject of training data: reading its API, and making programs with it.

Nothing here imports the package. Its code runs only in the sandbox.
"""
