"""Choosing an arm's learning rate from a list, on the validation benchmark `held_out`.

Each rate has an ordinary training step, whose model is scored on `held_out`. One more step then
copies the best model, and only that copy is scored on the test benchmark. So the graph of steps is
known in advance, as the plan and SLURM need it to be.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean

from core.errors import UserError
from core.models.hub import Model
from core.store.steps import File, Output, Source, Step, Summary, Workspace, resolved_path
from core.system.files import copy_model
from eval.steps.scoring import VERDICTS
from experiments.arms.arm_base import ArmBase, tuned
from experiments.arms.scoder.fitting import pass_rate
from train.sft import MODEL, FineTune


@dataclass(frozen=True, kw_only=True)
class RateCandidate:
    """The model that was trained at one learning rate, and its test results on `held_out`."""

    learning_rate: float
    model: Model
    verdicts: dict[str, File]  # by the benchmark's name


@dataclass(frozen=True, kw_only=True)
class ChooseRate(Step):
    """Copy the model with the best validation score to `model/`. The lowest rate wins a tie.

    The score is pass@1 under a benchmark's strictest tests, averaged over the benchmarks.
    """

    name = "choose"

    candidates: tuple[RateCandidate, ...]

    def run(self, workspace: Workspace) -> Summary:
        # Rounding keeps the order of a sum from breaking a tie.
        scores = {
            one.learning_rate: round(fmean(map(pass_rate, one.verdicts.values())), 12)
            for one in self.candidates
        }
        best = max(self.candidates, key=lambda one: (scores[one.learning_rate], -one.learning_rate))
        copy_model(Path(resolved_path(best.model)), workspace.folder / MODEL)
        return {
            "learning_rate": best.learning_rate,
            "benchmarks": [*best.verdicts],
            "candidates": [{"learning_rate": k, "pass@1": score} for k, score in scores.items()],
        }


def rate_choice(arm: ArmBase, trainings: Sequence[FineTune], label: str) -> ChooseRate:
    """Return the step that chooses among `trainings`, which differ in their learning rate."""
    if not arm.held_out:
        raise UserError(
            "A list of learning rates needs a validation benchmark, since choosing on the test "
            "benchmark would flatter the result.\n"
            "Name one, such as held_out=mbpp benchmark=humaneval, or give one rate."
        )
    candidates = []
    for training in trainings:
        scores = arm.scores_of(
            tuned(training), arm.held_out.benchmarks(), f"{training.label}, held out"
        )
        verdicts: dict[str, Source] = {s.benchmark.name: s.output(VERDICTS) for s in scores}
        (rate,) = training.recipe.rates
        candidates.append(
            RateCandidate(learning_rate=rate, model=training.output(MODEL), verdicts=verdicts)
        )
    return ChooseRate(label=label, candidates=tuple(candidates))


def untuned(model: Source) -> Source:
    """Return the model from which `model` is fine-tuned, through any number of phases."""
    match model.step if isinstance(model, Output) else None:
        case FineTune(student=student):
            return untuned(student.model)
        case ChooseRate(candidates=candidates):
            return untuned(candidates[0].model)
    return model
