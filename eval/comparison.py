"""Paired comparisons of two arms, task by task, on every benchmark that they share."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from statistics import fmean
from typing import Any

from core.errors import UserError
from core.system import console
from eval.likelihood import MEASURES
from eval.scoring import Row, by_task, columns
from eval.statistics import LEVEL, holm, paired

Rates = dict[str, dict[str, float]]  # one run's pass rates: rates["mbpp+"][task_id]
# One run's likelihood measures: likelihoods["mbpp", "margin"][task_id].
Likelihoods = dict[tuple[str, str], dict[str, float]]


def rates_in(verdicts: Sequence[Row]) -> Rates:
    """Return each task's pass rate in one run, leaving out tasks whose reference solution fails."""
    rates: Rates = {}
    for benchmark in dict.fromkeys(row["benchmark"] for row in verdicts):
        rows = [
            row for row in verdicts if row["benchmark"] == benchmark and "broken_task" not in row
        ]
        for name, key in columns(benchmark, any("passed_plus" in row for row in rows)).items():
            rates[name] = {task_id: fmean(passed) for task_id, passed in by_task(rows, key).items()}
    return rates


def likelihoods_in(verdicts: Sequence[Row]) -> Likelihoods:
    """Return each task's likelihood measures in one run, for the tasks that `rates_in` keeps."""
    likelihoods: Likelihoods = {}
    for row in (row for row in verdicts if "broken_task" not in row):
        for measure in (name for name in MEASURES if name in row):
            likelihoods.setdefault((row["benchmark"], measure), {})[row["task_id"]] = row[measure]
    return likelihoods


def compare(pairs: Mapping[tuple[str, str], tuple[Sequence[Rates], Sequence[Rates]]]) -> list[Row]:
    """Test the difference in pass rate for each pair of arms, with one row per shared score.

    `pairs` maps the names of arms A and B to their runs, one run per seed. Holm's correction covers
    all the rows.
    """
    rows = []
    for (name_a, name_b), (a, b) in pairs.items():
        shared = [name for name in a[0] if all(name in run for run in (*a, *b))]
        if not shared:
            raise UserError(
                f"{name_a} and {name_b} have no benchmark in common.\nScore both on the same one."
            )
        for name in shared:
            sides = [[run[name] for run in side] for side in (a, b)]
            if not (tested := _paired_test(sides[0], sides[1], rates=True)):
                raise UserError(f"The runs share no task of {name}.\nScore them on the same tasks.")
            rows.append({"benchmark": name, "arms": [name_a, name_b], **tested})
    return _with_holm(rows)


def compare_likelihoods(
    pairs: Mapping[tuple[str, str], tuple[Sequence[Likelihoods], Sequence[Likelihoods]]],
) -> list[Row]:
    """Do as `compare` does for the likelihood measures that both sides have.

    Each row names its measure under `metric`.
    """
    rows = []
    for arms, (a, b) in pairs.items():
        for key in (key for key in a[0] if all(key in run for run in (*a, *b))):
            tested = _paired_test([run[key] for run in a], [run[key] for run in b], rates=False)
            if not tested:
                continue
            if not MEASURES[key[1]]:  # Lower is better, so wins and losses change places.
                for won, lost in (("won", "lost"), ("tasks_won", "tasks_lost")):
                    tested[won], tested[lost] = tested[lost], tested[won]
            rows.append({"benchmark": key[0], "metric": key[1], "arms": list(arms), **tested})
    return _with_holm(rows)


def _paired_test(
    a: Sequence[Mapping[str, float]], b: Sequence[Mapping[str, float]], *, rates: bool
) -> Row | None:
    """Run the paired test on the tasks that every run has. Return None if there are too few."""
    seen = dict.fromkeys(task for run in (*a, *b) for task in run)
    tasks = [task for task in seen if all(task in run for run in (*a, *b))]
    if len(tasks) < (1 if rates else 2):
        return None
    tables = [[[run[task] for task in tasks] for run in side] for side in (a, b)]
    gains = {task: fmean(run[task] for run in b) - fmean(run[task] for run in a) for task in tasks}
    return {
        "seeds": [len(a), len(b)],
        "tasks": len(tasks),
        "unshared_tasks": len(seen) - len(tasks),
        **asdict(paired(*tables, rates=rates)),
        "tasks_won": [task for task in tasks if round(gains[task], 12) > 0],
        "tasks_lost": [task for task in tasks if round(gains[task], 12) < 0],
    }


def _with_holm(rows: list[Row]) -> list[Row]:
    """Add the Holm-adjusted p-value to each row, and `shown`: whether that is significant."""
    adjusted = holm([row["p"] for row in rows])
    return [row | {"p_holm": p, "shown": p <= LEVEL} for row, p in zip(rows, adjusted, strict=True)]


def second_is_better(row: Mapping[str, Any]) -> bool:
    """Return whether the row's difference favours arm B, significant or not."""
    return bool(row["difference"] > 0) == MEASURES.get(row.get("metric", ""), True)


def figure(row: Mapping[str, Any], value: float, sign: str = "") -> str:
    """Format a value of the row's measure. Pass rates are shown in percentage points."""
    return f"{value:{sign}.3f}" if "metric" in row else f"{100 * value:{sign}.1f}"


def cells(row: Mapping[str, Any]) -> dict[str, str]:
    """Return the table cells of one comparison, by column heading."""
    difference, low, high = (
        figure(row, value, "+") for value in (row["difference"], *row["interval"])
    )
    better = row["arms"][second_is_better(row)]
    return {
        "benchmark": " ".join(filter(None, [row["benchmark"], row.get("metric")])),
        "A": figure(row, row["a"]),
        "B": figure(row, row["b"]),
        "B - A [95%]": f"{difference} [{low}, {high}]",
        "won": str(row["won"]),
        "lost": str(row["lost"]),
        "of": str(row["tasks"]),
        "p": f"{row['p']:.2g}",
        "Holm": f"{row['p_holm']:.2g}",
        "detectable": figure(row, row["detectable"]),
        "finding": f"{better} is better" if row["shown"] else "could be noise",
    }


def comparison_table(rows: Sequence[Mapping[str, Any]]) -> str:
    """Format comparisons as a text table with a header line."""
    texts = [cells(row) for row in rows]
    return console.columns([list(texts[0]), *(list(text.values()) for text in texts)])
