"""Steps that fit the weights of SCoder's ten aspects, by ridge regression.

Several students are trained, each on a subset of the rated candidates. The regression predicts a
student's held-out pass@1 from the mean aspect scores of its subset.
"""

from dataclasses import dataclass
from statistics import fmean
from typing import Any

import numpy as np
from numpy.typing import NDArray

from core.data.reading.layouts import Data, read_samples
from core.data.reading.rows import read_rows
from core.data.writer import DATA
from core.errors import UserError
from core.schema.settings import Count
from core.store.steps import File, Source, Step, Summary, Workspace
from core.system.files import write_jsonl
from core.system.hashing import rng
from eval.comparison import rates_in
from synth.methods.aspects import ASPECTS, write_weights

WEIGHTS = "weights.json"
_PENALTIES = np.logspace(-4, 4, 33)  # the ridge penalties that cross-validation chooses from


@dataclass(frozen=True, kw_only=True)
class Trial(Step):
    """Choose one student's data: the examples furthest along a random direction of aspect scores.

    Uniformly random subsets would all have about the pool's mean scores, which would leave the
    regression no variation to fit.
    """

    name = "trial"

    data: Data
    size: Count
    number: int  # which of the K trials this is; it seeds the direction
    seed: int = 0

    def run(self, workspace: Workspace) -> Summary:
        aspect_scores = _aspect_scores(self.data)
        if len(aspect_scores) <= self.size:
            raise UserError(
                f"The first round has {len(aspect_scores):,} clean, rated candidates, so runs on "
                f"{self.size:,} of them would all be alike.\n"
                f"Set bootstrap.fit.size to {max(1, len(aspect_scores) // 2)} or less."
            )
        generator = rng(self.seed, "trial", self.number)
        direction = np.array([generator.gauss() for _ in ASPECTS])
        projections = (
            aspect_scores / np.where(spread := aspect_scores.std(axis=0), spread, 1) @ direction
        )
        tie_breakers = [generator.random() for _ in projections]
        chosen = set(np.lexsort([tie_breakers, projections])[-self.size :].tolist())
        samples = (sample for n, sample in enumerate(read_samples(self.data)) if n in chosen)
        write_jsonl(workspace.folder / DATA, (sample.row() for sample in samples))
        return {}


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """The training data and the held-out test results of one trial's student."""

    data: Data
    verdicts: tuple[File, ...]  # one file for each held-out benchmark


@dataclass(frozen=True, kw_only=True)
class FitWeights(Step):
    """Fit the aspects' weights to the trials' outcomes, and write them to weights.json."""

    name = "weights"

    outcomes: tuple[Outcome, ...]

    def run(self, workspace: Workspace) -> Summary:
        aspect_means = np.array(
            [_aspect_scores(outcome.data).mean(axis=0) for outcome in self.outcomes]
        )
        scores = np.array([fmean(map(pass_rate, outcome.verdicts)) for outcome in self.outcomes])
        fit = ridge(aspect_means, scores)
        runs = [
            {"score": score, **dict(zip(ASPECTS, means, strict=True))}
            for score, means in zip(scores.tolist(), aspect_means.tolist(), strict=True)
        ]
        write_weights(workspace.folder / WEIGHTS, **fit, runs=runs)
        return fit


def ridge(marks: NDArray[Any], scores: NDArray[Any]) -> dict[str, Any]:
    """Regress the students' `scores` on their data's mean aspect scores, `marks`.

    There is no intercept, as in the paper. The penalty is chosen by leave-one-out cross-validation.
    If all students scored the same, the returned weights are None.
    """
    from sklearn.linear_model import RidgeCV

    if np.ptp(scores) == 0:
        return {"weights": None, "why": f"all {len(scores)} students scored {scores[0]:.1%}"}
    fit = RidgeCV(alphas=_PENALTIES, fit_intercept=False).fit(marks, scores)
    return {
        "weights": dict(zip(ASPECTS, fit.coef_.tolist(), strict=True)),
        "penalty": float(fit.alpha_),
        # Both errors are leave-one-out RMSEs. The second is that of a baseline which predicts the
        # mean score of the other students.
        "error": float(np.sqrt(-fit.best_score_)),
        "error_of_a_constant": float(scores.std() * len(scores) / (len(scores) - 1)),
    }


def _aspect_scores(data: Source) -> NDArray[Any]:
    """Return a matrix with a row for each example and a column for each aspect."""
    return np.array([[sample.scores[name] for name in ASPECTS] for sample in read_samples(data)])


def pass_rate(verdicts: Source) -> float:
    """Return pass@1 under a benchmark's strictest tests, such as HumanEval+ for HumanEval."""
    *_, strictest = rates_in([row.values for row in read_rows(verdicts)]).values()
    return fmean(strictest.values())
