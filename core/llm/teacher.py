"""The base classes of teachers, which are the language models that steps send requests to.

A teacher is a frozen dataclass of settings. Starting it gives an engine: an async function from a
`Request` to a `Completion`.
"""

from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple

from pydantic import NonNegativeInt

from core.errors import UserError
from core.llm.boundaries import Encoder
from core.llm.cache import ResponseCache
from core.llm.messages import Completion, Request, check_extra_body
from core.llm.metering import Meter
from core.models import hub
from core.models.adapters import Adapter, adapter_folder, check_adapter
from core.models.chat import ChatFormat, is_chat_model
from core.schema.settings import Count, HashedIfSet, NotHashed, cache_identity
from core.schema.trees import merged
from core.store.budget import Amount, Budget
from core.store.steps import RequestTarget

Engine = Callable[[Request], Awaitable[Completion]]


class Connection(NamedTuple):
    """What an engine gets from the step that starts it."""

    meter: Meter  # holds the requests to the budgets
    cache: ResponseCache | None = None
    jobs: int = 1  # the number of array tasks that share the teacher


@dataclass(frozen=True, kw_only=True)
class Teacher(RequestTarget, ABC):
    """The settings of a language model. A subclass implements `start`."""

    # Whether a response can be prefilled, that is, forced to start with a given text.
    prefills: ClassVar[bool] = False
    # True for a simulated model, whose output says nothing about data quality.
    simulated: ClassVar[bool] = False

    concurrency: NotHashed[Count] = 64  # the maximum number of requests in flight
    budget_tokens: NotHashed[Count | None] = None  # prompt plus completion tokens, per step

    @abstractmethod
    def start(self) -> AbstractAsyncContextManager[Engine]:
        """Load the model or open the connection. The engine must accept concurrent requests."""

    @asynccontextmanager
    async def connect(self, connection: Connection) -> AsyncIterator[Engine]:
        """Like `start`, but with each request checked against and charged to the budgets."""

        async def complete(request: Request) -> Completion:
            async with connection.meter.reserving(request, trusted=True) as bill:
                completion = await engine(request)
                bill.tokens = completion.prompt_tokens, completion.completion_tokens
                return completion

        async with self.start() as engine:
            yield complete

    def check(self) -> None:
        """Raise UserError if the teacher is unavailable. This runs before any step starts."""

    def gpus(self) -> int:
        """Return the number of GPUs to request for a step that uses this teacher."""
        return int(self.holds_model)

    @property
    def slots(self) -> int:
        """The most requests that the engine should be given at once."""
        return self.concurrency

    @property
    def keeps_reasoning(self) -> bool:
        """Whether the reasoning behind a response goes into the training data."""
        return False

    def prepared(self, request: Request) -> Request:
        """Return `request` with the teacher's own sampling settings added."""
        return request

    def encoder(self) -> Encoder | None:
        """Load the function that tokenizes a prompt. Return None if the tokenizer is not known."""
        return None

    def chats(self) -> bool:
        """Return whether this is a chat model rather than a base model."""
        return True

    def checkpoints(self) -> int:
        """Return the number of checkpoints that `Request.checkpoint` can choose from."""
        return 1

    def cost(self, prompt_tokens: int, completion_tokens: int) -> float:
        """Return the price of these tokens in US dollars."""
        return 0.0

    def charge(self, prompt: int, completion: int, batched: bool | None = None) -> Amount:
        """Return the bill for these tokens, in a batch or not. None goes by the settings."""
        return Amount(prompt + completion, self.cost(prompt, completion))

    def unpriced_model(self) -> str:
        """Return the model's name if it may be billed and its prices are not known, or else ""."""
        return ""

    def step_budget(self) -> Budget:
        """Return the teacher's own budget, which holds for each step separately."""
        return Budget(tokens=self.budget_tokens)


@dataclass(frozen=True, kw_only=True)
class ModelTeacher(Teacher):
    """A teacher that is a real language model, whether local or behind an API."""

    # The default for each role's `top_k`. None samples from the whole vocabulary.
    top_k: HashedIfSet[Count | None] = None
    # As in `Sampling`.
    extra_body: HashedIfSet[dict[str, Any]] = field(default_factory=dict, hash=False)
    # Added to each request's `max_tokens`, because reasoning counts towards that limit.
    reasoning_tokens: HashedIfSet[NonNegativeInt] = 0
    # Whether traces go into the training data.
    reasoning: HashedIfSet[Literal["drop", "keep"]] = "drop"

    def __post_init__(self) -> None:
        check_extra_body(self.extra_body)

    @property
    def keeps_reasoning(self) -> bool:
        return self.reasoning == "keep"

    def response_identity(self) -> Any:
        """Leave out `reasoning`: traces are always cached, so keeping them later costs nothing."""
        return cache_identity(replace(self, reasoning="drop"))

    def prepared(self, request: Request) -> Request:
        if not (self.top_k or self.extra_body or self.reasoning_tokens):
            return request
        sampling = replace(
            request.sampling,
            top_k=request.sampling.top_k or self.top_k,
            extra_body=merged(self.extra_body, request.sampling.extra_body),
            max_tokens=request.sampling.max_tokens
            + (0 if request.wants_chances else self.reasoning_tokens),
        )
        return replace(request, sampling=sampling)


@dataclass(frozen=True, kw_only=True)
class LocalTeacher(ModelTeacher):
    """A teacher whose weights are loaded in the step's own process."""

    holds_model = True
    prefills = True

    model: hub.Model
    # LoRA checkpoints of `model`, all served by one engine. Requests use the first by default.
    adapters: tuple[Adapter, ...] = ()

    def prepared(self, request: Request) -> Request:
        template_variables(request.sampling.extra_body)  # It raises before the model is loaded.
        return super().prepared(request)

    def check(self) -> None:
        template_variables(self.extra_body)
        hub.check_model(self.model)
        for adapter in self.adapters:
            check_adapter(adapter)

    def encoder(self) -> Encoder:
        return partial(encode, ChatFormat(self.tokenizer_folder()))

    def chats(self) -> bool:
        return is_chat_model(self.tokenizer_folder())

    def checkpoints(self) -> int:
        return len(self.adapters) or 1

    def tokenizer_folder(self) -> Path:
        """Return the first adapter's folder if it has a tokenizer, or else the model's folder.

        An adapter may have been trained with a chat template that its base model lacks.
        """
        first = adapter_folder(self.adapters[0]) if self.adapters else None
        return first if first and any(first.glob("tokenizer*")) else hub.model_folder(self.model)


def encode(chat: ChatFormat, request: Request) -> list[int]:
    """Return the token ids of a request's prompt, using the chat template if it has messages."""
    if not request.messages:
        return chat.text(request.text)
    variables = template_variables(request.sampling.extra_body)
    return chat.prompt(request.messages, request.text, **variables)


def template_variables(extra_body: dict[str, Any]) -> dict[str, Any]:
    """Return what `extra_body` gives to a local model's chat template, as `vllm serve` would.

    Raise UserError if it has a field that only a server could use.
    """
    variables = dict(extra_body)
    nested = variables.pop("chat_template_kwargs", {})
    if variables.keys() - {"reasoning_effort"} or not isinstance(nested, dict):
        raise UserError(
            f"A local model cannot use extra_body={extra_body}.\n"
            "It takes only reasoning_effort and chat_template_kwargs={NAME: VALUE}."
        )
    return variables | nested
