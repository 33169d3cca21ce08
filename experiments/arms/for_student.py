"""The `for_student` settings, and the steps that fit verified data to the model that learns it."""

from dataclasses import dataclass, replace
from typing import Annotated

from pydantic import Field

from core.data.writer import DATA
from core.errors import UserError
from core.llm.messages import Sampling
from core.schema.settings import Proportion
from core.store.steps import Source, Step
from experiments.arms.arm_base import ArmBase
from influence.likeliest import Likeliest
from synth.filters.agreement import Agreement
from synth.filters.attempts import StudentAttempts
from synth.method import Method
from synth.methods.selfcodealign import SelfCodeAlign
from synth.steps.cleaning import Clean, decontaminating
from synth.steps.graph import Filters
from train.settings import Student


@dataclass(frozen=True, kw_only=True)
class ForStudent:
    """How tasks are selected by the student's pass rate, and answers by its likelihood."""

    attempts: Annotated[int, Field(ge=0)] = 0  # the student's answers to each task
    min_pass_rate: Proportion = 0.0
    max_pass_rate: Proportion = 1.0
    own_answers: bool = False  # rejection sampling: train on the student's answers that pass
    likeliest: bool = False
    sampling: Sampling = Sampling(temperature=0.8, top_p=0.95)

    def __post_init__(self) -> None:
        selects = self.own_answers or (self.min_pass_rate, self.max_pass_rate) != (0, 1)
        if selects and not self.attempts:
            raise UserError(
                "These for_student settings need the student's own answers.\n"
                "Say how many, such as for_student.attempts=8."
            )
        possible = [
            n / self.attempts for n in range(self.own_answers, self.attempts + 1) if selects
        ]
        if selects and not any(self.min_pass_rate <= r <= self.max_pass_rate for r in possible):
            raise UserError(
                f"With {self.attempts} attempts, no task can have a pass rate that is kept.\n"
                "Widen for_student.min_pass_rate and for_student.max_pass_rate."
            )

    def check(self, method: Method, filters: Filters, *, synthesizes: bool) -> None:
        """Raise UserError if these settings need Python tests that the arm's data will lack."""
        if not (self.attempts or self.likeliest):
            return
        if method.chosen_language() not in (None, "python"):
            raise UserError("for_student runs only Python.\nRemove it, or synth.language.")
        verifies = any(isinstance(one, Agreement) and one.enabled for one in filters.values())
        if synthesizes and not verifies and not isinstance(method, SelfCodeAlign):
            raise UserError(
                f"for_student needs each task's tests, and {method.name} writes none.\n"
                "Add clean.agreement.enabled=true."
            )

    def steps(self, arm: ArmBase, student: Student, data: Source, label: str) -> dict[str, Step]:
        """Return the steps by name, in order. Each takes the output of the one before."""
        steps: dict[str, Step] = {}
        if self.attempts:
            attempts = StudentAttempts(
                attempts=self.attempts,
                min_pass_rate=self.min_pass_rate,
                max_pass_rate=self.max_pass_rate,
                own_answers=self.own_answers,
                prompting=student.prompting,
                student=self.sampling,
            )
            engine = replace(arm.engine, model=student.model)
            step = Clean.of(data, {"student": attempts}, (), engine, {})
            steps["attempting"] = replace(step, label=_labelled(label, "student's attempts"))
            data = steps["attempting"].output(DATA)
        if self.likeliest:
            measuring = replace(arm.influence, model=student.model, prompting=student.prompting)
            steps["likeliest"] = Likeliest.of(data, measuring, label)
            data = steps["likeliest"].output(DATA)
        if (self.own_answers or self.likeliest) and (filters := decontaminating(arm.clean)):
            step = arm.cleaning(data, dict(filters))
            steps["decontaminating"] = replace(step, label=_labelled(label, "new answers"))
        return steps


def _labelled(label: str, part: str) -> str:
    return f"{label}, {part}" if label else part
