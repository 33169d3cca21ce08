"""Add up the time and the money that a study's steps took."""

from collections.abc import Iterable
from statistics import fmean
from typing import Any

from core.system.secrets import HIDDEN
from experiments.reporting.study import Line, Study
from synth.steps.bills import Bills, total_of

StepRow = dict[str, Any]  # as `StepResult.row` returns it
DATA, TRAINING, SCORING, TOTAL = (f"{n}-seconds" for n in ("data", "training", "scoring", "total"))
# Every other step makes, cleans, measures or selects data.
_STAGE_OF_STEP = {
    **dict.fromkeys(("student", "train"), TRAINING),
    **dict.fromkeys(("generate", "score", "contrast", "likelihood", "choose"), SCORING),
}


def steps_of(study: Study) -> list[StepRow]:
    """Return every step of the study once, however many arms share it."""
    steps: dict[Any, StepRow] = {}
    for step in (step for line in study.arms for run in line.records for step in run["steps"]):
        # Release 0.1.0 hid the keys in its records.
        likeness = step["step"], step["seconds"], *step.get("inputs", ())
        steps.setdefault(likeness if step["key"] == HIDDEN else step["key"], step)
    return [*steps.values()]


def seconds_of(steps: Iterable[StepRow]) -> dict[str, float]:
    """Return the time that the steps took when they were computed, by stage and in total."""
    seconds = dict.fromkeys((DATA, TRAINING, SCORING), 0.0)
    for step in steps:
        seconds[_STAGE_OF_STEP.get(step["step"], DATA)] += step["seconds"]
    return seconds | {TOTAL: sum(seconds.values())}


def times_of(line: Line) -> dict[str, float]:
    """Return what one seed of an arm would take alone, with the steps that it shares."""
    runs = [seconds_of(record["steps"]) for record in line.records]
    return {stage: mean for stage in runs[0] if (mean := fmean(run[stage] for run in runs))}


def spent_on(study: Study) -> dict[str, float]:
    """Return the teacher `tokens` of all arms and seeds, and their cost in `usd` if it is known."""
    bills: Bills = {}
    for outline in study.outlines:
        bills |= outline.get("bills", {})
    for number, run in enumerate(run for line in study.arms for run in line.records):
        # The record of an earlier release has only the arm's totals.
        paid = {"tokens": run["facts"].get("teacher-tokens", 0), "usd": run["facts"].get("usd", 0)}
        bills |= run.get("bills", {str(number): {"paid": paid, "reused": {}}})
    return total_of(bills)
