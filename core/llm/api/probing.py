"""Finding out whether a server that fails on one prompt, without saying why, fails on all.

Providers keep adding filters with new error codes. A harmless prompt with the same parameters tells
such a refusal from a wrong setting, even when the refused request is the only one that is left.
"""

import asyncio
import uuid
from dataclasses import replace

from core.llm.api.dialect import Unexplained
from core.llm.cache import ResponseCache
from core.llm.messages import Completion, Request, Sampling
from core.llm.teacher import Engine
from core.system.hashing import digest

_HARMLESS = "Reply with the word OK."


class Prober:
    """Wraps an engine, so that a prompt which fails alone costs its example and not the run."""

    def __init__(self, engine: Engine, cache: ResponseCache) -> None:
        self._engine, self._cache = engine, cache
        self._lock, self._probes = asyncio.Lock(), 0
        self._passed: tuple[int, Sampling] | None = None  # the last probe's number and parameters
        self._failed = False

    async def complete(self, request: Request) -> Completion:
        """Return the response, or a refusal if the server fails on this prompt alone."""
        try:
            return await self._engine(request)
        except Unexplained as error:
            if not await self._answers_others(request):
                raise
            return error.dropping()

    async def _answers_others(self, request: Request) -> bool:
        """Send a harmless request, unless one like it has been sent since `request` failed."""
        earlier = self._probes  # These prove nothing, since the key may just have been revoked.
        async with self._lock:
            if self._failed:
                return False
            if self._passed and self._passed[0] > earlier and self._passed[1] == request.sampling:
                return True
            self._probes += 1
            try:
                self._cache.add(probe := _harmless(request), await self._engine(probe))
            except Unexplained:
                self._failed = True
                return False
            self._passed = self._probes, request.sampling
            return True


def _harmless(request: Request) -> Request:
    """Return a request of the same form, with other texts and a key that is never asked again."""
    messages = tuple(message | {"content": _HARMLESS} for message in request.messages)
    key = digest(uuid.uuid4().hex)
    return replace(request, messages=messages, text=request.text and _HARMLESS, key=key)
