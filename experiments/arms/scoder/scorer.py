"""Build the steps for SCoder's scorer: rating candidates, distillation and fitting the weights.

The scorer is the model that rates each candidate on ten aspects. Both its distillation and the fit
of the aspects' weights start from the candidates of round 1. `bootstrap.scorer_from` says whose.
"""

from dataclasses import dataclass, replace
from functools import cached_property

from core.data.writer import DATA
from core.errors import UserError
from core.llm.teacher import Teacher
from core.store.steps import Source, Step
from eval.steps.scoring import VERDICTS
from experiments.arms.arm_base import ArmBase, tuned
from experiments.arms.scoder.fitting import WEIGHTS, FitWeights, Outcome, Trial
from experiments.arms.scoder.settings import Bootstrap
from experiments.arms.scoder.sft_data import BuildSFTData
from influence.selection import Select
from synth.filters.reviews import Rated
from synth.methods.scoder import SCoder
from synth.steps.cleaning import Clean
from train.mixing import Part, mixture
from train.sft import MODEL, FineTune

_FIRST_ROUND = "round 1"


@dataclass(frozen=True)
class Scorer:
    """Builds the steps that train and use the scorer of one bootstrap."""

    settings: Bootstrap
    arm: ArmBase
    method: SCoder
    candidates: Step  # the step that gathers the candidates of round 1

    @cached_property
    def teacher(self) -> Teacher:
        """The model that rates candidates: the distilled scorer, or else a prompted teacher."""
        if not self.settings.distill.enabled:
            return self._prompted_teacher
        return replace(self.arm.engine, model=self.distillation.output(MODEL))

    def rating(self, data: Source, label: str) -> Clean:
        """Return the step that rates each example in `data` on the ten aspects."""
        return self._rating(data, self.teacher, label, tuned=self.settings.distill.enabled)

    @cached_property
    def reviews(self) -> Clean:
        """The step in which the teacher writes the reviews that the scorer is distilled from."""
        distill, seed = self.settings.distill, self.arm.seed
        sources = {**distill.others, _FIRST_ROUND: self.candidates.output(DATA)}
        present = {name: data for name, data in sources.items() if data}
        per_source = max(1, distill.pairs // len(present))
        subsets = {
            name: Select(
                label=f"to review, {name}", data=data, score=None, top=per_source, seed=seed
            )
            for name, data in present.items()
        }
        parts = {name: Part(data=subset.output(DATA)) for name, subset in subsets.items()}
        return self._rating(
            mixture(parts, {}, seed), self._prompted_teacher, "the teacher", tuned=False
        )

    @cached_property
    def distillation(self) -> FineTune:
        """The step that fine-tunes the scorer on the teacher's reviews."""
        component = SCoder(prompts=self.method.prompts)
        sft_data = BuildSFTData(
            label="scorer", data=self.reviews.output(DATA), role="scorer", component=component
        )
        return FineTune(
            label="scorer",
            student=self.settings.distill.student,
            data=sft_data.output(DATA),
            recipe=self.settings.distill.train,
            seed=self.arm.seed,
        )

    @cached_property
    def weights(self) -> Source | None:
        """The file with the aspects' weights, whether fitted in this run or given by the user."""
        return self.fitting.output(WEIGHTS) if self.settings.fits else self.settings.weights

    @cached_property
    def fitting(self) -> FitWeights:
        """The step that fits the weights to the held-out scores of K students.

        Each student is trained on a different subset of round 1's candidates.
        """
        arm, fit = self.arm, self.settings.fit
        if not arm.held_out:
            raise UserError(
                "bootstrap.fit needs a benchmark that the experiment is not scored on.\n"
                "Name one, such as held_out=mbpp benchmark=humaneval."
            )
        rated = self.rating(self.candidates.output(DATA), _FIRST_ROUND)
        pool = arm.cleaned(rated.output(DATA), "for the trials").output(DATA)
        outcomes = []
        for number in range(1, fit.runs + 1):
            label = f"trial {number}"
            trial = Trial(label=str(number), data=pool, size=fit.size, number=number, seed=arm.seed)
            data = trial.output(DATA)
            training = FineTune(
                label=label, student=arm.student, data=data, recipe=arm.train, seed=arm.seed
            )
            scores = arm.scores_of(tuned(training), arm.held_out.benchmarks(), label)
            outcomes.append(Outcome(data=data, verdicts=tuple(s.output(VERDICTS) for s in scores)))
        return FitWeights(outcomes=tuple(outcomes))

    @property
    def _prompted_teacher(self) -> Teacher:
        return self.arm.teachers.get("scorer", self.arm.teacher)

    def _rating(self, data: Source, teacher: Teacher, label: str, *, tuned: bool) -> Clean:
        rated = Rated(tuned=tuned, scorer=self.method.scorer, prompts=self.method.prompts)
        step = Clean.of(data, {"rated": rated}, (), teacher, {})
        return replace(step, label=f"marks, {label}")
