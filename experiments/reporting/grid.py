"""`Grid`, a table that is independent of its output format, and the rows that papers published."""

import csv
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Literal, NamedTuple

from eval.comparison import figure
from eval.steps.scoring import Row
from experiments.reporting.costs import DATA, SCORING, TOTAL, TRAINING
from experiments.reporting.facts import FORMATS, HEADINGS
from synth.reporting.page import dollars, duration

MEASURED, PUBLISHED = "measured", "published"
_TIMES = {DATA: "making data", TRAINING: "training", SCORING: "scoring", TOTAL: "total time"}


class Cell(NamedTuple):
    """One number in a table, with its confidence interval and comparisons."""

    value: float  # pass@1 in percent, or any other figure in its own unit
    interval: tuple[float, float] | None = None  # the 95% confidence interval
    test: Row | None = None  # the paired test against the row's baseline
    # The difference from the published figure. It is set only if the settings and the benchmark are
    # the paper's.
    from_published: float | None = None
    source: str = ""  # where a published figure comes from
    form: str = "{:.1f}"  # the number format, unless `facts.FORMATS` has one for the column
    shows_test: bool = True  # False if another table shows it
    is_difference: bool = False  # whether `value` is itself the difference that was tested

    def text(self, column: str) -> str:
        """Return the value, formatted for `column`."""
        if column in _TIMES:
            return duration(self.value)
        if column == "usd":
            return dollars(self.value).removeprefix("$")
        return FORMATS.get(column, self.form).format(self.value)

    def range(self) -> str:
        """Return the interval as "[low, high]", or "" if there is none."""
        return f"[{self.form}, {self.form}]".format(*self.interval) if self.interval else ""

    def notes(self) -> list[str]:
        """Return the differences from the baseline and from the published figure, as text."""
        notes = []
        if (test := self.test) and self.shows_test:
            star = "*" * test["shown"]
            p = "(one seed)" if test["one_seed"] else f"(p {test['p_holm']:.2g})"
            difference = figure(test, test["difference"], "+")
            notes.append(f"{p}{star}" if self.is_difference else f"{difference}{star} {p}")
        if self.from_published is not None:
            notes.append(f"{self.from_published:+.3g} on published")
        return notes


@dataclass(frozen=True)
class GridLine:
    """One row of a table."""

    name: str
    kind: str  # either MEASURED or PUBLISHED
    cells: dict[str, Cell]  # by column name
    remark: str = ""
    unfinished: bool = False


@dataclass(frozen=True)
class Grid:
    """A table with a caption, independent of the output format."""

    topic: Literal["scores", "tests", "data", "costs"]  # decides its place on the page
    caption: str
    lines: list[GridLine]
    legend: str = ""  # how to read a cell
    simulated: bool = False

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(column for line in self.lines for column in line.cells))

    @property
    def has_kinds(self) -> bool:
        """Whether a row must say that it is measured, published or unfinished."""
        return any(line.kind == PUBLISHED or line.unfinished for line in self.lines)


def heading(column: str) -> str:
    """Return a column's heading. table.csv has the column's own name."""
    plain = column.replace("-", " ") if column in FORMATS else column
    return (HEADINGS | _TIMES).get(column, plain.replace(" bits_per_byte", " bits per byte"))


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
