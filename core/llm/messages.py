"""The request and completion types that all teachers share."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, NamedTuple, get_args

from pydantic import Field

from core.errors import UserError
from core.schema.record import Message
from core.schema.settings import Count, HashedIfSet, NonNegative

TOP_TOKENS = 20  # the maximum `top_logprobs` that OpenAI and vLLM allow
# Fields of a request's body that `extra_body` may not set, as budgets and parsers rely on them.
_OWN_FIELDS = ("model", "messages", "prompt", "n", "best_of", "stream", "stop", "seed")
_OWN_SETTINGS = ("temperature", "top_p", "max_tokens")
_TEMPLATE_TOKENS = 48  # an allowance for the tokens that a chat template adds

# How a response is expected to start: with a definition, or with the body of a function.
TOP_LEVEL, INDENTED = "def", "    return"

NO_CHANCES = (
    "This role needs token probabilities, and its teacher gives none.\n"
    "Give it one that does, such as teachers.judge=vllm."
)

# Why generation ended. Only "stop" means a complete response. "length" means that the response was
# cut off, and "too_long" that the prompt did not fit in the model's context.
Finish = Literal["stop", "length", "too_long", "refused"]


@dataclass(frozen=True, kw_only=True)
class Sampling:
    """The sampling parameters of a request. `max_tokens` limits the response, not the prompt."""

    temperature: NonNegative = 1.0
    top_p: Annotated[float, Field(gt=0, le=1)] = 1.0
    max_tokens: Count = 1024
    top_k: HashedIfSet[Count | None] = None  # None means the teacher's `top_k`.
    # Further fields for the request, such as `reasoning_effort`. They add to the teacher's own.
    extra_body: HashedIfSet[dict[str, Any]] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        check_extra_body(self.extra_body)


def check_extra_body(extra_body: Mapping[str, Any]) -> None:
    """Raise UserError if `extra_body` has a field that CodeBreeder must set itself."""
    for name in extra_body:
        setting = "max_tokens" if name in ("max_completion_tokens", "n_predict") else name
        if setting in _OWN_SETTINGS:
            raise UserError(f"extra_body cannot set {name}.\nSet synth.ROLE.{setting} instead.")
        if name in _OWN_FIELDS:
            raise UserError(f"extra_body cannot set {name}, which CodeBreeder sets.\nRemove it.")


@dataclass(frozen=True, kw_only=True)
class Request:
    """A request to a model, for either a chat response or a plain text completion.

    With `messages`, the model responds to the conversation, and `text` prefills the start of the
    response. Without `messages`, the model continues `text`.
    """

    messages: tuple[Message, ...] = ()
    text: str = ""
    # A typical start of the response. It decides where `text` can end: see `core.llm.boundaries`.
    followed_by: str = TOP_LEVEL
    sampling: Sampling = Sampling()
    stop: tuple[str, ...] = ()
    seed: int = 0
    wants_chances: bool = False  # whether to return the probabilities of the first token
    checkpoint: int = 0  # the index of the LoRA adapter to use, if the teacher has any
    key: str = ""  # the key under which the response will be cached
    role: str = ""  # the role to which its cost is charged, if it is for a method or a filter

    @property
    def size(self) -> int:
        """The prompt's length in bytes."""
        parts = [self.text, *(message["content"] for message in self.messages)]
        return sum(len(part.encode(errors="replace")) for part in parts)

    @property
    def likely_prompt_tokens(self) -> int:
        """An estimate that is seldom too low: text and code have about 4 bytes per token, not 3."""
        return self.size // 3 + _TEMPLATE_TOKENS

    @property
    def most_prompt_tokens(self) -> int:
        """An upper bound on the prompt's tokens, given that a token is at least one byte."""
        return self.size + _TEMPLATE_TOKENS * max(1, len(self.messages))

    def lacks_chances(self, completion: "Completion") -> bool:
        """Return whether `completion` answers without the token probabilities that were wanted."""
        return bool(self.wants_chances and completion.text and not completion.chances)

    def cut(self, reply: str) -> str:
        """Return `reply` truncated before its first stop string."""
        return reply[: min((reply.find(s) for s in self.stop if s in reply), default=len(reply))]


class Receipt(NamedTuple):
    """Who paid for a response, and how much."""

    payer: str = ""  # the key of the step
    role: str = ""  # empty if the response cache does not say
    costs: Mapping[str, Any] = {}  # its tokens and dollars, under the names in results.json


@dataclass(frozen=True)
class Completion:
    """A model's response to a `Request`, with its finish reason and token counts."""

    text: str
    finish: Finish = "stop"
    prompt_tokens: int = 0
    completion_tokens: int = 0
    # With `wants_chances`: the most likely first tokens and their probabilities at temperature 1.
    chances: dict[str, float] = field(default_factory=dict)
    cached_tokens: int = 0  # prompt tokens that were served from the engine's prefix cache
    served_as: str = ""  # the model name that an API server reported
    # The reasoning trace, if an API server sent it separately. A `<think>` block stays in `text`.
    reasoning: str = ""
    receipt: Receipt = field(default=Receipt(), compare=False)  # The response cache adds this.

    @classmethod
    def from_journal(cls, entry: Mapping[str, Any]) -> "Completion":
        """Build a completion from an entry of the response cache.

        An invalid text or finish reason raises ValueError. Invalid token counts are tolerated.
        """
        chances = {token: float(chance) for token, chance in entry.get("chances", {}).items()}
        if not isinstance(entry["text"], str) or entry["finish"] not in get_args(Finish):
            raise ValueError("not a reply")
        prompt, completion, cached = (
            parse_count(entry.get(f"{kind}_tokens")) for kind in ("prompt", "completion", "cached")
        )
        served_as, trace = (str(entry.get(name) or "") for name in ("served_as", "reasoning"))
        text, finish = entry["text"], entry["finish"]
        return cls(text, finish, prompt, completion, chances, cached, served_as, trace)


def chances_of(log_probabilities: Iterable[tuple[str, float]]) -> dict[str, float]:
    """Convert (token, log-probability) pairs to probabilities, summing tokens with equal text."""
    chances: dict[str, float] = {}
    for token, log_probability in log_probabilities:
        chances[token] = chances.get(token, 0.0) + math.exp(log_probability)
    return chances


def parse_count(value: Any) -> int:
    """Return `value` as a count, or 0 if it is negative or invalid. Some servers send strings."""
    try:
        return max(0, int(float(value)))
    except (OverflowError, TypeError, ValueError):
        return 0
