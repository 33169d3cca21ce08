"""Paired comparisons of models, with one primary measure and one error rate for all their tests.

docs/evaluation.md describes the design.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
from statistics import fmean
from typing import Any, Literal, NamedTuple, Self

import numpy as np

from core.system import console
from eval.statistics import LEVEL, holm, paired
from eval.steps.likelihood import MEASURES
from eval.steps.scoring import Row, by_task, columns, is_unanswered

PASS_RATE = "pass@1"
Metric = Literal["pass@1", "bits_per_byte", "margin"]
Measure = tuple[str, str]  # the name of a score and a metric, such as ("mbpp+", "pass@1")
Values = Mapping[str, float]  # one run's value of a measure on each task

# The parts of the significance level for the primary tests of the planned pairs, for those of any
# other pairs, and for all the secondary tests.
_SHARES = {"planned": 0.7, "unplanned": 0.2, "secondary": 0.1}


def rates_in(verdicts: Sequence[Row]) -> dict[str, Values]:
    """Return each task's pass rate in one run, by score, without tasks whose tests are faulty."""
    rates: dict[str, Values] = {}
    for benchmark in dict.fromkeys(row["benchmark"] for row in verdicts):
        rows = [r for r in verdicts if r["benchmark"] == benchmark and "broken_task" not in r]
        for name, key in columns(benchmark, any("passed_plus" in row for row in rows)).items():
            rates[name] = {task_id: fmean(passed) for task_id, passed in by_task(rows, key).items()}
    return rates


def measures_in(verdicts: Sequence[Row]) -> dict[Measure, Values]:
    """Return one run's pass rates, and its likelihood measures on the same tasks."""
    likelihoods: dict[Measure, dict[str, float]] = {}
    for row in (row for row in verdicts if "broken_task" not in row):
        for metric in (name for name in MEASURES if row.get(name) is not None):
            likelihoods.setdefault((row["benchmark"], metric), {})[row["task_id"]] = row[metric]
    return {(name, PASS_RATE): rates for name, rates in rates_in(verdicts).items()} | likelihoods


def unanswered(scores: Iterable[Row]) -> list[str]:
    """Return the names of the scores that are left out of comparisons, for lack of responses."""
    return [score["benchmark"] for score in scores if is_unanswered(score)]


class Table(NamedTuple):
    """The values of one measure, with a row for each run and a column for each task."""

    tasks: list[str]
    values: Any
    lacking: frozenset[str] = frozenset()  # the tasks that only some of the runs have

    @classmethod
    def of(cls, runs: Sequence[Values]) -> "Table":
        shared = set(runs[0]).intersection(*runs)
        tasks = [task for task in runs[0] if task in shared]
        values = np.array([[run[task] for task in tasks] for run in runs], float)
        return cls(tasks, values, frozenset().union(*runs) - shared)

    def on(self, tasks: list[str]) -> Any:
        if tasks == self.tasks:
            return self.values
        column = {task: number for number, task in enumerate(self.tasks)}
        return self.values[:, [column[task] for task in tasks]]


@dataclass(frozen=True, eq=False)
class Model:
    """One side of a comparison: a model, or all that an arm trained under its seeds."""

    name: str
    tables: Mapping[Measure, Table]
    is_trained: bool  # whether it stands for its training data, so that one run is only a sample
    editions: Mapping[str, str] = field(default_factory=dict)  # the hash of each score's data

    @classmethod
    def of(
        cls,
        name: str,
        runs: Sequence[Mapping[Measure, Values]],
        *,
        is_trained: bool,
        editions: Mapping[str, str] = {},
    ) -> Self:
        """Keep the measures that all `runs` have. A fixed model's equal results count once."""
        tables = {}
        for key in (key for run in runs[:1] for key in run if all(key in one for one in runs)):
            values = [run[key] for run in runs]
            is_fixed = not is_trained and all(one == values[0] for one in values)
            tables[key] = Table.of(values[:1] if is_fixed else values)
        return cls(name, tables, is_trained, editions)

    def without_rates(self, names: Collection[str]) -> Self:
        """Return the model without its pass rates under these scores' names."""
        left_out = {(name, PASS_RATE) for name in names}
        return replace(self, tables={k: t for k, t in self.tables.items() if k not in left_out})

    def pooled(self, parts: Sequence[Measure]) -> Table:
        """Return the values on the tasks of all `parts`, as if they were one benchmark."""
        tables = {name: self.tables[name, metric] for name, metric in parts}
        if len(tables) == 1:
            return tables.popitem()[1]
        runs = max(len(table.values) for table in tables.values())
        return Table(
            [f"{name}/{task}" for name, table in tables.items() for task in table.tasks],
            np.hstack([np.resize(one.values, (runs, len(one.tasks))) for one in tables.values()]),
            frozenset(f"{name}/{task}" for name, one in tables.items() for task in one.lacking),
        )


Pair = tuple[Model, Model]


@dataclass(frozen=True, kw_only=True)
class Design:
    """What is decided about a comparison before its results are seen."""

    primary: Metric = "pass@1"  # It is pooled over the benchmarks.
    # The smallest difference in it that matters. None: 3 points of pass@1, and none in the others.
    gap: float | None = None
    looks: int = 1  # how often the results may be tested as seeds are added
    benchmarks: tuple[str, ...] = ()  # those that the primary measure is about; empty means all

    def parts(self, measures: Sequence[Measure]) -> list[Measure]:
        """Return those of `measures` that the primary one pools."""
        parts = parts_of(self.primary, measures)
        return [part for part in parts if part[0] in self.benchmarks or not self.benchmarks]

    @property
    def smallest(self) -> float:
        return (0.03 if self.primary == PASS_RATE else 0.0) if self.gap is None else self.gap


def parts_of(metric: str, measures: Sequence[Measure]) -> list[Measure]:
    """Return what is pooled for a metric: each benchmark once, with its extra tests if any."""
    return [(name, m) for name, m in measures if m == metric and (f"{name}+", m) not in measures]


def compare(
    planned: Sequence[Pair], unplanned: Sequence[Pair] = (), *, design: Design = Design()
) -> list[Row]:
    """Test each pair in every measure that it shares, and in the primary one pooled.

    Among all the rows, the chance of any false finding is at most 5%. A row that pools several
    benchmarks has them under `benchmarks`.
    """
    models = dict.fromkeys(model for pair in (*planned, *unplanned) for model in pair)
    rows, kinds = [], []
    for kind, pairs in (("planned", planned), ("unplanned", unplanned)):
        for a, b in pairs:
            others = [model for model in models if model.is_trained and model not in (a, b)]
            for row in _tests(a, b, others, design):
                rows.append(row)
                kinds.append(kind if row["primary"] else "secondary")
    shares, counts = dict(_SHARES), Counter(kinds)
    if not unplanned:
        shares["planned"] += shares["unplanned"]
    weights = [shares[kind] / counts[kind] for kind in kinds]
    adjusted = holm([min(1.0, row["p"] * design.looks) for row in rows], weights)
    for row, weight, p in zip(rows, weights, adjusted, strict=True):
        is_narrow = row["primary"] and max(map(abs, row["interval"])) < design.smallest
        row["level"] = LEVEL * weight / sum(weights) / design.looks
        row |= {"p_holm": p, "shown": p <= LEVEL}
        row["equal"] = bool(is_narrow and not (row["shown"] or row["one_seed"]))
    return rows


def _tests(a: Model, b: Model, others: Sequence[Model], design: Design) -> Iterator[Row]:
    shared = [
        key
        for key in a.tables
        if key in b.tables and a.editions.get(key[0]) == b.editions.get(key[0])
    ]
    primary = design.parts(shared)
    for parts in ([primary] if primary[1:] else []) + [[measure] for measure in shared]:
        if row := _test(a, b, parts, others, LEVEL / design.looks):
            yield row | {"primary": parts == primary}


def _test(
    a: Model, b: Model, parts: Sequence[Measure], others: Sequence[Model], level: float
) -> Row | None:
    """Run the paired test on the tasks that every run has. Return None if there are too few."""
    metric, ours, theirs = parts[0][1], a.pooled(parts), b.pooled(parts)
    tasks = [*filter(set(theirs.tasks).__contains__, ours.tasks)]
    if len(tasks) < (1 if metric == PASS_RATE else 2):
        return None
    first, second = ours.on(tasks), theirs.on(tasks)
    further = (m.pooled(parts).values for m in others if m.tables.keys() >= set(parts))
    means = [values.mean(axis=1) for values in further if len(values) > 1]
    found = vars(paired(first, second, rates=metric == PASS_RATE, level=level, others=means))
    # One run of each side cannot tell a difference between their data from the luck of training.
    one_seed = a.is_trained and b.is_trained and min(len(first), len(second)) == 1
    gains = (second.mean(axis=0) - first.mean(axis=0)).round(12)
    gains *= 1 if MEASURES.get(metric, True) else -1
    won, lost = ([*compress(tasks, side.tolist())] for side in (gains > 0, gains < 0))
    return {
        "benchmark": listed([name for name, _ in parts]),
        **({"benchmarks": [name for name, _ in parts]} if parts[1:] else {}),
        **({} if metric == PASS_RATE else {"metric": metric}),
        "arms": [a.name, b.name],
        "seeds": [len(first), len(second)],
        "one_seed": one_seed,
        "tasks": len(tasks),
        "unshared_tasks": len(ours.lacking.union(theirs.lacking, ours.tasks, theirs.tasks))
        - len(tasks),
        **found,
        "p": 1.0 if one_seed else found["p"],
        **{"won": len(won), "lost": len(lost), "tasks_won": won, "tasks_lost": lost},
    }


def by_kind(rows: Sequence[Row]) -> dict[str, list[Row]]:
    """Sort rows under the keys that results.json has for them. A primary row may be under two."""
    single = [row for row in rows if "benchmarks" not in row]
    return {
        "primary": [without_tasks(row) for row in rows if row["primary"]],
        "comparisons": [row for row in single if "metric" not in row],
        "likelihood_comparisons": [row for row in single if "metric" in row],
    }


def without_tasks(row: Row) -> Row:
    return {key: value for key, value in row.items() if key not in ("tasks_won", "tasks_lost")}


def is_settled(row: Row) -> bool:
    return bool(row["shown"] or row["equal"])


def second_is_better(row: Mapping[str, Any]) -> bool:
    """Return whether the row's difference favours arm B, significant or not."""
    return bool(row["difference"] > 0) == MEASURES.get(row.get("metric", ""), True)


def figure(row: Mapping[str, Any], value: float, sign: str = "") -> str:
    """Format a value of the row's measure. Pass rates are shown in percentage points."""
    return f"{value:{sign}.3f}" if "metric" in row else f"{100 * value:{sign}.1f}"


def finding_of(row: Mapping[str, Any]) -> str:
    """Say in a few words what a comparison shows."""
    if row["shown"]:
        return f"{row['arms'][second_is_better(row)]} is better"
    return "about equal" if row["equal"] else "one seed" if row["one_seed"] else "not settled"


def cells(row: Mapping[str, Any]) -> dict[str, str]:
    """Return the table cells of one comparison, by column heading."""
    difference, low, high = (
        figure(row, value, "+") for value in (row["difference"], *row["interval"])
    )
    name = "pooled" if "benchmarks" in row else row["benchmark"]
    tested = {
        "[95%]": f"[{low}, {high}]",
        "p": f"{row['p']:.2g}",
        "Holm": f"{row['p_holm']:.2g}",
        "detectable": figure(row, row["detectable"]),
    }
    return {
        "benchmark": " ".join(
            filter(None, [name, row.get("metric"), "(primary)" * row["primary"]])
        ),
        "A": figure(row, row["a"]),
        "B": figure(row, row["b"]),
        "won": str(row["won"]),
        "lost": str(row["lost"]),
        "of": str(row["tasks"]),
        "B - A": difference,
        **(dict.fromkeys(tested, "") if row["one_seed"] else tested),
        "finding": finding_of(row),
    }


def comparison_table(rows: Sequence[Mapping[str, Any]]) -> str:
    """Format comparisons as a text table with a header line."""
    texts = [cells(row) for row in rows]
    return console.columns([list(texts[0]), *(list(text.values()) for text in texts)])


def listed(items: Sequence[str], word: str = "and") -> str:
    return f" {word} ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
