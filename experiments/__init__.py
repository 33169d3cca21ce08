"""Experiments: compare ways of making training data by the students that they produce.

An experiment has one or more arms. Each arm synthesizes or reads data, cleans it, fine-tunes a
student and scores it, and a report compares the arms. Start with run.py and arms/arm.py. A new
experiment needs no code: it is a file in conf/exp/.
"""
