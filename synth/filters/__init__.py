"""The base classes of filters, which keep each sample or drop it with a reason.

Subclass `SampleFilter` if a sample can be judged alone, and `DatasetFilter` if the decision depends
on other samples, as in deduplication. A new filter is a module here, and an entry in
conf/clean/default.yaml whose `_target_` names the class. See docs/how-to/add-a-filter.md.
"""

import asyncio
import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import islice
from typing import Any, ClassVar, Self

from core.errors import Stopped, UserError
from core.llm.client import Client
from core.llm.messages import Completion, Request
from core.schema.functions import as_settings
from core.schema.record import Drop, Dropped, Sample, catch_drop
from core.schema.settings import NotHashed, fields_of
from core.store.budget import OutOfTokens
from core.store.steps import Source, Workspace
from core.system.streams import merge_ordered
from eval.benchmarks import Benchmark, TaskText
from synth.runtime.component import InLanguage, LLMComponent
from synth.runtime.context import SynthContext
from synth.runtime.usage import UsageTracker

Filtered = Iterator[Sample | Dropped]
BatchFilter = Callable[[Sequence[Sample]], Iterable[Sample | Dropped]]
# Under `match.tokens`, one sample is worked on at a time for this many tokens that are left, so
# that few are half done if the tokens run out.
_TOKENS_PER_PLACE = 20_000
BEYOND_THE_TOKENS = "beyond the tokens"  # the reason for dropping a sample that was not paid for
_HOOKS = ("drop_reason", "batch_filter")  # A `SampleFilter` must override one of these.


class _NotPaidFor(Stopped):
    """`match.tokens` did not last for a sample, which is the second of the error's arguments."""


class FilterContext(SynthContext):
    """The `ctx` that a filter receives.

    It is a `SynthContext` that also has the benchmarks' texts, and that can run requests to a
    teacher from code that is not `async`.
    """

    def __init__(
        self,
        component: LLMComponent,
        clients: Mapping[str, Client],
        workspace: Workspace,
        tracker: UsageTracker,
        benchmarks: Sequence[Benchmark],
        loop: asyncio.Runner,
    ) -> None:
        super().__init__(component, 0, clients, workspace, tracker)
        self._benchmarks, self._loop = benchmarks, loop

    def task_texts(self) -> list[TaskText]:
        """Return the texts of all tasks of the benchmarks to decontaminate against."""
        return [task for benchmark in self._benchmarks for task in benchmark.task_texts()]

    def run_all(self, work: Iterable[Awaitable[Sample]]) -> list[Sample | Dropped]:
        """Run coroutines concurrently and return their outcomes in order, catching each `Drop`."""

        async def outcome_of(one: Awaitable[Sample]) -> Sample | Dropped:
            try:
                return await catch_drop(one)
            except _NotPaidFor as stopped:
                return Dropped(stopped.args[1], BEYOND_THE_TOKENS, by_choice=True)

        async def gather() -> list[Sample | Dropped]:
            room = None
            if self.allowed_tokens < math.inf:
                room = asyncio.Semaphore(max(1, int(self.allowed_tokens / _TOKENS_PER_PLACE)))
            return [outcome async for outcome in merge_ordered(map(outcome_of, work), room=room)]

        return self._loop.run(gather())

    async def complete(self, role: str, request: Request, about: Sample, draw: int) -> Completion:
        try:
            return await super().complete(role, request, about, draw)
        except OutOfTokens as error:  # This is no `Drop`, which a filter might take for a verdict.
            raise _NotPaidFor(str(error), about) from None

    def concurrently(self, check: Callable[[Sample], Awaitable[Sample]]) -> BatchFilter:
        """Return a batch filter that runs `check` on all samples of a batch concurrently.

        `check` returns the sample to keep it, and raises `Drop` to drop it.
        """
        return lambda batch: self.run_all(map(check, batch))


@dataclass(frozen=True, kw_only=True)
class _Switchable(LLMComponent):
    """The settings that both kinds of filter have."""

    # Set this in a filter that calls `ctx.task_texts()`, so that the step loads the benchmarks.
    reads_benchmarks: ClassVar[bool] = False
    samples_per_batch: ClassVar[int] = 4096  # how many are cached, shared or embedded together

    enabled: NotHashed[bool] = True

    @property
    def rewrites(self) -> bool:
        """Whether the filter may replace a response, which then has to be decontaminated too."""
        return False

    def for_data(self, data: Source) -> Self:
        """Return the settings to use for `data`, such as without a role that it does not need."""
        return self


@dataclass(frozen=True, kw_only=True)
class DatasetFilter(_Switchable, ABC):
    """A filter whose decision about a sample depends on the other samples."""

    @abstractmethod
    def filter(self, samples: Iterable[Sample], ctx: FilterContext) -> Filtered:
        """Yield one outcome for each sample: the sample to keep it, or a `Dropped`."""


@dataclass(frozen=True, kw_only=True)
class SampleFilter(_Switchable):
    """A filter that decides about each sample independently of the others.

    Its results can therefore be cached batch by batch, and array tasks can share the batches.
    """

    @staticmethod
    @cache
    def from_function(function: Callable[..., Any]) -> "type[SampleFilter]":
        """Return a filter class whose rule is `function`, and whose settings are its arguments."""
        return as_settings(function, _FunctionFilter, given=("ctx",))

    def drop_reason(self, sample: Sample) -> str | None:
        """Return a short reason to drop `sample`, or None to keep it. Reasons are counted."""
        raise NotImplementedError

    def batch_filter(self, ctx: FilterContext) -> BatchFilter:
        """Return a function that gives one outcome for each sample of a batch, in order.

        A filter that needs set-up or asks a teacher overrides this in place of `drop_reason`.
        """
        return partial(map, lambda sample: self._outcome(sample, self.drop_reason(sample)))

    def check_settings(self) -> None:
        super().check_settings()
        kind = type(self)
        if all(getattr(kind, name) is getattr(SampleFilter, name) for name in _HOOKS):
            raise UserError(
                f"The filter {kind.__name__} has no rule.\n"
                "Give it a method drop_reason(self, sample) that returns a reason or None."
            )

    def _outcome(self, sample: Sample, reason: object) -> Sample | Dropped:
        if not isinstance(reason, str | None):  # True could be meant as "keep" or as "drop".
            rule = "" if isinstance(self, _FunctionFilter) else ".drop_reason"
            raise UserError(
                f"{type(self).__name__}{rule} returned {reason!r}.\n"
                "Return the reason as text to drop a sample, or None to keep it."
            )
        return Dropped(sample, reason) if reason else sample


@dataclass(frozen=True, kw_only=True)
class _FunctionFilter(InLanguage, SampleFilter):
    """The base of a filter that is one function. It may be `async`, and may take `ctx`."""

    function: ClassVar[Callable[..., Any]]

    def batch_filter(self, ctx: FilterContext) -> BatchFilter:
        function = type(self).function
        available = fields_of(self) | {"ctx": ctx}
        _, *names = inspect.signature(function).parameters
        rule = partial(function, **{name: available[name] for name in names})
        if not inspect.iscoroutinefunction(function):
            return partial(map, lambda sample: self._outcome(sample, rule(sample)))

        async def check(sample: Sample) -> Sample:
            if isinstance(outcome := self._outcome(sample, await rule(sample)), Dropped):
                raise Drop(sample, outcome.reason)
            return sample

        return ctx.concurrently(check)


Filter = DatasetFilter | SampleFilter


def batches(samples: Iterable[Sample], size: int) -> Iterator[list[Sample]]:
    """Yield lists of `size` samples. The last list may be shorter."""
    remaining = iter(samples)
    while batch := list(islice(remaining, size)):
        yield batch
