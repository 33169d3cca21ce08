"""An experiment's result files, and the tables and HTML report that are built from them.

records.py writes the files, and study.py reads them. verdict.py, grids.py, plots.py and tasks.py
turn a study into sentences, tables, charts and programs to read. publishing.py writes them out.
"""
