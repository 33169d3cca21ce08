"""Arrange a study's results in tables ("grids"), next to the figures that the paper published.

A table row holds either measured or published figures, never both. The published ones come from
published.csv.
"""

import csv
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from math import hypot
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

from eval.comparison import figure
from eval.evaluation import without_broken
from eval.likelihood import MEASURES
from eval.scoring import Row
from experiments.reporting.facts import FORMATS
from experiments.reporting.study import Line, Study

MEASURED, PUBLISHED, MEAN = "measured", "published", "mean"
# The Genetic-Instruct paper reports the mean of these four scores.
_BENCHMARKS_IN_MEAN = ("humaneval", "humaneval+", "mbpp", "mbpp+")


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

    def text(self, column: str) -> str:
        """Return the value, formatted for `column`."""
        return FORMATS.get(column, self.form).format(self.value)

    def range(self) -> str:
        """Return the interval as "[low, high]", or "" if there is none."""
        return f"[{self.form}, {self.form}]".format(*self.interval) if self.interval else ""

    def notes(self) -> list[str]:
        """Return the differences from the baseline and from the published figure, as text."""
        notes = []
        if test := self.test:
            finding = "*" if test["shown"] else ""
            difference = figure(test, test["difference"], "+")
            notes.append(f"{difference}{finding} (p {test['p_holm']:.2g})")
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

    caption: str
    lines: list[GridLine] = field(default_factory=list)

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(column for line in self.lines for column in line.cells))


def grids_of(study: Study) -> list[Grid]:
    """Return a study's tables: the scores, then any likelihoods and statistics of the data.

    Published rows go into the table of scores, each below the row that it matches. They get a
    separate table if the teacher was simulated or if they share no column with the measured rows.
    """
    table, label = study.table, " (simulated teacher)" * study.simulated
    published = dict(published_in(table.get("paper"), table.get("number")))
    published_columns = {column for line in published.values() for column in line.cells}
    measured = [
        _measured(study, line, published, published_columns) for line in study.lines.values()
    ]
    main = Grid(f"{table['title']}, at scale={study.scale}{label}", measured)
    grids = [main]
    if published and not study.simulated and published_columns & set(main.columns):
        lines = []
        for line, row in zip(study.lines.values(), measured, strict=True):
            lines += [
                row,
                *([published.pop(line.published)] if line.published in published else []),
            ]
        grids = [Grid(main.caption, [*lines, *published.values()])]
    elif published:
        grids.append(Grid("As published, at the paper's scale", list(published.values())))
    if likelihood_rows := [
        row for line in study.lines.values() if (row := _likelihoods(study, line)).cells
    ]:
        caption = "Likelihood of right programs: fewer bits and a wider margin (nats) are better"
        grids.append(Grid(caption + label, likelihood_rows))
    if choices := [row for line in study.lines.values() for row in _rate_choices(line)]:
        grids.append(Grid(f"Learning rates, by pass@1 on the validation benchmark{label}", choices))
    facts = [
        GridLine(line.name, MEASURED, {name: Cell(value) for name, value in line.facts.items()})
        for line in study.lines.values()
        if line.facts.keys() - set(main.columns)
    ]
    return grids + [Grid(f"The data and its cost{label}", facts)] * bool(facts)


def cells_of(study: Study) -> list[dict[str, Any]]:
    """Return one flat row for each cell of the study's tables, for the CSV file and for W&B."""
    rows = {}
    for line in (line for grid in grids_of(study) for line in grid.lines):
        base = {"row": line.name, "kind": line.kind, "remark": line.remark}
        base["scale"] = study.scale if line.kind == MEASURED else "paper"
        base["teacher"] = "simulated" * (study.simulated and line.kind == MEASURED)
        for column, cell in line.cells.items() or [("", None)]:
            test = (cell and cell.test) or {}
            low, high = (cell and cell.interval) or (None, None)
            rows[line.name, line.kind, column] = base | {
                "column": column,
                "value": cell and cell.value,
                "low": low,
                "high": high,
                "against": test["arms"][0] if test else None,
                "difference": test["difference"] * (1 if "metric" in test else 100)
                if test
                else None,
                "p_holm": test.get("p_holm"),
                "from_published": cell and cell.from_published,
                "source": cell.source if cell else "",
            }
    return list(rows.values())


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


def _measured(study: Study, line: Line, quoted: dict[str, GridLine], wanted: set[str]) -> GridLine:
    """Return the table row for `line`.

    `quoted` holds the published rows by name, and `wanted` their columns.
    """
    tests = {row["benchmark"]: row for row in study.comparisons if row["arms"][1] == line.name}
    cells, complete = {}, {}
    for name, score in line.scores.items():
        low, high = score["intervals"]["pass@1"]
        cells[name] = Cell(100 * score["pass@1"], (100 * low, 100 * high), tests.get(name))
        # Published scores count every task, also those whose reference solution fails here.
        complete[name] = score["tasks"] == score["of_tasks"] and not score["version"].startswith(
            "local copy"
        )
    if MEAN in wanted and cells.keys() >= set(_BENCHMARKS_IN_MEAN):
        cells[MEAN], complete[MEAN] = (
            _mean(cells),
            all(complete[name] for name in _BENCHMARKS_IN_MEAN),
        )
    cells |= {
        name: Cell(line.facts[name])
        for name in study.table.get("columns", ())
        if name in line.facts
    }
    if line.as_published and line.published in quoted:
        for name, published_cell in quoted[line.published].cells.items():
            if name in cells and complete.get(name, True):
                cells[name] = cells[name]._replace(
                    from_published=cells[name].value - published_cell.value
                )
    subsets = {f"{score['tasks']} tasks" for score in line.scores.values() if score["subset"]}
    remarks = [line.model, line.state, *(f"subset: {subset}" for subset in sorted(subsets))]
    remarks += [
        f"{name} {without_broken(score)}"
        for name, score in line.scores.items()
        if score.get("broken_tasks")
    ]
    remarks += [f"tested against {line.against}"] * bool(tests)
    remark = "; ".join(filter(None, remarks))
    return GridLine(line.name, MEASURED, cells, remark, "unfinished" in line.state)


def _likelihoods(study: Study, line: Line) -> GridLine:
    comparisons = (row for row in study.likelihood_comparisons if row["arms"][1] == line.name)
    tests = {(row["benchmark"], row["metric"]): row for row in comparisons}
    cells = {
        f"{name} {measure}": Cell(
            score[measure],
            tuple(score["likelihood_intervals"][measure]),
            tests.get((name, measure)),
            form="{:.3f}",
        )
        for name, score in line.scores.items()
        for measure in MEASURES
        if measure in score
    }
    return GridLine(line.name, MEASURED, cells)


def _rate_choices(line: Line) -> Iterator[GridLine]:
    """Yield a row for each seed that chose a learning rate, with every candidate's score."""
    for record in line.records if line.own else ():
        if choice := record.get("rate_choice"):
            cells = {"learning-rate": Cell(choice["learning_rate"])} | {
                f"at {one['learning_rate']:g}": Cell(100 * one["pass@1"])
                for one in choice["candidates"]
            }
            name = line.name + f", seed {record['seed']}" * (len(line.records) > 1)
            yield GridLine(name, MEASURED, cells, f"on {', '.join(choice['benchmarks'])}")


def _mean(cells: dict[str, Cell]) -> Cell:
    """Return the mean of the four HumanEval and MBPP scores, with an approximate interval.

    The errors of a benchmark and its "+" version are treated as fully correlated, so they add. The
    two benchmarks are treated as independent, so their errors add in quadrature.
    """
    parts = [cells[name] for name in _BENCHMARKS_IN_MEAN]
    half_widths = [(cell.interval[1] - cell.interval[0]) / 2 for cell in parts if cell.interval]
    mean, error = (
        fmean(cell.value for cell in parts),
        hypot(sum(half_widths[:2]), sum(half_widths[2:])) / 4,
    )
    return Cell(mean, (max(0, mean - error), min(100, mean + error)))


@cache
def _published() -> list[dict[str, str]]:
    with Path(__file__).with_name("published.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))
