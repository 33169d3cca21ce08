"""The filter that selects samples by a score, such as `quality`."""

import math
from array import array
from collections.abc import Iterable
from dataclasses import dataclass

from core.errors import UserError
from core.schema.record import Dropped, Sample
from core.schema.settings import Count, Proportion
from synth.filters import DatasetFilter, FilterContext, Filtered


@dataclass(frozen=True, kw_only=True)
class ByScore(DatasetFilter):
    """Keeps the samples whose score is within bounds and, optionally, only the best of those.

    If both `top` and `share` are set, the smaller number wins. Kept samples stay in their original
    order.
    """

    score: str = "quality"  # a key of `scores`, or any field that holds a number
    at_least: float | None = None  # the lower bound, inclusive
    below: float | None = None  # the upper bound, exclusive
    top: Count | None = None  # keep this many of the samples within the bounds
    share: Proportion | None = None  # keep this fraction of the samples within the bounds
    lowest: bool = False  # whether a lower score is better

    def __post_init__(self) -> None:
        if self.enabled and (self.at_least, self.below, self.top, self.share) == (None,) * 4:
            raise UserError("Selection has no rule.\nSet at_least, below, top or share.")

    def filter(self, samples: Iterable[Sample], ctx: FilterContext) -> Filtered:
        in_bounds, values = ctx.disk_list(), array("d")
        for sample in samples:
            value = self._value(sample)
            too_low = self.at_least is not None and value < self.at_least
            if too_low or (self.below is not None and value >= self.below):
                yield self._dropped(sample)
            elif self.top is None and self.share is None:
                yield sample
            else:
                in_bounds.append(sample)
                values.append(value)
        ranked = sorted(range(len(in_bounds)), key=values.__getitem__, reverse=not self.lowest)
        size = len(in_bounds) if self.share is None else round(self.share * len(in_bounds))
        best = set(ranked[:size][: self.top])
        yield from (
            sample if n in best else self._dropped(sample) for n, sample in enumerate(in_bounds)
        )

    def _value(self, sample: Sample) -> float:
        values = sample.extra | sample.scores
        if (number := _as_number(values.get(self.score))) is None or math.isnan(number):
            numbers = (name for name, value in values.items() if _as_number(value) is not None)
            raise UserError(
                f"Sample {sample.id} has no number called {self.score}.\n"
                f"Its numbers are: {', '.join(numbers) or 'none'}."
            )
        return number

    def _dropped(self, sample: Sample) -> Dropped:
        return Dropped(
            sample, "not selected", f"{self.score} {self._value(sample):g}", by_choice=True
        )


def _as_number(value: object) -> float | None:
    """Return `value` if it is a number, or the number that it spells, as a CSV cell may."""
    try:
        return float(value) if isinstance(value, int | float | str) else None
    except ValueError:
        return None
