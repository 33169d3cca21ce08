"""Write what a study leaves: report.html, its tables in other formats, and its results."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from core.data.formats.loadable import write_rows
from core.data.reading.rows import read_rows
from core.system.files import write_text
from eval.comparison import by_kind, without_tasks
from eval.steps.scoring import PROGRAMS, VERDICTS
from experiments.reporting.costs import spent_on
from experiments.reporting.exports import as_csv, as_latex, as_markdown, as_text, wrapped
from experiments.reporting.grid import Grid
from experiments.reporting.grids import cells_of, grids_of, summary_grids
from experiments.reporting.page import page_of
from experiments.reporting.study import Study
from experiments.reporting.verdict import verdict_of
from synth.reporting.page import REPORT, dollars

MARKDOWN, CSV, LATEX = "table.md", "table.csv", "table.tex"
WRITTEN = REPORT, MARKDOWN, CSV, LATEX
# Entries of an arm's record that are not copied into results.json.
_NOT_IN_RESULTS = ("format", "curve", "samples", "relatives", "scores", "steps", "bills")


def publish(studies: Sequence[Study], folder: Path) -> None:
    """Write report.html, table.md, table.csv and table.tex into `folder`."""
    grids = [grid for study in studies for grid in _shown_grids(study)]
    tables = {
        CSV: as_csv([cell for study in studies for cell in cells_of(study)]),
        LATEX: as_latex(grids),
        MARKDOWN: as_markdown(grids),
    }
    for name, text in (tables | {REPORT: page_of(studies, tables)}).items():
        write_text(folder / name, text)


def gather_verdicts(study: Study, folder: Path) -> None:
    """Write the test results of all rows and seeds into `folder`, and their programs likewise."""
    runs = (run for line in study.lines.values() for run in line.verdicts)
    write_rows(folder / VERDICTS, (row for run in runs for row in run))
    programs = (
        row.values | {"arm": line.name}
        for line in study.lines.values()
        for source, name in line.sources
        if (source / PROGRAMS).exists()
        for row in read_rows(source / PROGRAMS)
        if row.values["arm"] == name
    )
    write_rows(folder / PROGRAMS, programs)


def results_of(study: Study) -> dict[str, Any]:
    """Return the contents of results.json.

    Several records go under `arms`. If there is only one, its entries go at the top level.
    """
    arms = {
        line.name: [
            {k: v for k, v in record.items() if k not in _NOT_IN_RESULTS} for record in line.records
        ]
        for line in study.arms
    }
    first, *others = (record for records in arms.values() for record in records)
    return {
        "experiment": study.outlines[0]["experiment"],
        "simulated": study.simulated,
        "verdict": verdict_of(study),
        "cost": spent_on(study),
        "scores": [score for line in study.lines.values() for score in line.scores.values()],
        **by_kind(study.planned_tests),
        "primary": by_kind([*study.between_arms, *study.gains])["primary"],
        "gains": [row for row in study.gains if "benchmarks" not in row],
        "other_pairs": [*map(without_tasks, by_kind(study.other_pairs)["comparisons"])],
        **({"arms": arms} if others else first),
    }


def tables_as_text(study: Study) -> str:
    """Return what the terminal shows of the tables: the primary measure, if there are scores."""
    records = (record for line in study.arms for record in line.records)
    rankings = {record.get("bootstrap", {}).get("ranked_by") for record in records} - {None}
    notes = (f"Candidates were ranked by {ranking}." for ranking in sorted(rankings))
    tables = map(as_text, summary_grids(study) or _shown_grids(study))
    return "\n\n".join([*tables, *map(wrapped, notes), *_cost_of(study)])


def _cost_of(study: Study) -> Iterator[str]:
    if (cost := spent_on(study)).get("tokens"):
        price = f", which cost {dollars(cost['usd'])}" if cost.get("usd") else ""
        yield f"The run took {cost['tokens']:,.0f} teacher tokens{price}."


def verdict_as_text(study: Study) -> str:
    return "\n".join(map(wrapped, verdict_of(study).splitlines()))


def _shown_grids(study: Study) -> list[Grid]:
    """Return the tables that have figures. With `mode=data`, the table of scores has none."""
    grids = grids_of(study)
    return [grid for grid in grids if grid.columns] or grids
