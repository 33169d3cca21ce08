"""The figures that the papers published, from published.csv."""

import csv
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from experiments.reporting.grid import PUBLISHED, Cell, GridLine


def published_in(paper: str | None, number: str | None) -> Iterator[tuple[str, GridLine]]:
    """Yield the name and the row of each entry that published.csv has for one table of a paper.

    Any source other than the paper itself is named in the row's remark.
    """
    rows = [row for row in _published() if (row["paper"], row["table"]) == (paper, number)]
    for name in dict.fromkeys(row["row"] for row in rows):
        figures = [row for row in rows if row["row"] == name]
        cells = {row["metric"]: Cell(float(row["value"]), source=row["source"]) for row in figures}
        other_sources = dict.fromkeys(row["source"] for row in figures if row["source"] != "paper")
        yield name, GridLine(name, PUBLISHED, cells, "; ".join(other_sources))


@cache
def _published() -> list[dict[str, str]]:
    with Path(__file__).with_name("published.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))
