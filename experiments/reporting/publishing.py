"""Write the report: a self-contained report.html, and its tables as Markdown, CSV and LaTeX."""

import base64
import hashlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jinja2

from core.data.rows import read_rows
from core.pipeline.results import SIMULATED
from core.system.files import write_jsonl, write_text
from eval.comparison import cells
from eval.evaluation import basis
from eval.scoring import PROGRAMS, VERDICTS
from experiments.reporting.exports import LEGEND, as_csv, as_latex, as_markdown, as_text
from experiments.reporting.grids import cells_of, grids_of
from experiments.reporting.plots import plots_of
from experiments.reporting.study import Study

WRITTEN = REPORT, MARKDOWN, CSV, LATEX = "report.html", "table.md", "table.csv", "table.tex"
_HERE = Path(__file__).parent
# The entries of an arm's record that count kept samples, with their labels.
_STAGES = {
    "synthesis": "Accepted",
    "matching": "Paid for",
    "reading": "Answered",
    "cleaning": "Clean",
    "attempting": "Suit the student",
    "decontaminating": "Still clean",
    "selection": "Selected",
    "counting": "Short enough",
    "cutting": "Cut to size",
    "spoiling": "Can be spoiled",
    "training": "Trained on",
}


class Stage(NamedTuple):
    """One stage of the report's funnel, which shows how many samples survive each step."""

    name: str
    size: int  # samples that remain after this stage
    dropped: Mapping[str, int]  # samples that this stage dropped, by reason


def publish(studies: Sequence[Study], folder: Path) -> None:
    """Write report.html, table.md, table.csv and table.tex into `folder`."""
    grids = [grid for study in studies for grid in grids_of(study)]
    write_text(folder / MARKDOWN, as_markdown(grids))
    write_text(folder / LATEX, as_latex(grids))
    write_text(folder / CSV, as_csv([cell for study in studies for cell in cells_of(study)]))
    write_text(folder / REPORT, _page(studies))


def gather_verdicts(study: Study, folder: Path) -> None:
    """Write the test results of all rows and seeds into `folder`, and their programs likewise."""
    runs = (run for line in study.lines.values() for run in line.verdicts)
    write_jsonl(folder / VERDICTS, (row for run in runs for row in run))
    programs = (
        row.values | {"arm": line.name}
        for line in study.lines.values()
        for source, name in line.sources
        for row in read_rows(source / PROGRAMS)
        if row.values["arm"] == name
    )
    write_jsonl(folder / PROGRAMS, programs)


def headline(study: Study) -> str:
    """Return the tables and the conclusion as text, for the terminal at the end of a run."""
    parts = [as_text(grid) for grid in grids_of(study)]
    records = (record for line in study.lines.values() for record in line.records)
    rankings = {
        record["bootstrap"].get("ranked_by") for record in records if "bootstrap" in record
    } - {None}
    parts += [LEGEND] * bool(study.comparisons)
    parts += [f"Candidates were ranked by {ranking}." for ranking in sorted(rankings)]
    return "\n\n".join([*parts, *[study.verdict] * bool(study.comparisons)])


def funnel(record: Mapping[str, Any]) -> list[Stage]:
    """Return the stages of an arm's data, starting with all attempts or all given rows."""
    keys = [key for key in record if key in _STAGES]  # A record has them in pipeline order.
    first, start = record[keys[0]], "Attempted" if "synthesis" in record else "Given"
    return [
        Stage(start, first["kept"] + sum(first["dropped"].values()), {}),
        *(Stage(_STAGES[key], record[key]["kept"], record[key]["dropped"]) for key in keys),
    ]


def _page(studies: Sequence[Study]) -> str:
    """Render report.html. The template calls the helper functions by their Python names."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_HERE),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["count"] = "{:,.0f}".format
    script = (_HERE / "browser.js").read_text(encoding="utf-8")
    samples = [
        sample | {"arm": line.name + f" ({study.scale})" * (len(studies) > 1)}
        for study in studies
        for line in study.lines.values()
        for record in (line.records if line.own else ())
        for sample in record.get("samples", ())
    ]
    return environment.get_template("page.html").render(
        studies=studies,
        samples=samples,
        caveat=SIMULATED,
        legend=LEGEND,
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        **{helper.__name__: helper for helper in (basis, cells, funnel, grids_of, plots_of)},
    )
