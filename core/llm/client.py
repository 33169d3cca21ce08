"""Sending requests to a teacher through the response cache, concurrency limit and budgets."""

import asyncio
from collections import Counter
from contextlib import AsyncExitStack
from dataclasses import replace
from functools import cached_property
from typing import Any, Self
from weakref import WeakValueDictionary

from core.errors import Stopped, UserError
from core.llm.boundaries import Encoder, as_continuation, on_boundary
from core.llm.cache import ResponseCache
from core.llm.messages import NO_CHANCES, Completion, Request
from core.llm.metering import Meter
from core.llm.teacher import Connection, Engine, Teacher
from core.schema.settings import keyed_fields
from core.store.budget import Account, Amount, Budget, Spender
from core.store.steps import Workspace
from core.system.console import Progress
from core.system.hashing import digest


class Client:
    """One step's connection to a teacher, used as an async context manager.

    A cached response is returned at once. Any other request waits for a concurrency slot and for
    room in the budgets, and its response is cached before it is returned. The clients of one step
    share the list `refusals`, so that a spent budget stops them all.
    """

    def __init__(
        self, teacher: Teacher, workspace: Workspace, refusals: list[Stopped] | None = None
    ) -> None:
        self.teacher, self._cache = teacher, ResponseCache(teacher, workspace, teacher.charge)
        self._spenders: list[Spender] = []
        self._jobs, self._refusals = workspace.jobs, refusals
        if account := workspace.account:
            self._spenders.append(Spender(account, self._jobs, unpriced=teacher.unpriced_model()))
        if (budget := teacher.step_budget()) != Budget():
            file = workspace.scratch / f"spent-{self._cache.folder.name}.json"
            self.limit_by(Account(str(file), budget, "budget_"), self.total_paid())
        self._under_way: WeakValueDictionary[str, asyncio.Lock] = WeakValueDictionary()
        self._slots = asyncio.Semaphore(teacher.slots)
        self._exits = AsyncExitStack()
        self._starting = asyncio.Lock()
        self._engine: Engine | None = None
        self._failure: UserError | None = None

    async def __aenter__(self) -> Self:
        self._exits.callback(self._cache.close)
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._exits.aclose()

    def paid(self) -> dict[str, Counter[str]]:
        """Return the tokens and dollars that the teacher has billed this step, by role."""
        return self._cache.paid()

    def total_paid(self) -> Amount:
        """Return the sum of `paid` over the roles."""
        paid = sum(self.paid().values(), Counter[str]())
        return Amount(paid["prompt_tokens"] + paid["completion_tokens"], paid["usd"])

    def limit_by(self, account: Account, paid: Amount) -> None:
        """Hold the requests to an account of this step, which has `paid` so far. Call it first."""
        self._spenders.append(Spender(account, self._jobs, paid))

    async def ask(self, request: Request, *item: Any) -> Completion:
        """Return the response to `request`, from the cache if possible.

        `item` is any further values, such as a sample id, that distinguish otherwise identical
        requests. It is part of the cache key, from which the sampling seed is derived.

        A text is first moved to a token boundary, so the key is that of what the model really sees.
        """
        if not (request.text and self._encoder):
            return await self._ask(request, item)
        sent = on_boundary(request, self._encoder)
        completion = await self._ask(sent, item)
        return replace(completion, text=as_continuation(completion.text, sent.text, request.text))

    @cached_property
    def _encoder(self) -> Encoder | None:
        return self.teacher.encoder()

    async def _ask(self, request: Request, item: tuple[Any, ...]) -> Completion:
        messages = [(message["role"], message["content"]) for message in request.messages]
        key = digest(messages, request.text, keyed_fields(request.sampling), request.stop, item)
        if request.wants_chances:
            key = digest(key, "chances")
        if request.checkpoint:
            key = digest(key, request.checkpoint)
        if cached := self._cache.get(key):
            return cached
        # The lock keeps two equal requests from both being paid for.
        async with self._under_way.setdefault(key, asyncio.Lock()), self._slots:
            try:
                return await self._send(replace(request, seed=int(key[:8], 16) >> 1, key=key))
            except UserError as error:
                # An invalid API key or a spent budget also applies to every waiting request.
                self._failure = self._failure or error
                raise

    async def _send(self, request: Request) -> Completion:
        self._raise_failure()
        request = self.teacher.prepared(request)
        engine = self._engine or await self._start()
        # An identical request or an earlier run's batch may have finished while this one waited.
        if cached := self._cache.get(request.key):
            return cached
        completion = await engine(request)
        if request.lacks_chances(completion):
            self._cache.add_loss(request, (completion.prompt_tokens, completion.completion_tokens))
            raise UserError(NO_CHANCES)
        stored = self._cache.add(request, completion)
        Progress.count_response()
        return stored

    async def _start(self) -> Engine:
        """Start the engine on the first cache miss, so that a fully cached step loads no model."""
        async with self._starting:
            self._raise_failure()
            if not self._engine:
                meter = Meter(self.teacher.charge, self._spenders, self._refusals)
                self._exits.callback(meter.close)
                starting = self.teacher.connect(Connection(meter, self._cache, self._jobs))
                self._engine = await self._exits.enter_async_context(starting)
            return self._engine

    def _raise_failure(self) -> None:
        if self._failure:
            raise type(self._failure)(*self._failure.args)
