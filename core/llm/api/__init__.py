"""The `api` teacher, which sends requests to any server with an OpenAI-compatible API."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from typing import Any

from core.errors import UserError
from core.llm.api.batches import MOST_REQUESTS, BatchQueue
from core.llm.api.calls import ApiCaller, Prober
from core.llm.api.dialect import Dialect
from core.llm.api.providers import NEUTRAL_SAMPLING
from core.llm.api.reaching import listing_of, ssl_context
from core.llm.api.settings import ApiSettings
from core.llm.api.traffic import counting_peers
from core.llm.messages import Completion, Request
from core.llm.metering import Meter
from core.llm.teacher import Connection, Engine
from core.system.console import warn
from core.system.hashing import digest


@dataclass(frozen=True, kw_only=True)
class ApiTeacher(ApiSettings):
    """A model behind an OpenAI-compatible API, such as OpenAI's own or `vllm serve`."""

    @property
    def slots(self) -> int:
        return MOST_REQUESTS if self.batch else self.concurrency

    def prepared(self, request: Request) -> Request:
        request = super().prepared(request)
        self._check_top_k(request.sampling.top_k)
        return request

    def check(self) -> None:
        headers = self.http_headers()
        self._check_top_k(self.top_k)
        if self.quirks.domain and not (self.key() or self.headers):
            raise self._no_key()
        # Some servers do not list models, or not for this key. So most refusals prove nothing, and
        # the first real request will show whether the server works.
        listings = {url: listing_of(url, headers) for url in self.urls}
        if not self.key() and not self.headers and any(a.status == 401 for a in listings.values()):
            raise self._no_key()
        silent = [f"{url}: {answer.text}" for url, answer in listings.items() if not answer.status]
        if len(silent) == len(listings):
            raise UserError(
                f"No server answers at {silent[0]}.\nStart it, or correct the teacher's base_url."
            )
        for failure in silent:
            warn(f"no server answers at {failure}. The others take its requests until it does")

    def start(self) -> AbstractAsyncContextManager[Engine]:
        return self.connect(Connection(Meter(self.charge, [])))

    @asynccontextmanager
    async def connect(self, connection: Connection) -> AsyncIterator[Engine]:
        """Open the HTTP session. Every attempt at a request is metered, as each may be billed."""
        import aiohttp

        cache, defaults = connection.cache, await asyncio.to_thread(self._neutral_sampling)
        dialect = Dialect(self, defaults, cache.served_as() if cache else "")
        async with AsyncExitStack() as stack:
            session = await stack.enter_async_context(
                aiohttp.ClientSession(
                    connector=aiohttp.TCPConnector(limit=0, ssl=ssl_context()),
                    headers=self.http_headers(),
                    timeout=aiohttp.ClientTimeout(self.timeout_seconds),
                )
            )
            caller = ApiCaller(self, session, dialect, connection)
            if not cache:
                yield caller.complete
                return
            peers = cache.folder.with_name("clients") / digest(self.urls, self.model)[:20]
            stack.enter_context(
                counting_peers(peers, lambda count: caller.share(max(count, connection.jobs)))
            )
            batches = await stack.enter_async_context(
                BatchQueue(self, dialect, connection.meter, cache)
            )

            async def complete(request: Request) -> Completion:
                # Even without `batch`, a request that an earlier run submitted is not sent again.
                if self.batch or batches.has_submitted(request):
                    return await batches.complete(request) or await caller.complete(request)
                return await caller.complete(request)

            yield Prober(complete, cache).complete

    def _neutral_sampling(self) -> dict[str, Any]:
        """Return the parameters that switch off any sampling defaults of the server."""
        listings = (listing_of(url, self.http_headers()).models for url in self.urls)
        owners = [entry.get("owned_by") for entry in next(filter(None, listings), {}).values()]
        return next((own for owner, own in NEUTRAL_SAMPLING.items() if owner in owners), {})

    def _check_top_k(self, top_k: int | None) -> None:
        if top_k and not self.quirks.has_top_k:
            raise UserError(f"The API of {self.provider_name} has no top_k.\nRemove that setting.")

    def _no_key(self) -> UserError:
        return UserError(f"{self.model} needs a key.\nPut it in the variable {self.api_key_env}.")
