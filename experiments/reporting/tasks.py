"""Gather the tasks that a report shows, with each model's programs and why they failed."""

from collections.abc import Iterator
from typing import Any
from zlib import crc32

from core.data.reading.rows import read_rows
from core.system.secrets import without_known_secrets
from eval.harness.details import FIELDS
from eval.steps.scoring import PROGRAMS, Row, columns
from experiments.reporting.study import Line, Study
from synth.reporting.samples import shortened

Task = tuple[str, str]  # a benchmark's name and a task's id
MAX_PROGRAMS, _TEXT_LENGTH = 9000, 3000  # on one page, and characters of each


def browsable_tasks(study: Study) -> dict[str, Any]:
    """Return the contents of the page's browser of tasks, which tasks.js reads.

    A model's attempts at a task, over seeds and samples, are grouped by how they ended. Each group
    has its size and its first program. If the page cannot hold all tasks, those on which the models
    disagree come first.
    """
    lines = [line for line in study.lines.values() if line.scores]
    endings: dict[Task, dict[str, dict[Any, Row]]] = {}
    scores: dict[str, tuple[str, str]] = {}
    first_of: dict[tuple[str, int, Task, int], Row] = {}
    for line in lines:
        for run, verdict in _verdicts(line):
            task = verdict["benchmark"], verdict["task_id"]
            for name, key in columns(task[0], "passed_plus" in verdict).items():
                scores[name] = task[0], key
            groups = endings.setdefault(task, {}).setdefault(line.name, {})
            if (ending := (verdict["passed"], verdict["status"])) not in groups:
                shown = ("passed", "passed_plus", "status", "seed", *FIELDS)
                groups[ending] = {key: verdict[key] for key in shown if key in verdict}
                first_of[line.name, run, task, verdict["sample"]] = groups[ending]
            groups[ending]["count"] = groups[ending].get("count", 0) + 1
    chosen = _that_fit(endings)
    problems = dict.fromkeys(chosen, "")
    for line in lines:
        for run, row in _programs(line):
            if (task := (row["benchmark"], row["task_id"])) in chosen:
                problems[task] = problems[task] or shortened(row.get("problem", ""), _TEXT_LENGTH)
                if group := first_of.get((line.name, run, task, row["sample"])):
                    program = row["solution"].strip() or row.get("reply", "")
                    group["program"] = shortened(program, _TEXT_LENGTH)
    tasks = [
        {"benchmark": task[0], "id": task[1], "problem": problems[task]}
        | {"attempts": [[*by_line.get(line.name, {}).values()] for line in lines]}
        for task, by_line in endings.items()
        if task in chosen
    ]
    statuses = sorted({group["status"].replace("_", " ") for group in first_of.values()})
    contents = {"models": [line.name for line in lines], "scores": scores, "statuses": statuses}
    return contents | {"tasks": without_known_secrets(tasks), "left_out": len(endings) - len(tasks)}


def _that_fit(endings: dict[Task, dict[str, dict[Any, Row]]]) -> set[Task]:
    def priority(task: Task) -> tuple[bool, int]:
        groups = [group for one in endings[task].values() for group in one.values()]
        outcomes = {(group["passed"], group.get("passed_plus")) for group in groups}
        return len(outcomes) == 1, crc32(repr(task).encode())

    chosen, programs = set(), 0
    for task in sorted(endings, key=priority):
        if (programs := programs + sum(map(len, endings[task].values()))) <= MAX_PROGRAMS:
            chosen.add(task)
    return chosen


def _verdicts(line: Line) -> Iterator[tuple[int, Row]]:
    for run, verdicts in enumerate(line.verdicts):
        yield from ((run, verdict) for verdict in verdicts if "broken_task" not in verdict)


def _programs(line: Line) -> Iterator[tuple[int, Row]]:
    for run, (folder, name) in enumerate(line.sources):
        if (path := folder / PROGRAMS).exists():
            yield from ((run, row.values) for row in read_rows(path) if row.values["arm"] == name)
