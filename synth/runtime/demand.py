"""How a method or a filter tells `plan=true` which requests to expect.

docs/how-to/reproduce-a-paper.md compares the built-in estimates with a real run.
"""

from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

from pydantic import Field

from core.schema.settings import Positive

Part = Annotated[float, Field(gt=0, le=1)]  # a fraction above 0, up to 1


class Demand(NamedTuple):
    """The expected requests that one role gets with one prompt template."""

    role: str
    prompt: str  # the template's name, or "" if there is none
    requests: float
    given: float  # tokens per request that are filled into the template
    reply: float  # tokens per response
    # Two steps that differ only in these settings send the same requests, as far as the one with
    # fewer of them goes.
    regardless_of: tuple[str, ...] = ("target",)
    part: Any = None  # anything else that has to be equal for that


@dataclass(frozen=True, kw_only=True)
class TeacherHabits:
    """The `assume` settings that say how much a teacher writes, and how much of it is kept."""

    task_tokens: Positive = 300  # mean length of an instruction
    answer_tokens: Positive = 800  # mean length of a solution
    review_tokens: Positive = 200  # mean length of a judge's or a scorer's reasoning
    snippet_tokens: Positive = 300  # mean length of a seed code snippet
    bytes_per_token: Positive = 4
    usable: Part = 0.9  # fraction of the responses to any one prompt that can be used
    accepted: Part = 0.8  # fraction of the examples that a judge accepts
    new: Part = 0.9  # fraction of the generated tasks that are not duplicates

    @property
    def example_tokens(self) -> float:
        return self.task_tokens + self.answer_tokens


@dataclass(frozen=True, kw_only=True)
class Workload(TeacherHabits):
    """What a method or a filter is to do, and the assumptions under which that is estimated."""

    examples: float  # how many a method has to keep, or a filter has to check
    checkpoints: int = 1  # the most that one of its teachers has

    @property
    def answers(self) -> float:
        """The answers to ask for, so that `examples` of them are usable."""
        return self.examples / self.usable

    @property
    def tasks(self) -> float:
        """The tasks to ask for, so that `answers` of them are usable and new."""
        return self.answers / self.usable / self.new

    def answering(self) -> Demand:
        """Return the requests of `answer`, for a method that calls it once for each task."""
        return Demand("coder", "answer", self.answers, self.task_tokens, self.answer_tokens)

    def repairing(self, most: int) -> Demand:
        """Return the requests of up to `most` repairs, of which half are taken to fail again."""
        requests = self.examples * (1 - self.accepted) * (1 - 0.5**most) / 0.5
        given = self.example_tokens + self.review_tokens
        return Demand("coder", "verify/repair", requests, given, self.answer_tokens, ("repairs",))
