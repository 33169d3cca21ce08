"""Draw the report's figures as SVG. matplotlib escapes any names that appear in them."""

import io
import warnings
from collections.abc import Callable, Iterator
from math import ceil
from typing import Any

from experiments.reporting.study import Line, Study
from synth.analysis.plots import STYLE
from synth.methods.aspects import ASPECTS

_WIDTH, _PANELS_IN_A_ROW = 8.6, 4  # the width is in inches
_COLOURS = ["#2a6f97", "#c8553d", "#4c956c", "#b08900", "#7d5ba6", "#0fa3b1", "#d1719e", "#6c757d"]


def plots_of(study: Study) -> Iterator[tuple[str, str]]:
    """Yield the title and the SVG of each figure for which the study has data."""
    lines = [line for line in study.lines.values() if line.records]
    arms = [line for line in lines if line.own]

    def arms_with(measure: str) -> list[Line]:
        return [line for line in arms if line.records[0]["measures"].get(measure)]

    by_size = study.table.get("plot") == "size"
    drawings: list[tuple[str, Callable[[Any, list[Line]], None], list[Line]]] = [
        ("Scores, with 95% intervals", _scores, [line for line in lines if line.scores]),
        (
            "Score by the size of the data",
            _sizes,
            [line for line in arms if by_size and line.scores],
        ),
        ("Instructions, by t-SNE", _maps, arms_with("spread")),
        ("Ambiguity", _ambiguity, arms_with("ambiguity")),
        ("The ten aspects", _aspects, arms_with("aspects")),
        ("Cost", _costs, arms if "seconds" in study.table.get("columns", ()) else []),
        ("Loss", _losses, [line for line in arms if line.records[0].get("curve")]),
    ]
    for title, draw, plotted_lines in drawings:
        if plotted_lines:
            title += " (simulated teacher)" * study.simulated
            yield title, _svg(title, draw, plotted_lines)


def _svg(title: str, draw: Callable[[Any, list[Line]], None], lines: list[Line]) -> str:
    import matplotlib
    from matplotlib.figure import Figure

    style = {"svg.fonttype": "none", "svg.hashsalt": title}
    style["axes.prop_cycle"] = matplotlib.cycler(color=_COLOURS)  # type: ignore[attr-defined]
    # Ignore warnings about glyphs that matplotlib's font lacks: the browser draws the text.
    with matplotlib.rc_context(STYLE | style), warnings.catch_warnings(action="ignore"):
        figure, svg = Figure(figsize=(_WIDTH, 3), layout="constrained"), io.StringIO()
        figure.suptitle(title, x=0.005, ha="left", fontweight="bold", fontsize=10)
        draw(figure, lines)
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return svg.getvalue()[svg.getvalue().index("<svg") :]


def _panels(
    figure: Any, names: list[str], height: float, **sharing: bool
) -> Iterator[tuple[str, Any]]:
    """Yield each name with a subplot of its own. `height` is that of one row, in inches."""
    rows = ceil(len(names) / _PANELS_IN_A_ROW)
    figure.set_figheight(0.3 + rows * height)
    panels = figure.subplots(rows, ceil(len(names) / rows), squeeze=False, **sharing).flatten()
    for spare in panels[len(names) :]:
        spare.set_axis_off()
    for name, axes in zip(names, panels, strict=False):
        axes.set_title(name)
        yield name, axes


def _benchmarks(lines: list[Line]) -> list[str]:
    return list(dict.fromkeys(name for line in lines for name in line.scores))


def _point(line: Line, benchmark: str) -> tuple[float, list[list[float]]]:
    """Return pass@1 in percent, and the lengths of its lower and upper error bars."""
    score = line.scores[benchmark]
    low, high = score["intervals"]["pass@1"]
    return 100 * score["pass@1"], [[100 * abs(score["pass@1"] - end)] for end in (low, high)]


def _scores(figure: Any, lines: list[Line]) -> None:
    for name, axes in _panels(figure, _benchmarks(lines), 0.8 + 0.24 * len(lines), sharey=True):
        for position, line in enumerate(lines):
            if name in line.scores:
                rate, error_bars = _point(line, name)
                axes.errorbar(
                    rate, position, xerr=error_bars, fmt="o", color="C0" if line.own else "0.55"
                )
        axes.set_yticks(range(len(lines)), [line.name for line in lines])
        axes.set(xlabel="pass@1", ylim=(len(lines) - 0.5, -0.5))


def _sizes(figure: Any, lines: list[Line]) -> None:
    """Plot pass@1 against the number of training examples.

    Arms whose names differ only after the last underscore, like share_10 and share_50, form a
    curve. An arm that only scores a model is a dashed level line.
    """
    curves: dict[str, list[Line]] = {}
    trained = [line for line in lines if "pairs" in line.facts]
    for line in sorted(trained, key=lambda line: line.facts["pairs"]):
        curves.setdefault(line.name.rpartition("_")[0] or line.name, []).append(line)
    for name, axes in _panels(figure, _benchmarks(lines), 2.6):
        for label, curve in curves.items():
            rates, error_bars = zip(*(_point(line, name) for line in curve), strict=True)
            errors = [[bars[side][0] for bars in error_bars] for side in (0, 1)]
            sizes = [line.facts["pairs"] for line in curve]
            axes.errorbar(sizes, rates, errors, marker="o", elinewidth=0.7, label=label)
        for line in (line for line in lines if "pairs" not in line.facts):
            axes.axhline(_point(line, name)[0], color="grey", linestyle="--", label=line.name)
        axes.set(xlabel="pairs trained on", ylabel="pass@1")
    axes.legend()


def _maps(figure: Any, lines: list[Line]) -> None:
    for line, (_, axes) in zip(
        lines, _panels(figure, [line.name for line in lines], 2.4), strict=True
    ):
        points = line.records[0]["measures"]["spread"]["points"]
        axes.scatter([x for x, _ in points], [y for _, y in points], s=6, alpha=0.6, lw=0)
        axes.set(xticks=[], yticks=[], xlabel=f"U = {line.facts.get('uniformity', 0):.4f}")


def _ambiguity(figure: Any, lines: list[Line]) -> None:
    axes = figure.subplots()
    for line in lines:
        points = line.records[0]["measures"]["ambiguity"]["points"]
        axes.scatter(
            [x for x, _ in points], [y for _, y in points], s=10, alpha=0.6, lw=0, label=line.name
        )
    axes.set(xlabel="instruction uncertainty", ylabel="prediction probability", yscale="log")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter("")
    axes.legend()


def _aspects(figure: Any, lines: list[Line]) -> None:
    axes, width = figure.subplots(), 0.8 / len(lines)
    for number, line in enumerate(lines):
        scores = line.records[0]["measures"]["aspects"]
        positions = [index - 0.4 + (number + 0.5) * width for index in range(len(ASPECTS))]
        axes.bar(positions, [scores[name] for name in ASPECTS], width, label=line.name)
    axes.set_xticks(range(len(ASPECTS)), ASPECTS, fontsize=8)
    axes.set(ylabel="mean mark", ylim=(0, 9))
    figure.legend(loc="outside lower center", ncols=4)


def _costs(figure: Any, lines: list[Line]) -> None:
    facts = ["seconds", "gigabytes", "teacher-tokens"]
    for fact, axes in _panels(figure, facts, 0.8 + 0.3 * len(lines), sharey=True):
        axes.barh([line.name for line in lines], [line.facts.get(fact, 0) for line in lines])
    axes.invert_yaxis()


def _losses(figure: Any, lines: list[Line]) -> None:
    axes = figure.subplots()
    for line in lines:
        (drawn,) = axes.plot(*zip(*line.records[0]["curve"], strict=True), lw=1.1, label=line.name)
        if validation := line.records[0]["training"].get("validation"):
            style = {"color": drawn.get_color(), "ms": 3, "label": f"{line.name}, validation"}
            axes.plot(*zip(*validation["curve"], strict=True), "o--", lw=1.1, **style)
    axes.set(xlabel="update", ylim=0)
    figure.legend(loc="outside right center")
