"""SCoder's multi-aspect scoring: ten scores for each example, and the ranking that they give.

The scorer reviews a problem with its solution, and rates each aspect with an integer from 0 to 9.
Candidates are then ranked by a weighted sum of the ten scores.
"""

import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from core.errors import UserError
from core.schema.record import Drop, Sample
from core.store.steps import Source, resolved_path
from core.system.files import check_format, write_json
from core.system.hashing import rng
from synth.runtime.context import SynthContext
from synth.runtime.demand import Demand, Workload

ASPECTS = (
    "consistency",
    "relevance",
    "difficulty",
    "code",
    "correctness",
    "conventions",
    "clarity",
    "comments",
    "value",
    "overall",
)
REVIEW, QUALITY = "review", "quality"  # keys of `Sample.extra` and of `Sample.scores`
# The `Ranking.basis` when a weighted ranking is asked for, but there are no weights.
UNFITTED = "the mean of the ten aspects, since no weights are fitted"
WEIGHTS_FORMAT = 1
_MAX_SCORE = 9
_SCORE_TOKENS = 40  # for the ten scores that end a review
# Matches "clarity: 7" and its variants in Markdown, a table or JSON.
_ASPECT_SCORE = re.compile(
    rf"(?:^|[,;{{])[^a-z\n]{{0,8}}({'|'.join(ASPECTS)})(?: score)?[ \t:*_`\"'=|]{{1,8}}(?:- )?"
    r"(-?\d{1,4}(?:\.\d+)?)",
    re.I | re.M | re.A,
)

Rank = Literal["weighted", "mean", "overall", "random"]


def aspects_in(review: str) -> dict[str, float] | None:
    """Return the last score of each aspect in a review, or None unless all are integers 0 to 9."""
    scores = {name.lower(): float(score) for name, score in _ASPECT_SCORE.findall(review)}
    on_scale = all(scores.get(name) in range(_MAX_SCORE + 1) for name in ASPECTS)
    return {name: scores[name] for name in ASPECTS} if on_scale else None


async def rate(ctx: SynthContext, prompt: str, pair: Sample) -> Sample:
    """Ask the scorer to rate an example, and return it with its ten scores and the review."""
    review = await ctx.ask("scorer", prompt, pair, task=pair.instruction, solution=pair.response)
    if not (scores := aspects_in(review)):
        raise Drop(pair, "scorer: no ten marks", review)
    return replace(pair.scored(**scores), extra=pair.extra | {REVIEW: review})


def rating(prompt: str, pairs: float, work: Workload) -> Demand:
    """Return the requests with which `rate` rates this number of examples."""
    return Demand("scorer", prompt, pairs, work.example_tokens, work.review_tokens + _SCORE_TOKENS)


@dataclass(frozen=True)
class Ranking:
    """The rule that picks the best of a snippet's candidates."""

    basis: str  # the rule in words, for results.json
    weights: Mapping[str, float] | None  # by aspect. None ranks at random.

    @classmethod
    def of(cls, rank: Rank, file: Source | None) -> "Ranking":
        """Return the ranking named `rank`. "weighted" uses the mean if `file` gives no weights."""
        if rank == "random":
            return cls("chance", None)
        if rank == "overall":
            return cls("the overall mark", {"overall": 1.0})
        if rank == "weighted" and file and (fitted := read_weights(file)):
            return cls("the weighted sum of the ten aspects", fitted)
        basis = UNFITTED if rank == "weighted" else "the mean of the ten aspects"
        return cls(basis, dict.fromkeys(ASPECTS, 1 / len(ASPECTS)))

    def valued(self, pair: Sample) -> Sample:
        """Return the example with its weighted sum as the score `quality`, if there are weights."""
        if self.weights is None:
            return pair
        total = math.fsum(weight * pair.scores[name] for name, weight in self.weights.items())
        return pair.scored(**{QUALITY: total})

    def key(self, pair: Sample) -> tuple[float, float]:
        """Return the sort key of an example, which is largest for the best one.

        Scores often tie. Ties are broken at random, since the order of the candidates would favour
        one checkpoint.
        """
        return self.valued(pair).scores.get(QUALITY, 0.0), rng(pair.id).random()


def write_weights(path: Path, weights: Mapping[str, float] | None, **evidence: Any) -> None:
    """Save aspect weights as JSON, along with the `evidence` for them.

    `weights=None` records that the fit found no usable weights.
    """
    write_json(path, {"format": WEIGHTS_FORMAT, "weights": weights, **evidence})


def read_weights(file: Source) -> dict[str, float] | None:
    """Load the weights that `write_weights` saved. Raises `UserError` if the file is invalid."""
    try:
        stored = json.loads(Path(resolved_path(file)).expanduser().read_bytes())
        check_format(stored["format"], WEIGHTS_FORMAT, file)
        if (weights := stored["weights"]) is None:
            return None
        if weights.keys() == set(ASPECTS) and all(map(math.isfinite, weights.values())):
            return {name: float(weights[name]) for name in ASPECTS}
    except OSError as error:
        raise UserError(f"{file} cannot be read: {error.strerror}.\nCheck the path.") from None
    except (AttributeError, KeyError, OverflowError, TypeError, ValueError):
        pass
    raise UserError(
        f"{file} holds no weights.\n"
        f'Write {{"format": {WEIGHTS_FORMAT}, "weights": {{...}}}}, with a number for each of: '
        f"{', '.join(ASPECTS)}."
    )
