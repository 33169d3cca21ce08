"""`Sample`, the record that all synthesis methods yield and all filters take, and `Dropped`."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field, replace
from itertools import takewhile
from operator import attrgetter
from typing import Any, Literal, NotRequired, TypedDict

from core.schema.columns import merge_columns

RECORD_FORMAT = 1
FORMAT_KEY = "breeder_format"  # the column that holds RECORD_FORMAT in each written row


class Message(TypedDict):
    """One turn of a conversation, in the OpenAI chat format."""

    role: Literal["system", "user", "assistant", "tool"]
    content: str
    reasoning_content: NotRequired[str]
    weight: NotRequired[float]  # 0 excludes this turn from the training loss
    tool_calls: NotRequired[list[Any]]
    tool_call_id: NotRequired[str]


@dataclass(frozen=True, kw_only=True, slots=True)
class Sample:
    """A seed or a training example: an instruction, its response if any, and its provenance."""

    id: str
    instruction: str = ""
    response: str = ""
    snippet: str = ""  # source code that serves as a seed
    method: str = ""  # the synthesis method that made it
    operation: str = ""  # the operation of that method, such as crossover
    parents: tuple[str, ...] = ()  # the ids of the samples that it was made from
    generation: int = 0
    scores: dict[str, float] = field(default_factory=dict)
    # The full conversation, if there is more to it than one instruction and one response.
    messages: tuple[Message, ...] = ()
    # Other columns of an input file. They are passed through to the output.
    extra: dict[str, Any] = field(default_factory=dict)

    def conversation(self) -> tuple[Message, ...]:
        """Return `messages`, or else the instruction and the response as two turns."""
        return self.messages or (
            Message(role="user", content=self.instruction),
            Message(role="assistant", content=self.response),
        )

    def texts(self) -> list[str]:
        """Return the texts that filters look at: each turn, or the snippet if no instruction."""
        return (
            [turn["content"] for turn in self.conversation()]
            if self.instruction
            else [self.snippet]
        )

    def texts_and_reasoning(self) -> list[str]:
        """Return `texts` and any reasoning traces, which a student is trained on too."""
        traces = (turn.get("reasoning_content") for turn in self.messages)
        return [*self.texts(), *filter(None, traces)]

    def prompts(self) -> list[str]:
        """Return the text of each turn that is not the assistant's."""
        return [turn["content"] for turn in self.conversation() if turn["role"] != "assistant"]

    @property
    def task(self) -> str:
        """The instruction, or the snippet if there is none. It never is the system prompt."""
        return self.instruction or self.snippet

    def with_reasoning(self, trace: str) -> "Sample":
        """Return a copy whose `messages` are the instruction, and the response with `trace`."""
        asked = Message(role="user", content=self.instruction)
        answered = Message(role="assistant", content=self.response, reasoning_content=trace)
        return replace(self, messages=(asked, answered))

    def with_response(self, response: str) -> "Sample":
        """Return a copy with another response. Turns after the old one, and its reasoning, go."""
        if response == self.response:
            return self
        before = [*takewhile(lambda turn: turn["role"] != "assistant", self.messages)]
        turns = (*before, Message(role="assistant", content=response)) if before[1:] else ()
        return replace(self, response=response, messages=turns)

    def scored(self, **scores: float) -> "Sample":
        """Return a copy with these scores added."""
        return replace(self, scores=self.scores | scores)

    def row(self, **more: Any) -> dict[str, Any]:
        """Return the sample as a row of an output file, with `more` as further columns."""
        row = {
            "id": self.id,
            "instruction": self.instruction,
            "response": self.response,
            "method": self.method,
            "operation": self.operation,
            "parents": list(self.parents),
            "generation": self.generation,
            "scores": self.scores,
            **({"snippet": self.snippet} if self.snippet else {}),
            **({"messages": list(self.messages)} if self.messages else {}),
            FORMAT_KEY: RECORD_FORMAT,
            **more,
        }
        return merge_columns(row, self.extra)


@dataclass(frozen=True, slots=True)
class Dropped:
    """A sample that was removed, and why. Drops are counted by `reason`. `detail` is free text."""

    sample: Sample
    reason: str
    detail: str = ""
    # True if nothing was wrong with the sample, for example if it was beyond the target size.
    by_choice: bool = False

    def row(self) -> dict[str, Any]:
        return self.sample.row(reason=self.reason, detail=self.detail)


def packed(outcome: Sample | Dropped) -> list[Any]:
    """Encode a sample or a drop as a list for a step's scratch files. It is faster than `row()`."""
    if isinstance(outcome, Dropped):
        return [_values(outcome.sample), outcome.reason, outcome.detail, outcome.by_choice]
    return [_values(outcome)]


def unpacked(values: list[Any]) -> Sample | Dropped:
    """Decode a list that `packed` made."""
    fields = dict(zip(Sample.__slots__, values[0], strict=True))
    fields["parents"], fields["messages"] = tuple(fields["parents"]), tuple(fields["messages"])
    return Dropped(Sample(**fields), *values[1:]) if values[1:] else Sample(**fields)


_values = attrgetter(*Sample.__slots__)


class Drop(Exception):
    """Raise this while working on a sample to drop it. `catch_drop` turns it into a `Dropped`."""

    def __init__(self, sample: Sample, reason: str, detail: str = "") -> None:
        self.dropped = Dropped(sample, reason, detail)


async def catch_drop(work: Awaitable[Sample]) -> Sample | Dropped:
    """Await `work` and return its sample, or a `Dropped` if it raises `Drop`."""
    try:
        return await work
    except Drop as drop:
        return drop.dropped


async def unless_dropped(
    outcome: Sample | Dropped, work: Callable[[Sample], Awaitable[Sample]]
) -> Sample | Dropped:
    """Apply `work` to a sample, catching `Drop`. An outcome that is already dropped is returned."""
    return outcome if isinstance(outcome, Dropped) else await catch_drop(work(outcome))
