"""Evaluation: generate solutions to benchmarks, run their tests, and compare the scores.

The commands are run.py, compare.py and environment.py. evaluation.py joins the steps in steps/.
A new benchmark goes in benchmarks/. extraction/ finds the program in a response, and execution/
hands it to harness/, the only code that runs inside the sandbox.
"""
