"""Statistics for scores: pass@k, confidence intervals, and paired significance tests.

A benchmark's tasks are treated as a random sample of all tasks of their kind. docs/evaluation.md
describes the methods.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import ceil, comb, erfc, sqrt
from statistics import NormalDist, fmean, pvariance
from typing import Any

import numpy as np

LEVEL = 0.05  # the significance level, which makes every interval a 95% one
_USUAL_K = (1, 5, 10, 100)
_POWER = 0.8  # the statistical power at which `Difference.detectable` is computed
# The p of Bartlett's test above which further arms, or the two sides, share one variance.
_ALL_ALIKE, _SIDES_ALIKE = 0.25, 0.05
_MOST_COUNTED = 15  # the most tasks whose every flip of signs is counted
_ROUNDING = 1e-8  # sums that differ by less than this count as equal
_Z = NormalDist().inv_cdf(1 - LEVEL / 2)


def pass_at_k(samples: int, passed: int, k: int) -> float:
    """Return the chance that at least one of k samples passes (Chen et al. 2021, eq. 1)."""
    return 1 - comb(samples - passed, k) / comb(samples, k)


def pass_rates(tasks: Iterable[Sequence[bool]]) -> dict[str, Any]:
    """Return the mean pass@k over tasks, with each one's 95% interval under `intervals`.

    Each item of `tasks` says which of a task's samples passed. A value of k (1, 5, 10 or 100) is
    reported only if every task has at least k samples.
    """
    counts = [(len(verdicts), sum(verdicts)) for verdicts in tasks]
    fewest = min(samples for samples, _ in counts)
    by_task = {
        f"pass@{k}": [pass_at_k(samples, passed, k) for samples, passed in counts]
        for k in _USUAL_K
        if k <= fewest
    }
    return {
        **{name: fmean(rates) for name, rates in by_task.items()},
        "intervals": {name: interval(rates) for name, rates in by_task.items()},
    }


def interval(rates: Sequence[float]) -> list[float]:
    """Return the 95% Wilson interval for the mean of per-task pass rates.

    Rates between 0 and 1 vary less than pass-or-fail outcomes. So the sample size used is the
    number of pass-or-fail tasks whose mean would have the same variance. SciPy's Wilson interval
    takes only integer counts; a test checks that the two agree on those.
    """
    mean, variance = fmean(rates), pvariance(rates)
    size = len(rates) * (mean * (1 - mean) / variance if variance else 1)
    centre = mean + _Z**2 / (2 * size)
    half_width = _Z * sqrt(mean * (1 - mean) / size + _Z**2 / (4 * size**2))
    ends = ((centre + sign * half_width) / (1 + _Z**2 / size) for sign in (-1, 1))
    return [min(1.0, max(0.0, end)) for end in ends]


def mean_interval(values: Sequence[float]) -> list[float]:
    """Return the 95% Student's t interval for the mean of a measure that is not a pass rate."""
    half_width = _error_of_mean(np.asarray(values, float)) * _t(1 - LEVEL / 2, len(values) - 1)
    return [fmean(values) - half_width, fmean(values) + half_width]


def _error_of_mean(values: Any) -> float:
    return float(values.std(ddof=1)) / sqrt(len(values))


def _t(quantile: float, degrees: float) -> float:
    """Return a quantile of Student's t. Importing `scipy.stats` for it would take a second."""
    from scipy.special import stdtrit

    return float(stdtrit(degrees, quantile))


@dataclass(frozen=True)
class Difference:
    """The result of a paired comparison of B with A."""

    a: float  # A's mean over seeds and tasks
    b: float
    difference: float  # b - a
    interval: list[float]  # the confidence interval of the difference
    won: int  # tasks on which B is higher
    lost: int
    p: float  # two-sided; the larger of the p-values over tasks and over seeds
    detectable: float  # the smallest true difference that the test would find with 80% power
    # From a t-test on the runs' means, if a side has several.
    p_over_seeds: float | None = None
    # The standard errors of the difference, from which `needed` works.
    error_over_tasks: float = 0.0
    error_over_seeds: float = 0.0


def paired(
    a: Sequence[Sequence[float]],
    b: Sequence[Sequence[float]],
    *,
    rates: bool = True,
    level: float = LEVEL,
    others: Sequence[Sequence[float]] = (),
) -> Difference:
    """Compare B with A on the same tasks, with an interval that misses at the rate `level`.

    Each side has one row per seed and one column per task. The values are pass rates or, with
    `rates=False`, any other measure. If a side has several seeds, the runs' means also go through
    a t-test, and the larger p-value and the wider interval are reported. A side with one run, or
    with identical runs as from an untuned model, is a fixed value in that test. `others` has the
    runs' means of further arms, which may sharpen the estimate of the luck between runs.
    """
    from scipy.special import stdtr

    runs = np.asarray(a, float), np.asarray(b, float)
    gains = (runs[1].mean(axis=0) - runs[0].mean(axis=0)).round(12)
    tasks, gain, z = len(gains), float(gains.mean()), NormalDist().inv_cdf(1 - level / 2)
    p, p_over_seeds = _sign_flip(gains[gains != 0]), None
    task_error = _rate_error(gains) if rates else _error_of_mean(gains)
    half_width = task_error * (z if rates else _t(1 - level / 2, tasks - 1))
    # Training noise shifts all the tasks of a run together, so a test over tasks cannot see it.
    means = [side.mean(axis=1) for side in runs if (side != side[0]).any()]
    seed_error, degrees = _error_over_seeds(means, [*map(np.asarray, others)])
    if seed_error:
        p_over_seeds = 2 * float(stdtr(degrees, -abs(gain) / seed_error))
        p = max(p, p_over_seeds)
        half_width = max(half_width, seed_error * _t(1 - level / 2, degrees))
    with_power = z + NormalDist().inv_cdf(_POWER)
    ends, detectable = [gain - half_width, gain + half_width], half_width / z * with_power
    if rates:
        ends = [max(-1.0, ends[0]), min(1.0, ends[1])]
        # A true difference of d makes at least a fraction d of the tasks differ, however few
        # differed here. That puts a lower bound on what is detectable.
        detectable = min(1.0, max(detectable, with_power**2 / tasks))
    return Difference(
        a=float(runs[0].mean()),
        b=float(runs[1].mean()),
        difference=gain,
        interval=ends,
        won=int((gains > 0).sum()),
        lost=int((gains < 0).sum()),
        p=p,
        detectable=detectable,
        p_over_seeds=p_over_seeds,
        error_over_tasks=task_error,
        error_over_seeds=seed_error,
    )


def _error_over_seeds(sides: Sequence[Any], others: Sequence[Any]) -> tuple[float, float]:
    """Return the standard error of a difference between the sides' means, and its degrees.

    All arms share one estimate of the variance if theirs look alike, and failing that the two sides
    do. Otherwise each side has its own, as in Welch's test.
    """
    if not any(side.var() > _ROUNDING**2 for side in sides):
        return 0.0, 0.0
    for arms, least in (([*sides, *others], _ALL_ALIKE), (sides, _SIDES_ALIKE)):
        if _bartlett(arms) > least:
            degrees = sum(len(arm) - 1 for arm in arms)
            variance = sum(len(arm) * arm.var() for arm in arms) / degrees
            return sqrt(variance * sum(1 / len(side) for side in sides)), degrees
    parts = [(side.var(ddof=1) / len(side), len(side) - 1) for side in sides]
    total = sum(part for part, _ in parts)
    return sqrt(total), total**2 / sum(part**2 / degrees for part, degrees in parts)


def _bartlett(arms: Sequence[Any]) -> float:
    """Return the p of Bartlett's test that the arms have one variance, or 0 if it has no answer."""
    from scipy.special import chdtrc

    variances = np.array([arm.var(ddof=1) for arm in arms])
    if len(arms) < 2 or variances.min() <= _ROUNDING**2:
        return 0.0
    degrees = np.array([len(arm) - 1 for arm in arms])
    statistic = degrees @ np.log(np.average(variances, weights=degrees) / variances)
    correction = 1 + ((1 / degrees).sum() - 1 / degrees.sum()) / (3 * (len(arms) - 1))
    return float(chdtrc(len(arms) - 1, max(0, statistic) / correction))


def seeds_in(row: Mapping[str, Any]) -> int:
    """Return the fewest seeds on a side of a comparison, leaving out a side that is fixed."""
    return int(min((count for count in row["seeds"] if count > 1), default=1))


def needed(row: Mapping[str, Any], gap: float) -> tuple[int, int]:
    """Return the tasks and the seeds with which a true `gap` would likely be shown.

    `row` is a comparison that was made, with the `level` that its p had to reach. Both errors are
    taken to fall with the square root of their count.
    """
    quantile, seeds = 1 - row["level"] / 2, seeds_in(row)
    sides = sum(count > 1 for count in row["seeds"])
    with_power = NormalDist().inv_cdf(quantile) + NormalDist().inv_cdf(_POWER)
    tasks = row["tasks"] * (with_power * row["error_over_tasks"] / gap) ** 2
    spread = row["error_over_seeds"] * sqrt(seeds)
    enough = max(seeds, int((with_power * spread / gap) ** 2))
    while spread and (
        sum(_t(q, sides * (enough - 1)) for q in (quantile, _POWER)) * spread > gap * sqrt(enough)
    ):
        enough += 1
    # A gap in pass rate makes at least that fraction of the tasks differ, as in `paired`.
    return ceil(max(tasks, 0 if "metric" in row else with_power**2 / gap)), enough


def _rate_error(gains: Any) -> float:
    """Return the standard error of a paired difference in pass rates.

    Half a task won and half a task lost are added (Agresti and Min, 2005), so that it does not
    shrink to nothing when few tasks differ.
    """
    tasks = len(gains) + 2
    return sqrt((((gains**2).sum() + 1) / tasks - (gains.sum() / tasks) ** 2) / tasks)


def holm(p_values: Sequence[float], weights: Sequence[float] | None = None) -> list[float]:
    """Return Holm-adjusted p-values, which bound the chance of any false finding among them all.

    The tests share the significance level in proportion to their `weights`, and one that is
    significant passes its share on to the rest.
    """
    shares = np.ones(len(p_values)) if weights is None else np.asarray(weights, float)
    adjusted, highest = [0.0] * len(p_values), 0.0
    order = np.argsort(np.asarray(p_values) / shares, kind="stable")
    for index, left in zip(order, shares[order][::-1].cumsum()[::-1], strict=True):
        highest = max(highest, min(1.0, float(p_values[index] * left / shares[index])))
        adjusted[index] = highest
    return adjusted


def _sign_flip(gains: Any) -> float:
    """Return the two-sided p-value of the sum of `gains`, if each were as likely to be a loss."""
    if (count := len(gains)) < 2:
        return 1.0
    if np.ptp(np.abs(gains)) == 0:  # With gains of equal size, this is McNemar's exact test.
        fewer = int(min((gains > 0).sum(), (gains < 0).sum()))
        return min(1.0, 2 * sum(comb(count, k) for k in range(fewer + 1)) / (1 << count))
    if count > _MOST_COUNTED:
        # The sum is then close to normal. Sums of pass rates lie on a grid, so half a step of it
        # is taken off, as in McNemar's approximate test.
        beyond = max(0.0, abs(gains.sum()) - np.abs(gains).min())
        return erfc(beyond / sqrt(2 * gains @ gains))
    flips = np.arange(2**count)[:, None] >> np.arange(count) & 1
    sums = gains.sum() - 2 * (flips @ gains)
    return float((np.abs(sums) >= abs(gains.sum()) - _ROUNDING).mean())
