"""Simulate experiments, to count the verdict's false findings and measure its power.

python -m perf.verdicts [--trials N]

The students are scored on as many tasks as HumanEval+ and MBPP+ have, and pass about half. How much
their runs differ by luck is measured from the real students in perf/verified.jsonl. Those also give
pairs of runs that differ in nothing but their seed.
"""

import argparse
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from math import sqrt
from pathlib import Path
from typing import Any, Self

import numpy as np
from scipy.special import ndtr

from core.data.reading.rows import read_rows
from core.system.console import columns
from eval.comparison import (
    PASS_RATE,
    Design,
    Measure,
    Model,
    Values,
    compare,
    is_settled,
)
from eval.steps.likelihood import MEASURES
from experiments.arms.repeats import LOOKS
from perf.verified import measures_of

_RUNS = Path(__file__).with_name("verified.jsonl")
_TASKS = {"humaneval": 164, "mbpp": 378}
_IDS = [*map(str, range(max(_TASKS.values())))]
_EXTRA_TESTS = 0.3  # how much harder they make a task, in standard deviations of difficulty
Run = dict[Measure, Values]


def real_arms() -> dict[str, list[Run]]:
    arms: dict[str, list[Run]] = {}
    for _, row in read_rows(_RUNS):
        if row["seed"] is not None:
            arms.setdefault(row["arm"], []).append(measures_of(row))
    return arms


def findings_among_real_pairs() -> tuple[int, int]:
    """Give two seeds of one method as two arms. Return the pairs with a finding, and all pairs."""
    pairs = [
        (Model.of("a", [a], is_trained=True), Model.of("b", [b], is_trained=True))
        for runs in real_arms().values()
        for a, b in combinations(runs, 2)
    ]
    return sum(any(row["shown"] for row in compare([pair])) for pair in pairs), len(pairs)


@dataclass(frozen=True)
class Noise:
    """How the runs of one arm differ, by metric."""

    luck: dict[str, float]  # the standard deviation of what lifts all of a run's tasks together
    by_task: dict[str, float]  # that of a single task; for pass@1, as a share of its variance

    @classmethod
    def measured(cls) -> Self:
        """Split the variance within each real arm into the two parts, by analysis of variance."""
        luck, by_task = {}, {}
        for metric in (PASS_RATE, *MEASURES):
            names = ("basics", "mbpp+" if metric == PASS_RATE else "mbpp")
            tables = np.array(
                [
                    [[v for name in names for v in run[name, metric].values()] for run in runs]
                    for runs in real_arms().values()
                ]
            )  # by arm, seed and task
            of_tasks = (tables - tables.mean(2, keepdims=True)).var(1, ddof=1).mean()
            of_runs = tables.mean(2).var(1, ddof=1).mean()
            luck[metric] = sqrt(of_runs - of_tasks / tables.shape[2])
            by_task[metric] = (
                float(of_tasks / tables.var()) if metric == PASS_RATE else sqrt(of_tasks)
            )
        return cls(luck, by_task)


class World:
    """One draw of tasks, on which any number of students can be trained."""

    def __init__(self, draws: np.random.Generator, noise: Noise) -> None:
        self._draws, self._noise = draws, noise
        self._ease = {name: draws.normal(size=count) for name, count in _TASKS.items()}
        # Two runs' outcomes on a task then have the measured correlation (Sheppard's formula).
        self._steadiness = np.sin(np.pi / 2 * (1 - noise.by_task[PASS_RATE]))

    def run(self, gain: float, luck: float) -> Run:
        """Return a student's results. `luck` multiplies the measured luck."""
        lifts = {key: self._draws.normal(0, luck * size) for key, size in self._noise.luck.items()}
        run: Run = {}
        for name, ease in self._ease.items():
            chance = self._draws.normal(size=len(ease))
            skill = np.sqrt(self._steadiness) * ease + np.sqrt(1 - self._steadiness) * chance
            needed = 0.5 - gain - lifts[PASS_RATE]
            run[name, PASS_RATE] = _by_task(ndtr(skill + _EXTRA_TESTS) > needed)
            run[f"{name}+", PASS_RATE] = _by_task(ndtr(skill) > needed)
            for metric in MEASURES:
                own = self._draws.normal(lifts[metric], self._noise.by_task[metric], len(ease))
                run[name, metric] = _by_task(ease + own)
        return run


def _by_task(values: Any) -> Values:
    return dict(zip(_IDS, values.astype(float).tolist(), strict=False))


def experiment(
    world: World, gains: Sequence[float], lucks: Sequence[float], looks: Sequence[int]
) -> list[dict[str, Any]]:
    """Add seeds to each arm up to each of `looks`, until all are settled against the first."""
    runs: list[list[Run]] = [[] for _ in gains]
    for seeds in looks:
        for arm, gain, luck in zip(runs, gains, lucks, strict=True):
            arm += [world.run(gain, luck) for _ in range(seeds - len(arm))]
        first, *rest = (Model.of(str(n), arm, is_trained=True) for n, arm in enumerate(runs))
        planned = [(first, other) for other in rest]
        rows = compare(planned, [*combinations(rest, 2)], design=Design(looks=len(looks)))
        if all(is_settled(row) for row in rows if row["primary"] and row["arms"][0] == "0"):
            break
    return rows


def experiments(
    trials: int, gains: Sequence[float], lucks: Sequence[float], looks: Sequence[int]
) -> Iterator[list[dict[str, Any]]]:
    draws, noise = np.random.default_rng(0), Noise.measured()
    return (experiment(World(draws, noise), gains, lucks, looks) for _ in range(trials))


def false_findings(trials: int, lucks: Sequence[float], looks: Sequence[int]) -> float:
    """Return the share of experiments on equal arms that have a finding in any measure."""
    found = experiments(trials, [0] * len(lucks), lucks, looks)
    return float(np.mean([any(row["shown"] for row in rows) for rows in found]))


def power(trials: int, gain: float, luck: float, looks: Sequence[int]) -> tuple[float, float]:
    """Return how often the primary test of two arms finds a `gain`, and the mean seeds used."""
    found = experiments(trials, [0, gain], [luck] * 2, looks)
    primary = [next(row for row in rows if row["primary"]) for rows in found]
    shown = [row["shown"] and row["difference"] > 0 for row in primary]
    return float(np.mean(shown)), float(np.mean([row["seeds"][0] for row in primary]))


def main() -> None:
    parser = argparse.ArgumentParser("python -m perf.verdicts", description=__doc__)
    parser.add_argument("--trials", type=int, default=2000)
    trials = parser.parse_args().trials
    print(Noise.measured())
    print("Real pairs with a finding: {} of {}".format(*findings_among_real_pairs()))
    arms = {"2 arms": [1, 1], "twice the luck": [2, 2], "4 arms": [1] * 4, "uneven": [0, 0, 4, 4]}
    table = [["seeds", *(f"false, {name}" for name in arms), "power", "twice the luck", "seeds"]]
    for looks in ((1,), (3,), (5,), LOOKS):
        rates = [false_findings(trials, lucks, looks) for lucks in arms.values()]
        (found, seeds), (with_more_luck, _) = (power(trials, 0.03, n, looks) for n in (1, 2))
        shares = (f"{rate:.1%}" for rate in (*rates, found, with_more_luck))
        table.append(["auto" if looks[1:] else str(looks[0]), *shares, f"{seeds:.1f}"])
    print(columns(table))


if __name__ == "__main__":
    main()
