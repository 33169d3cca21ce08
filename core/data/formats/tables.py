"""Parsing CSV and TSV files, as spreadsheets save them. Every cell is kept as a string."""

import csv
from collections.abc import Iterator, Set
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

from core.data.formats.limits import LONGEST_ROW, too_long
from core.data.formats.text import Lines
from core.errors import UserError
from core.schema.columns import normalized
from core.system.console import warn_once

_DELIMITERS = ",;\t|"
_HEADER_SEARCH_LINES = 20  # the number of lines that are searched for the header


class SpacedCells(dict[str, str]):
    """A row of a table that has a space after each delimiter, without those spaces."""


class _SplitLine(NamedTuple):
    """The result of splitting a candidate header line with one delimiter."""

    known: int  # the number of cells that are recognized column names
    width: int  # the number of non-empty cells
    place: int  # the line's index
    delimiter: str


def table_rows(lines: Lines, path: Path, known: Set[str]) -> Iterator[tuple[str, Any]]:
    """Yield each row's location and its cells by column name, or a UserError for a broken row.

    The header line and the delimiter are detected with the help of the `known` column names. Blank
    rows and repeats of the header are skipped. If the header has a space after each delimiter,
    such spaces belong to no cell. In any other table they are text, such as code's indentation.
    """
    top = list(islice(lines, _HEADER_SEARCH_LINES))
    default_delimiter = "\t" if ".tsv" in path.name.lower() else ","
    *_, start, delimiter = _find_header([line for _, line in top], known, default_delimiter)
    if any(line.strip(f"{_DELIMITERS} \n") for _, line in top[:start]):
        warn_once(f"{path}: line {top[start][0]} is read as the header, and what is above is not")
    csv.field_size_limit(max(LONGEST_ROW, csv.field_size_limit()))
    later_names = [name for name in top[start][1].split(delimiter)[1:] if name.strip()]
    spaced = bool(later_names) and all(name.startswith(" ") for name in later_names)

    length = 0  # of the row that is being read

    def length_checked() -> Iterator[str]:
        nonlocal length
        for _, line in chain(top[start:], lines):
            if (length := length + len(line)) >= LONGEST_ROW:
                raise too_long(place)
            yield line

    reader = csv.reader(length_checked(), delimiter=delimiter, skipinitialspace=spaced, strict=True)
    names: list[str] = []
    while True:
        place, length = f"{path}, line {top[start][0] + reader.line_num}", 0
        try:
            cells = next(reader)
        except StopIteration:
            return
        except csv.Error as error:  # After a stray quote, the start of the next row is unknown.
            raise UserError(f"{place} is not CSV: {error}.\nCheck its quotes.") from None
        if not names:
            names = _column_names(cells, place)
        elif any(map(str.strip, cells)) and list(map(str.strip, cells)) != names:
            yield place, _row(names, cells, place, SpacedCells if spaced else dict)


def _find_header(top: list[str], known: Set[str], usual: str) -> _SplitLine:
    """Find the header line and its delimiter.

    The first candidate is the first line with several cells or a known column name. It may be just
    a title, so a later line replaces it if that line has more known names and is wider, or has
    several known names where the candidate has none.
    """

    def cut(place: int, delimiters: str) -> _SplitLine:
        splits = []
        for delimiter in delimiters:
            cells = next(csv.reader([top[place][:10_000]], delimiter=delimiter), [])
            names = [normalized(cell.strip().strip('"')) for cell in cells]
            splits.append(
                _SplitLine(len(known & set(names)), sum(map(bool, names)), place, delimiter)
            )
        return max(splits, key=lambda split: (split.known, split.width))

    delimiters = usual + _DELIMITERS
    splits = (cut(place, delimiters) for place in range(len(top)))
    header = next((split for split in splits if split.known or split.width > 1), cut(0, usual))
    for place in range(header.place + 1, len(top)):
        if top[place].count('"') % 2:  # A multi-line cell means that the data rows have begun.
            break
        line = cut(place, header.delimiter if header.known and header.width > 1 else delimiters)
        wider = line.width > cut(header.place, line.delimiter).width
        if line.known > header.known and (wider or (line.known > 1 and not header.known)):
            header = line
    return header


def _column_names(cells: list[str], place: str) -> list[str]:
    names = [cell.strip().strip('"') for cell in cells]
    named = [normalized(name) for name in names if name]
    if duplicates := [name for name in named if named.count(name) > 1]:
        raise UserError(f"{place} names two columns {duplicates[0]}.\nRename one, or add a header.")
    return names


def _row(names: list[str], cells: list[str], place: str, kind: type[dict[str, str]]) -> Any:
    """Return the cells by column name, or a UserError if their number does not fit the header."""
    width = max(number for number, name in enumerate(names, 1) if name)
    if len(cells) < width or any(map(str.strip, cells[width:])):
        return UserError(
            f"{place} has {len(cells)} cells, and the header {width}.\n"
            "Fix it: a text with a delimiter or a line break goes in double quotes."
        )
    return kind((name, cell) for name, cell in zip(names, cells, strict=False) if name)
