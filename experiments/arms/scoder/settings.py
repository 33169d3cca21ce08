"""The `bootstrap` settings, which control how SCoder's synthesizer is trained.

The defaults in conf/bootstrap/scoder.yaml follow the paper. M, N and K are the paper's symbols.
"""

from dataclasses import dataclass, field, replace
from math import ceil
from typing import Annotated, Literal, Self

from pydantic import Field

from core.data.reading.layouts import Data
from core.errors import UserError
from core.models.embedding import Embedder
from core.models.hub import Model
from core.schema.settings import Count, Positive
from core.store.steps import File
from influence.selection import Criterion
from synth.methods.aspects import Rank
from train.settings import Student, TrainConfig


@dataclass(frozen=True, kw_only=True)
class Distillation:
    """Settings for training a small model on the teacher's reviews, to replace it as the scorer."""

    enabled: bool = False
    student: Student  # the model that becomes the scorer
    train: TrainConfig = TrainConfig(learning_rate=1e-5, batch_size=64)
    # Examples for the teacher to review, in equal numbers from round 1's candidates and from each
    # data set in `others`.
    pairs: Count = 10_000
    others: dict[str, Data | None] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Fitting:
    """Settings for fitting the weights of the ten aspects to students' held-out scores."""

    enabled: bool = False
    runs: Annotated[int, Field(ge=3)] = 20  # the number of students to train (K)
    size: Count = 10_000  # training examples per student


@dataclass(frozen=True, kw_only=True)
class Bootstrap:
    """Settings for training the synthesizer, and for choosing each round's training data."""

    synthesizer: Student  # the model that is trained to write examples
    train: TrainConfig = TrainConfig(learning_rate=1e-5, batch_size=128)
    embedder: Embedder  # assigns each snippet to a category

    tune: bool = True  # with False, no round runs and the synthesizer is used as it is
    teacher_set: Count = 10_000  # snippets for which the teacher writes an example, in round 0
    # The number of training examples, after selection, in each round after round 0.
    rounds: tuple[Count, ...] = (20_000, 40_000)
    # If set, the round sizes as multiples of `rounds[0]`, so that one schedule suits every scale.
    multiples: tuple[Positive, ...] | None = None
    # Whether a round starts from the previous round's weights or from the original synthesizer.
    continues: bool = True

    checkpoints: Count = 5  # checkpoints kept from each round of training (M)
    samples: Count = 3  # candidates per snippet from each checkpoint (N)
    # "last" takes all M x N candidates from the last checkpoint.
    sample_from: Literal["all", "last"] = "all"

    rank: Rank = "weighted"  # how a snippet's best candidate is chosen from its aspect scores
    weights: File | None = None  # the weights.json of an earlier fit
    distill: Distillation
    fit: Fitting = Fitting()
    # The synthesizer from whose round 1 the scorer and the weights come; see `for_the_scorer`.
    scorer_from: Model | None = None

    # How to select among the best candidates; None keeps all.
    select: Criterion | None = "influence"
    share: Annotated[float, Field(gt=0, le=1)] = 0.5  # the fraction that `select` keeps

    def __post_init__(self) -> None:
        if self.weights and self.fits:
            raise UserError(
                "bootstrap.weights gives the weights that bootstrap.fit would find.\n"
                "Leave it out, or set bootstrap.fit.enabled=false."
            )

    @property
    def for_the_scorer(self) -> Self:
        """The bootstrap on whose first candidates the scorer is distilled and the weights fitted.

        With `scorer_from`, that is the named synthesizer's, without any ablation that changes those
        candidates. So arms share one scorer and one set of weights, as in the paper.
        """
        if not self.scorer_from:
            return self
        return replace(
            self,
            synthesizer=replace(self.synthesizer, model=self.scorer_from),
            multiples=None,
            sample_from="all",
            select="influence",
        )

    @property
    def schedule(self) -> tuple[int, ...]:
        """The number of training examples in each round after round 0."""
        if self.tune and self.rounds and self.multiples is not None:
            return tuple(ceil(times * self.rounds[0]) for times in self.multiples)
        return self.rounds if self.tune else ()

    @property
    def rates(self) -> bool:
        """Whether the rounds need a scorer to rate their candidates."""
        return bool(self.schedule) and self.rank != "random"

    @property
    def fits(self) -> bool:
        """Whether this run fits the weights of the aspects."""
        return self.fit.enabled and self.rates and self.rank == "weighted"
