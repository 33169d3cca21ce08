"""The base class of an arm: the settings for cleaning data, training and scoring.

SCoder's bootstrap needs these settings, and `Arm` imports the bootstrap. Keeping them apart from
`Arm` avoids a circular import.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from core.data.reading.layouts import Data
from core.data.writer import DATA
from core.errors import UserError
from core.llm.teacher import LocalTeacher
from core.store.steps import Output, Source, Step
from eval.benchmarks import Benchmark, Suite
from eval.benchmarks.distinct import check_held_out
from eval.evaluation import Evaluation
from eval.steps.scoring import Score
from experiments.given.datasets import as_pairs
from influence.graph import Influence
from synth.filters.language import OnlyPython
from synth.methods.converters import Answers
from synth.runtime.roles import RoleModels
from synth.seeds import BUILT_IN
from synth.steps.cleaning import Clean
from synth.steps.graph import Filters, WithSynthesis
from synth.steps.synthesis import Synthesize
from train.settings import Student, TrainConfig
from train.sft import MODEL

ANSWERED_SEEDS = "answered_seeds"


@dataclass(frozen=True, kw_only=True)
class ArmBase(WithSynthesis):
    """The settings of an arm that SCoder's bootstrap and the measures also use."""

    clean: Filters
    influence: Influence
    reference: Data | None = None  # the examples against which influence is measured
    student: Student
    train: TrainConfig
    engine: LocalTeacher  # runs the models that are scored, and SCoder's tuned models
    eval: Evaluation = Evaluation()
    # A separate benchmark for anything that is fitted to a score: a learning rate from a list, or
    # SCoder's weights.
    held_out: Benchmark | Suite | None = None

    def __post_init__(self) -> None:
        """Skip the check of `teachers`, which the experiment makes over all arms together.

        A role that this arm lacks may be used by another arm.
        """

    def decontamination_targets(self) -> tuple[Benchmark, ...]:
        return (
            *super().decontamination_targets(),
            *(self.held_out.benchmarks() if self.held_out else ()),
        )

    def check(self) -> None:
        """Raise UserError if `held_out` shares a task with `benchmark`, or no example can stay."""
        if self.held_out:
            check_held_out(self.benchmarks(), self.held_out.benchmarks())
        only_python = any(isinstance(f, OnlyPython) and f.enabled for f in self.clean.values())
        if only_python and self.synth.chosen_language() not in (None, "python"):
            raise UserError(
                "clean.python would drop every example in another language.\n"
                "Set clean.python.enabled=false, or remove synth.language."
            )

    def cleaned(self, data: Source, label: str = "", *, fully: bool = True) -> Clean:
        """Return the step that applies the arm's `clean` filters to `data`.

        With `fully=False`, only the choice of language applies, since that defines the arm.
        """
        filters = {k: f for k, f in self.clean.items() if fully or isinstance(f, OnlyPython)}
        return replace(self.cleaning(as_pairs(data), filters), label=label)

    def scores_of(
        self, student: Student, benchmarks: Sequence[Benchmark], label: str = ""
    ) -> list[Score]:
        """Return the steps that score `student` on `benchmarks`.

        `eval.prompting` applies to the arm's untuned student. Any other model uses its own.
        """
        evaluation = self.eval
        if student != self.student:
            evaluation = replace(self.eval, prompting=student.prompting)
        engine = replace(self.engine, model=student.model)
        return evaluation.of_model(engine, benchmarks, self.seed, label)


def tuned(training: Step) -> Student:
    """Return the model that `training` produces, as a student.

    It is prompted in chat format, because a trained model is always saved with the chat template
    that it was trained with.
    """
    return Student(model=training.output(MODEL), prompting="chat")


def answered_seeds(arm: ArmBase) -> Output:
    """Return the teacher's answers to the arm's seed tasks, cleaned.

    A method that starts from code snippets has no tasks, so the built-in ones are answered.
    """
    method, first = Answers(), next(iter(arm.stages().values()))
    if first.method.prompt_set == "paper":
        method = Answers(prompt_set="paper", coder=replace(method.coder, max_tokens=4096))
    has_questions = first.method.seed_type == method.seed_type or isinstance(arm.seeds, Output)
    answered = Synthesize(
        label="reference",
        method=method,
        role_models=RoleModels.of([method], arm.teacher, arm.teachers),
        seeds=first.seeds if has_questions else BUILT_IN,
        seed=arm.seed,
        screen=arm.screen,
    )
    return arm.cleaned(answered.output(DATA), "reference").output(DATA)
