"""The two kinds of chart in a report. templates/charts.html draws them.

They are laid out in percentages and coloured by the page's style sheet. So, unlike an image, they
fit any window, keep their text readable, and follow the dark theme.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from math import ceil, floor, log10
from typing import Literal, NamedTuple

_MOST_INTERVALS = 5  # between the ticks of an axis
_LABEL_WIDTH, _LABEL_HEIGHT = 6, 8  # of a point's number, in percent of a plot in a narrow window


class Axis(NamedTuple):
    """A scale with round ticks, the first and last of which are its ends."""

    ticks: list[float]
    logarithmic: bool = False

    @classmethod
    def over(cls, values: Sequence[float], *, logarithmic: bool = False) -> "Axis":
        if logarithmic:
            powers = [log10(value) for value in values if value > 0] or [0]
            first, last = floor(min(powers)), floor(max(powers)) + 1
            step = ceil((last - first) / _MOST_INTERVALS)
            return cls([10.0**power for power in range(first, last + step, step)], True)
        low, high = min(values), max(values)
        if high - low < 1e-9:
            high = low + (abs(low) or 1)
        least = (high - low) / _MOST_INTERVALS
        unit = 10.0 ** floor(log10(least))
        size = next(unit * factor for factor in (1, 2, 5, 10) if unit * factor >= least)
        ends = floor(round(low / size, 9)), ceil(round(high / size, 9))
        return cls([number * size for number in range(ends[0], ends[1] + 1)])

    def at(self, value: float) -> float:
        """Return the place of `value` on the axis, in percent."""
        low, place, high = self.ticks[0], max(value, self.ticks[0]), self.ticks[-1]
        if self.logarithmic:
            low, place, high = map(log10, (low, place, high))
        return round(100 * (place - low) / (high - low), 2)

    def text(self, tick: float) -> str:
        for size, letter in ((1e9, "B"), (1e6, "M"), (1e3, "k")):
            if abs(tick) >= size:
                return f"{tick / size:g}{letter}"
        return f"{tick:g}"


class Range(NamedTuple):
    """One row of a `RangeChart`: a value with its interval, or a bar if there is no interval."""

    name: str
    value: float
    interval: Sequence[float] | None
    text: str
    tone: Literal["", "faint", "good", "bad"] = ""


@dataclass(frozen=True)
class RangeChart:
    """Named rows on one scale, which always includes zero."""

    title: str
    rows: Sequence[Range]

    @cached_property
    def axis(self) -> Axis:
        return Axis.over([0, *(end for row in self.rows for end in row.interval or [row.value])])


class Series(NamedTuple):
    """Points of a `Plot`. A "level" is a dashed line at the height of its one point."""

    name: str
    points: Sequence[Sequence[float]]  # (x, y), or (x, y, low, high) with an interval for y
    kind: Literal["numbered", "cloud", "line", "dashed", "level"] = "line"


@dataclass(frozen=True)
class Plot:
    """Series on two axes, which include zero unless `from_zero` is false."""

    title: str
    x_label: str
    y_label: str
    series: Sequence[Series]
    from_zero: bool = True
    logarithmic_y: bool = False

    @cached_property
    def x(self) -> Axis:
        placed = (one for one in self.series if one.kind != "level")
        values = [point[0] for one in placed for point in one.points]
        return Axis.over([0.0] * (self.from_zero or not values) + values)

    @cached_property
    def y(self) -> Axis:
        values = [value for one in self.series for point in one.points for value in point[1:]]
        return Axis.over([0.0] * self.from_zero + values, logarithmic=self.logarithmic_y)

    @cached_property
    def label_shifts(self) -> list[int]:
        """How far sideways each series' number stands, in percent, so that none hides another."""
        places: list[tuple[float, float, int]] = []
        for series in self.series:
            if series.kind != "numbered":
                places.append((-100, -100, 0))
                continue
            x, y = self.x.at(series.points[0][0]), self.y.at(series.points[0][1])
            step = -1 if x > 50 else 1
            near = [
                a + _LABEL_WIDTH * shift for a, b, shift in places if abs(b - y) < _LABEL_HEIGHT
            ]
            free = (
                n
                for n in count(step, step)
                if all(abs(x + _LABEL_WIDTH * n - a) > _LABEL_WIDTH - 0.1 for a in near)
            )
            places.append((x, y, next(free)))
        return [_LABEL_WIDTH * shift for _, _, shift in places]
