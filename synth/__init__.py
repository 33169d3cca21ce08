"""Synthesis of training data: the methods, their prompts and seeds, and the filters.

A new method goes in methods/, a filter in filters/, and their prompts in prompts/. The commands are
run.py, clean.py, analyze.py, audit.py and export.py, and they run the steps in steps/.
"""
