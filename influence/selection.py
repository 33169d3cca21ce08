"""Select part of a data set by influence, by perplexity, or at random."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from core.data.reading.layouts import Data, read_samples
from core.data.writer import SampleWriter
from core.errors import UserError
from core.schema.record import Dropped, Sample
from core.schema.settings import Count, Proportion
from core.store.steps import Source, Step, Summary, Workspace
from core.system.hashing import rng
from influence.graph import Influence
from influence.ranking import INFLUENCE, UNSCORED

Criterion = Literal[
    "influence", "lowest_influence", "random", "lowest_perplexity", "highest_perplexity"
]


@dataclass(frozen=True, kw_only=True)
class Select(Step):
    """The step that keeps the samples with the highest scores, or the lowest, in input order.

    A tie goes to the earlier sample. Samples that could not be scored are dropped.
    """

    name = "select"

    data: Data
    score: str | None  # the column that a ranking step added; None: select at random
    lowest: bool = False  # whether to keep the lowest scores instead of the highest
    share: Proportion = 0.5  # the fraction of the scored samples to keep
    top: Count | None = None  # the number of samples to keep, instead of `share`
    seed: int = 0

    def run(self, workspace: Workspace) -> Summary:
        generator = rng(self.seed, "select")
        values = np.array(
            [
                sample.extra[self.score] if self.score else generator.random()
                for sample in read_samples(self.data)
            ],
            float,  # A null score becomes NaN, which argsort puts last.
        )
        scored = int(np.isfinite(values).sum())
        size = min(self.top, scored) if self.top else round(self.share * scored)
        chosen = np.zeros(len(values), bool)
        chosen[np.argsort(values if self.lowest else -values, kind="stable")[:size]] = True
        with SampleWriter(workspace.folder) as writer:
            for sample, is_chosen in zip(read_samples(self.data), chosen, strict=True):
                writer.add(self._outcome(sample, is_chosen))
        return writer.counts()

    def _outcome(self, sample: Sample, is_chosen: bool) -> Sample | Dropped:
        detail = "at random"
        if self.score:
            extra = dict(sample.extra)
            value, fault = extra.pop(self.score), extra.pop(UNSCORED)
            sample = replace(sample, extra=extra)
            if fault:
                return Dropped(sample, f"no {self.score}: {fault}")
            sample, detail = sample.scored(**{self.score: value}), f"{self.score} {value:g}"
        return sample if is_chosen else Dropped(sample, "not selected", detail, by_choice=True)


@dataclass(frozen=True, kw_only=True)
class Selection:
    """The `select` config section: which part of the data to keep."""

    by: Criterion | None = None  # None: keep everything
    share: Proportion = 0.5  # the fraction of the scored samples to keep
    top: Count | None = None  # the number of samples to keep, instead of `share`

    def step(
        self,
        data: Source,
        influence: Influence,
        reference: Source | None,
        seed: int,
        label: str = "",
    ) -> Select:
        """Return the step that selects from `data`, fed by the ranking step that `by` needs."""
        assert self.by
        direction, _, score = self.by.rpartition("_")
        select = Select(
            label=label, data=data, score=None, share=self.share, top=self.top, seed=seed
        )
        if score == "random":
            return select
        if score != INFLUENCE:
            ranked: Step = influence.perplexities(data, label)
        elif reference:
            ranked = influence.scoring(data, reference, seed, label)
        else:
            raise UserError(
                f"select.by={self.by} needs pairs that the data should be like.\n"
                "Add reference=FILE."
            )
        scores = ranked.output(f"{score}.jsonl")
        return replace(select, data=scores, score=score, lowest=direction == "lowest", seed=0)
