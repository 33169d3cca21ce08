"""Sending one request to an OpenAI-compatible API, with rate limits, retries and failover.

This uses aiohttp. Even at its fastest, the `openai` client takes 1.2 ms of CPU time for a request
where aiohttp takes 0.3 ms, which would halve our requests per second (see `perf.requests`).
"""

import asyncio
import email.utils
import random
import time
import uuid
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import count
from typing import Any

from core.errors import UserError
from core.llm.api.dialect import Dialect, TransientError, Unexplained
from core.llm.api.reaching import endpoint, proxy_for
from core.llm.api.settings import ApiSettings
from core.llm.api.traffic import RateLimiter, Server, Servers, Throttle
from core.llm.cache import ResponseCache
from core.llm.messages import Completion, Request, Sampling
from core.llm.metering import Bill
from core.llm.teacher import Connection, Engine
from core.system.console import warn_once
from core.system.hashing import digest

_LONGEST_BACKOFF_SECONDS = 60
_EMPTY_REPLY_RETRIES = 2  # Each retry is billed, and some prompts always get an empty response.
_HARMLESS = "Reply with the word OK."


class ApiCaller:
    """Sends the requests of an `ApiTeacher`. Its `complete` method is that teacher's engine."""

    def __init__(
        self, teacher: ApiSettings, session: Any, dialect: Dialect, connection: Connection
    ) -> None:
        self._teacher, self._session, self._dialect = teacher, session, dialect
        self._meter, self._cache = connection.meter, connection.cache
        self._servers = Servers([Server(url, proxy_for(url)) for url in teacher.urls])
        self._requests = RateLimiter(teacher.requests_per_minute)
        self._tokens = RateLimiter(teacher.tokens_per_minute)
        self._throttle, self._redirects = Throttle(teacher.concurrency), teacher.follows_redirects

    def share(self, jobs: int) -> None:
        """Use only this job's part of the rate limits and the concurrency, as one of `jobs`."""
        self._requests.jobs = self._tokens.jobs = jobs
        self._throttle.set_most(max(1, self._teacher.concurrency // jobs))

    async def complete(self, request: Request) -> Completion:
        """Return the response to `request`, retrying an empty chat response."""
        completion = await self._post(request)
        for _ in range(_EMPTY_REPLY_RETRIES):
            if completion.text.strip() or completion.finish != "stop" or not request.messages:
                break
            self._lose(request, (completion.prompt_tokens, completion.completion_tokens))
            completion = await self._post(request)
        return completion

    def _lose(self, request: Request, tokens: tuple[int, int] | None) -> None:
        if self._cache:
            self._cache.add_loss(request, tokens)

    async def _post(self, request: Request) -> Completion:
        """Send `request`, retrying transient errors with exponential backoff and jitter."""
        teacher, failures = self._teacher, 0
        for attempt in count(1):
            # The slot is kept while waiting, so that no other request hurries into it.
            async with self._throttle.slot() as ticket:
                await self._tokens.wait(request.likely_prompt_tokens + request.sampling.max_tokens)
                await self._requests.wait()
                try:
                    async with self._meter.reserving(request) as bill:
                        with self._servers.least_busy() as server:
                            if completion := await self._try(request, server, bill):
                                self._throttle.speed_up()
                                return completion
                    continue
                except TransientError as failed:
                    error, trouble = failed, teacher.quote(failed.trouble)
                # Failing over does not count as a retry until every server has had an attempt.
                if self._servers.rest(server, trouble) and attempt < len(teacher.urls):
                    continue
                if error.rate_limited:
                    self._slow_down(ticket, server, trouble)
                elif (failures := failures + 1) > teacher.retries:
                    break
                tries = self._throttle.refusals_in_a_row if error.rate_limited else failures
                await asyncio.sleep(max(error.retry_after, backoff(teacher, tries)))
        raise (Unexplained if error.answered else UserError)(
            f"{server.url} failed, as did {attempt - 1} tries before: {trouble}\n"
            "When it is back, the same command resumes from here."
        )

    def _slow_down(self, ticket: int, server: Server, trouble: str) -> None:
        hours = self._teacher.rate_limit_hours
        if self._throttle.slow_down(ticket) >= 3600 * hours:
            raise UserError(
                f"{server.url} has refused every request for {hours:g} hours: {trouble}\n"
                "Check the server and the account's limits. The same command resumes from here."
            )
        warn_once(f"{server.url} is overloaded or reports a rate limit, so requests slow down")

    async def _try(self, request: Request, server: Server, bill: Bill) -> Completion | None:
        """Make one attempt. Return None if the server wants the request in another form."""
        import aiohttp

        path, body = self._dialect.encode(request)
        url = endpoint(server.url, path)
        try:
            async with self._session.post(
                url, json=body, proxy=server.proxy, allow_redirects=self._redirects
            ) as answer:
                content = await answer.read()
        except (aiohttp.ClientError, TimeoutError, ValueError) as error:
            if isinstance(error, aiohttp.ClientConnectorError):  # Nothing was sent.
                bill.tokens = 0, 0
            raise TransientError(str(error) or type(error).__name__) from None
        completion, asked = None, retry_after(answer.headers)
        try:
            completion = self._dialect.decode(request, body, answer.status, content, bill, asked)
        finally:
            self._lose(request, bill.lost_beside(completion))
        server.resting_until = 0
        return completion


class Prober:
    """Wraps an engine, so that a prompt which fails alone costs its example and not the run.

    Providers keep adding filters with new error codes. A harmless prompt with the same parameters
    tells such a refusal from a wrong setting, even when the refused request is the only one left.
    """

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


def backoff(teacher: ApiSettings, failures: int) -> float:
    """Return the seconds to wait after this many failures in a row, with jitter."""
    seconds: float = teacher.backoff_seconds * 2 ** min(failures - 1, 20)
    return min(seconds, _LONGEST_BACKOFF_SECONDS) * random.uniform(0.5, 1)


def retry_after(headers: Mapping[str, str]) -> float:
    """Return the seconds to wait according to Retry-After-Ms or Retry-After (seconds or a date)."""
    seconds, header = 0.0, headers.get("Retry-After", "")
    with suppress(ValueError):
        seconds = email.utils.parsedate_to_datetime(header).timestamp() - time.time()
    with suppress(ValueError):
        seconds = float(header)
    with suppress(ValueError):
        seconds = float(headers.get("Retry-After-Ms", "")) / 1000
    return seconds if seconds > 0 else 0.0
