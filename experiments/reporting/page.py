"""Render an experiment's report.html, which follows the questions that its reader has."""

import base64
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

from eval.comparison import by_kind, cells
from eval.evaluation import basis
from eval.steps.scoring import Row
from experiments.arms.arm import BASE, FIRST_PHASE
from experiments.reporting import costs, plots
from experiments.reporting.grid import heading
from experiments.reporting.grids import grids_of
from experiments.reporting.study import Line, Study
from experiments.reporting.tasks import browsable_tasks
from experiments.reporting.verdict import doubts, findings
from synth.reporting.funnel import funnel, usage_in
from synth.reporting.page import render

_TEMPLATES = Path(__file__).with_name("templates")
_MODELS = {
    BASE: "the student before any fine-tuning",
    FIRST_PHASE: "the student after the first phase of training, before any arm's own data",
}


def page_of(studies: Sequence[Study], tables: Mapping[str, str]) -> str:
    """Return the page. `tables` are files, by name, that it offers for download from within."""
    downloads = {
        name: base64.b64encode(text.encode(errors="replace")).decode()
        for name, text in tables.items()
    }
    helpers = (basis, browsable_tasks, cells, doubts, drawn_samples, findings, first_pair, funnel)
    return render(
        _TEMPLATES / "report.html",
        [_TEMPLATES / "tasks.js"],
        title=studies[0].table["title"],
        studies=studies,
        downloads=downloads,
        costs=costs,
        plots=plots,
        **{
            one.__name__: one
            for one in (*helpers, rates_by_api, plotted, glossary, grids_of, heading, usage_in)
        },
    )


def glossary(study: Study) -> Iterator[tuple[str, str]]:
    """Yield the names in the tables that need explaining, with their meanings."""
    scores = {name: score for line in study.lines.values() for name, score in line.scores.items()}
    if scores:
        yield (
            "pass@1",
            "the share of tasks, in percent, for which a model's program passes the tests",
        )
    for line in (line for line in study.lines.values() if not line.own):
        yield line.name, _MODELS[line.name.partition(" (")[0]]
    for name, score in scores.items():
        has_more_tests = name.endswith("+") and name[:-1] in scores
        meaning = f"the tasks of {name[:-1]} with more tests, all of which a program must pass"
        yield name, meaning if has_more_tests else f"a benchmark ({basis(score)})"


def plotted(study: Study) -> list[Row]:
    """Return the tests to draw: the planned ones, and any other that has a finding."""
    rows = study.between_arms or study.gains
    return [row for row in rows if row["shown"] or tuple(row["arms"]) in study.planned]


def first_pair(study: Study) -> list[str]:
    """Return the two models and the benchmark whose tasks the page shows at first."""
    rows = by_kind(study.between_arms or study.gains)["comparisons"]
    if not rows:
        line = next(line for line in study.lines.values() if line.scores)
        return [line.name, "", next(iter(line.scores))]
    row = max(rows, key=lambda row: abs(row["difference"]))
    return [*row["arms"][:: -1 if row["difference"] >= 0 else 1], row["benchmark"]]


def rates_by_api(lines: Sequence[Line]) -> list[tuple[str, int, list[float]]]:
    """Return each name of a library with its number of tasks, and each line's mean pass rate."""
    runs = [[record["library"]["by_api"] for record in line.records] for line in lines]
    shared = (
        [path for path in runs[0][0] if all(path in run for own in runs for run in own)]
        if runs
        else []
    )
    rows = [
        (
            path,
            runs[0][0][path]["tasks"],
            [fmean(run[path]["pass@1"] for run in own) for own in runs],
        )
        for path in shared
    ]
    return sorted(rows, key=lambda row: (row[2][0], row[0]))


def drawn_samples(study: Study) -> list[dict[str, Any]]:
    """Return the examples that each arm's record has for the page, with their relatives."""
    return [
        {"arm": line.name, "samples": run["samples"], "relatives": run["relatives"]}
        for line in study.arms
        for run in line.records
        if run.get("samples")
    ]
