"""Add up the time and the money that a study's steps took."""

from collections.abc import Iterable
from statistics import fmean
from typing import Any

from experiments.reporting.study import Line, Study
from synth.steps.bills import total_of

StepRow = dict[str, Any]  # as `StepResult.row` returns it
DATA, TRAINING, SCORING, TOTAL = (f"{n}-seconds" for n in ("data", "training", "scoring", "total"))
# Every other step makes, cleans, measures or selects data.
_STAGE_OF_STEP = {
    **dict.fromkeys(("student", "train"), TRAINING),
    **dict.fromkeys(("generate", "score", "contrast", "likelihood", "choose"), SCORING),
}


def steps_of(study: Study) -> list[StepRow]:
    """Return every step of the study once, however many arms share it."""
    steps: dict[str, StepRow] = {}
    for step in (step for line in study.arms for run in line.records for step in run["steps"]):
        steps.setdefault(step["key"], step)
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
    files = [*study.outlines, *(run for line in study.arms for run in line.records)]
    return total_of({key: bill for file in files for key, bill in file["bills"].items()})
