"""Choose the charts of a report from what a study measured."""

from collections.abc import Iterator, Sequence
from math import isfinite

from eval.comparison import figure, second_is_better
from eval.steps.scoring import Row
from experiments.reporting.charts import Plot, Range, RangeChart, Series
from experiments.reporting.costs import TOTAL, times_of
from experiments.reporting.study import Line, Study
from experiments.reporting.verdict import measure_of
from synth.methods.aspects import ASPECTS
from synth.steps.graph import MAIN

# A large cloud hides the one beneath it, so the legend gives the means.
_AMBIGUITY = (
    "{samples:,} examples, mean uncertainty {uncertainty:.3g} and probability {probability:.3g}"
)
_COSTS = {"usd": "US dollars", "teacher-tokens": "teacher tokens"}  # the first that any arm has


def scores(study: Study) -> Iterator[RangeChart]:
    for name in _benchmarks(study):
        rows = [
            Range(line.name, rate, interval, f"{rate:.1f}", "" if line.own else "faint")
            for line in study.lines.values()
            if name in line.scores
            for rate, *interval in [_score(line, name)]
        ]
        yield RangeChart(f"pass@1 on {name}", rows)


def differences(comparisons: Sequence[Row]) -> Iterator[RangeChart]:
    """Yield a chart for each measure, the primary one first. One seed gives no interval to draw."""
    charts: dict[str, list[Range]] = {}
    for row in sorted(comparisons, key=lambda row: not row["primary"]):
        scale, (first, second) = 1 if "metric" in row else 100, row["arms"]
        one = Range(
            f"{second} against {first}",
            scale * row["difference"],
            None if row["one_seed"] else [scale * end for end in row["interval"]],
            figure(row, row["difference"], "+") + "*" * row["shown"],
            ("good" if second_is_better(row) else "bad") if row["shown"] else "faint",
        )
        title = measure_of(row) + " (primary)" * row["primary"]
        charts.setdefault(title, []).append(one)
    return (RangeChart(title, rows) for title, rows in charts.items())


def scores_by_cost(study: Study) -> Iterator[Plot]:
    """Plot each arm's score against the teacher's price, or else its tokens, or else the time."""
    arms = [line for line in study.arms if line.scores and "pairs" in line.facts]
    fact = next((name for name in _COSTS if any(arm.facts.get(name) for arm in arms)), "")
    costs = [arm.facts.get(fact, 0) if fact else times_of(arm).get(TOTAL, 0) / 60 for arm in arms]
    for name in _benchmarks(study) if arms else ():
        series = [
            Series(arm.name, [(cost, *_score(arm, name))], "numbered")
            for arm, cost in zip(arms, costs, strict=True)
            if name in arm.scores
        ]
        label = _COSTS.get(fact, "minutes")
        yield Plot(f"{name} by cost", label, "pass@1", [*series, *_levels(study, name)])


def scores_by_size(study: Study) -> Iterator[Plot]:
    """Plot pass@1 against the number of training examples, if the experiment asks for that.

    Arms whose names differ only after the last underscore, like share_10 and share_50, form a
    curve.
    """
    curves: dict[str, list[Line]] = {}
    trained = [line for line in study.arms if line.scores and "pairs" in line.facts]
    for line in sorted(trained, key=lambda line: line.facts["pairs"]):
        curves.setdefault(line.name.rpartition("_")[0] or line.name, []).append(line)
    for name in _benchmarks(study) if study.table.get("plot") == "size" else ():
        series = [
            Series(label, [(a.facts["pairs"], *_score(a, name)) for a in arms if name in a.scores])
            for label, arms in curves.items()
        ]
        title = f"{name} by the size of the data"
        yield Plot(title, "examples trained on", "pass@1", [*series, *_levels(study, name)])


def of_data(study: Study) -> Iterator[Plot | RangeChart]:
    """Yield the loss curves, and a chart of each measure of the data, all from the first seed."""
    records = {line.name: line.records[0] for line in study.arms}
    losses = []
    for name, record in records.items():
        validation = record.get("training", {}).get("validation", {}).get("curve", ())
        losses.append(Series(name, _finite(record.get("curve", ()))))
        losses.append(Series(f"{name}, validation", _finite(validation), "dashed"))
    if losses := [series for series in losses if series.points]:
        yield Plot("Training loss", "update", "loss", losses)

    def measured(kind: str) -> dict[str, Row]:
        return {n: one["measures"][kind] for n, one in records.items() if one["measures"].get(kind)}

    for name, spread in measured("spread").items():
        title = f"Instructions of {name}, by t-SNE (uniformity {spread['uniformity']:.4f})"
        if _finite(spread["points"]):
            yield Plot(title, "", "", _parts_of_map(name, spread), from_zero=False)
    clouds = [
        Series(f"{name}: {_AMBIGUITY.format_map(one)}", points, "cloud")
        for name, one in measured("ambiguity").items()
        if (points := _finite(one["points"]))
    ]
    if clouds:
        labels = "instruction uncertainty", "prediction probability"
        yield Plot("Ambiguity", *labels, clouds, from_zero=False, logarithmic_y=True)
    for name, marks in measured("aspects").items():
        rows = [Range(aspect, marks[aspect], None, f"{marks[aspect]:.1f}") for aspect in ASPECTS]
        yield RangeChart(f"The ten aspects of {name}, from 0 to 9", rows)


def _parts_of_map(arm: str, spread: Row) -> list[Series]:
    """Split an arm's t-SNE map by the parts of its mixture. The seeds lie beneath the others."""
    clouds: dict[str, list[Sequence[float]]] = {"seeds": []}
    for point, part in zip(spread["points"], spread["parts"], strict=True):
        clouds.setdefault(arm if part in (None, MAIN) else str(part), []).append(point)
    return [Series(name, _finite(points), "cloud") for name, points in clouds.items() if points]


def _benchmarks(study: Study) -> list[str]:
    return list(dict.fromkeys(name for line in study.lines.values() for name in line.scores))


def _score(line: Line, benchmark: str) -> list[float]:
    """Return pass@1 and the ends of its interval, in percent."""
    score = line.scores[benchmark]
    return [100 * rate for rate in (score["pass@1"], *score["intervals"]["pass@1"])]


def _levels(study: Study, benchmark: str) -> Iterator[Series]:
    """Yield the score of each model that was not trained on an arm's data."""
    for line in study.lines.values():
        if benchmark in line.scores and "pairs" not in line.facts:
            yield Series(line.name, [(0, _score(line, benchmark)[0])], "level")


def _finite(points: Sequence[Sequence[float | None]]) -> list[Sequence[float]]:
    kept = ([one for one in point if one is not None and isfinite(one)] for point in points)
    return [point for point in kept if len(point) == 2]
