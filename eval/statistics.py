"""From verdicts to scores."""

from collections.abc import Iterable, Sequence
from math import comb
from statistics import fmean

_USUAL_K = (1, 5, 10, 100)


def pass_at_k(samples: int, passed: int, k: int) -> float:
    """The chance that k of a task's samples hold one that passes (Chen et al. 2021, eq. 1)."""
    return 1 - comb(samples - passed, k) / comb(samples, k)


def pass_rates(tasks: Iterable[Sequence[bool]]) -> dict[str, float]:
    """The mean pass@k over tasks, for each usual k that every task has enough samples for."""
    counts = [(len(verdicts), sum(verdicts)) for verdicts in tasks]
    fewest = min(samples for samples, _ in counts)
    return {
        f"pass@{k}": fmean(pass_at_k(samples, passed, k) for samples, passed in counts)
        for k in _USUAL_K
        if k <= fewest
    }
