"""Parsers for the text file formats that `core.data.reading.rows` reads."""
