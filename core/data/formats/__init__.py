"""File formats, which turn bytes into rows and back, whatever the columns mean.

A new format gets a module here, and a branch in `_in_file` of `core.data.reading.rows`.
"""
