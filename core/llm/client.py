"""Sending requests to a teacher through the response cache, concurrency limit and budgets."""

import asyncio
from contextlib import AsyncExitStack
from dataclasses import replace
from typing import Any, Self

from core.errors import UserError
from core.llm.cache import ResponseCache
from core.llm.messages import NO_CHANCES, Completion, Request
from core.llm.metering import Meter
from core.llm.teacher import Connection, Engine, Teacher
from core.pipeline.budget import Account, Amount, Budget, Spender
from core.pipeline.steps import Workspace
from core.schema.settings import keyed_fields
from core.system.console import Progress
from core.system.hashing import digest


class Client:
    """One step's connection to a teacher, used as an async context manager.

    A cached response is returned at once. Any other request waits for a concurrency slot and for
    room in the budgets, and its response is cached before it is returned.
    """

    def __init__(self, teacher: Teacher, workspace: Workspace) -> None:
        self.teacher, self._cache = teacher, ResponseCache(teacher, workspace)
        spenders = [Spender(workspace.account, workspace.jobs)] if workspace.account else []
        budget = Budget(tokens=teacher.budget_tokens, usd=teacher.dollar_budget())
        if budget != Budget():
            paid, file = self._cache.paid, f"spent-{self._cache.folder.name}.json"
            account = Account(str(workspace.scratch / file), budget, "budget_")
            at_least = Amount(sum(paid), teacher.cost(*paid))
            spenders.append(Spender(account, workspace.jobs, at_least))
        self._connection = Connection(Meter(teacher.cost, spenders), self._cache, workspace.jobs)
        self._slots = asyncio.Semaphore(teacher.slots)
        self._exits = AsyncExitStack()
        self._starting = asyncio.Lock()
        self._engine: Engine | None = None
        self._failure: UserError | None = None

    async def __aenter__(self) -> Self:
        self._exits.callback(self._cache.close)
        self._exits.callback(self._connection.meter.close)
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._exits.aclose()

    async def ask(self, request: Request, *item: Any) -> Completion:
        """Return the response to `request`, from the cache if possible.

        `item` is any further values, such as a sample id, that distinguish otherwise identical
        requests. It is part of the cache key, from which the sampling seed is derived.
        """
        messages = [(message["role"], message["content"]) for message in request.messages]
        key = digest(messages, request.text, keyed_fields(request.sampling), request.stop, item)
        if request.wants_chances:
            key = digest(key, "chances")
        if request.checkpoint:
            key = digest(key, request.checkpoint)
        if cached := self._cache.get(key):
            return cached
        async with self._slots:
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
            raise UserError(NO_CHANCES)
        stored = self._cache.add(request.key, completion)
        Progress.count_response()
        return stored

    async def _start(self) -> Engine:
        """Start the engine on the first cache miss, so that a fully cached step loads no model."""
        async with self._starting:
            self._raise_failure()
            if not self._engine:
                starting = self.teacher.connect(self._connection)
                self._engine = await self._exits.enter_async_context(starting)
            return self._engine

    def _raise_failure(self) -> None:
        if self._failure:
            raise type(self._failure)(*self._failure.args)
