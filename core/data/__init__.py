"""Reading and writing data sets.

`formats` has the file formats, such as CSV and Parquet, and `reading` the column layouts, such as
Alpaca's. `writer` writes what a step keeps and drops, and `disk` holds what memory cannot.
"""
