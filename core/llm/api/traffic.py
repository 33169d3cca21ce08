"""Load balancing, failover and rate limits for API requests, and sharing those between jobs."""

import asyncio
import math
import time
import uuid
from collections.abc import AsyncIterator, Callable, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from core.system.console import warn

_REST_SECONDS = 15.0  # how long a failed server is avoided before one request tries it again
RECOUNT_SECONDS = 5.0
_SILENT_SECONDS = 60.0  # A job that has not touched its file for this long has ended.


@dataclass
class Server:
    """One API server, with its current load and health."""

    url: str
    proxy: str | None
    busy: int = 0  # requests in flight
    resting_until: float = 0.0  # the `time.monotonic()` until which it is avoided; 0 if healthy


class Servers:
    """A pool of servers of the same model, which balances the load and avoids failed servers."""

    def __init__(self, servers: Sequence[Server]) -> None:
        self._servers = servers

    @contextmanager
    def least_busy(self) -> Iterator[Server]:
        """Reserve the least busy server that is healthy or due for a retry, for one request.

        If all the servers are resting after failures, use the one whose rest ends first.
        """
        now = time.monotonic()
        server = min(self._servers, key=lambda s: (max(s.resting_until, now), s.busy))
        if server.resting_until:
            server.resting_until = now + _REST_SECONDS
        server.busy += 1
        try:
            yield server
        finally:
            server.busy -= 1

    def rest(self, server: Server, trouble: str) -> bool:
        """Avoid a failed server for a while, and return whether another server is healthy."""
        was_healthy, server.resting_until = (
            not server.resting_until,
            time.monotonic() + _REST_SECONDS,
        )
        any_healthy = any(not other.resting_until for other in self._servers)
        if was_healthy and any_healthy:
            warn(f"{server.url} failed, so the other servers take its requests for now: {trouble}")
        return any_healthy


class RateLimiter:
    """Spaces requests evenly, since providers also enforce per-minute limits over shorter spans."""

    def __init__(self, per_minute: float | None) -> None:
        self.jobs = 1  # the number of jobs that share the rate
        self._seconds_each = 60 / per_minute if per_minute else 0.0
        self._free_at = 0.0
        self._lock = asyncio.Lock()

    async def wait(self, amount: int = 1) -> None:
        """Wait until the rate allows another request, then use `amount` units (such as tokens)."""
        if self._seconds_each:
            async with self._lock:
                await asyncio.sleep(self._free_at - time.monotonic())
                self._free_at = time.monotonic() + amount * self._seconds_each * self.jobs


class Throttle:
    """Limits the requests in flight, and lowers that limit while a server reports a rate limit.

    As in TCP, the limit is halved at a refusal, and grows by one for each round of successes.
    """

    def __init__(self, most: int) -> None:
        self._most, self._limit, self._in_flight = most, math.inf, 0
        self._halvings = 0
        self._turn, self._changed = asyncio.Lock(), asyncio.Event()
        self.refusals_in_a_row = 0  # counted in rounds: requests in flight together count once
        self._refused_since: float | None = None

    def set_most(self, most: int) -> None:
        """Change the number of requests in flight that the limit never exceeds."""
        self._most = most
        self._changed.set()

    @asynccontextmanager
    async def slot(self) -> AsyncIterator[int]:
        """Wait for room for one request. Yields the ticket that `slow_down` takes."""
        async with self._turn:
            while self._in_flight + 1 > min(self._most, self._limit):
                self._changed.clear()
                await self._changed.wait()
            self._in_flight += 1
        try:
            yield self._halvings
        finally:
            self._in_flight -= 1
            self._changed.set()

    def speed_up(self) -> None:
        """Note a success."""
        self._limit += 1 / self._limit
        self.refusals_in_a_row, self._refused_since = 0, None

    def slow_down(self, ticket: int) -> float:
        """Note a refusal. Return for how many seconds there has been no success."""
        if ticket == self._halvings:  # The request was sent after the last halving.
            self._limit = max(1, min(self._in_flight, self._limit) / 2)
            self._halvings += 1
            self.refusals_in_a_row += 1
        self._refused_since = self._refused_since or time.monotonic()
        return time.monotonic() - self._refused_since


@contextmanager
def counting_peers(folder: Path, on_count: Callable[[int], None]) -> Iterator[None]:
    """Join the jobs in `folder`, and regularly call `on_count` with the number of them all.

    Each job keeps touching a file of its own there. This covers the tasks of an array, the arms of
    an experiment and the jobs of a sweep, on any node.
    """
    own = folder / uuid.uuid4().hex
    timer: asyncio.TimerHandle

    def count() -> None:
        nonlocal timer
        timer = asyncio.get_running_loop().call_later(RECOUNT_SECONDS, count)
        own.touch()
        # Compare with the file system's clock, because those of the nodes may differ.
        now, alive = own.stat().st_mtime, 0
        for file in folder.iterdir():
            with suppress(FileNotFoundError):
                if now - file.stat().st_mtime < _SILENT_SECONDS:
                    alive += 1
                else:
                    file.unlink()
        on_count(max(1, alive))

    folder.mkdir(parents=True, exist_ok=True)
    try:
        count()
        yield
    finally:
        timer.cancel()
        own.unlink(missing_ok=True)
