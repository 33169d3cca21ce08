"""Gathering a step's requests into batches for the batch API, and collecting the responses.

A batch goes through these stages, and a run that is killed at any of them can be resumed:

1. Its maximum cost is reserved in the budgets, and its input file is uploaded.
2. Its record (`BatchFile`) is saved, and only then is it submitted.
3. When it has ended, its responses go into the response cache, and its bill into the budgets.
4. Its record is deleted.
"""

import asyncio
import math
import time
from collections.abc import Coroutine
from typing import Any, Self

from core.errors import UserError
from core.llm.api.batch_api import Batch, BatchApi, BatchFile, NotFound, NotSubmitted, ResultReader
from core.llm.api.dialect import Dialect
from core.llm.api.settings import ApiSettings
from core.llm.cache import ResponseCache
from core.llm.messages import Completion, Request
from core.llm.metering import Bill, Meter
from core.system.console import say, warn_once
from core.system.files import json_line
from core.system.streams import cancel

MOST_REQUESTS, _MOST_BYTES = 50_000, 190_000_000  # OpenAI's limits for one batch
_QUIET_SECONDS = 1.0  # A batch is made once no new request has come for this long.
_RENEWAL_SECONDS = 20.0  # Other jobs take a reservation that is 30 seconds old for a dead one's.
_ENDED = ("completed", "failed", "expired", "cancelled")
# Batches do not shrink below this many prompt tokens. The smallest queues hold a little more, so a
# queue that is still full has other programs' batches in it.
FEWEST_TOKENS = 20_000
_SMALLEST_FRACTION = 0.1


class BatchSizes:
    """The limits on one step's batches. `patience_hours` is how long the queue may stay full."""

    def __init__(self, patience_hours: float) -> None:
        self.most_tokens = math.inf  # in all running batches together
        self._patience_hours, self._largest = patience_hours, 0
        self._full_since: float | None = None

    def fewest_of(self, waiting: int) -> int:
        """Return how many of `waiting` requests the budget must cover to be worth a batch.

        Otherwise the last of a budget would go on ever smaller batches, which may each take a day.
        """
        return min(waiting, max(1, math.ceil(_SMALLEST_FRACTION * self._largest)))

    def note_accepted(self, requests: int) -> None:
        """Note a batch that the account's queue had room for."""
        self.most_tokens *= 2
        self._largest, self._full_since = max(self._largest, requests), None

    def note_full_queue(self, running_tokens: int, *, alone: bool) -> UserError | None:
        """Note a batch that did not fit. Return an error if it is time to give up.

        `alone` means that the step has no other batch, whose end would make room.
        """
        warn_once("the account's batch queue is full, so the batches get smaller")
        self.most_tokens = max(FEWEST_TOKENS, running_tokens / 2)
        if not alone or running_tokens > FEWEST_TOKENS:
            return None
        self._full_since = self._full_since or time.monotonic()
        if time.monotonic() - self._full_since < 3600 * self._patience_hours:
            return None
        return UserError(
            f"The account's batch queue has been full for {self._patience_hours:g} hours.\n"
            "Once its other batches have ended, the same command resumes from here."
        )


class BatchQueue:
    """Answers requests through batches, including those that an earlier run left running."""

    def __init__(
        self, teacher: ApiSettings, dialect: Dialect, meter: Meter, cache: ResponseCache
    ) -> None:
        self._teacher, self._api, self._dialect = teacher, BatchApi(teacher, dialect), dialect
        self._meter, self._cache = meter, cache
        self._earlier = {key: one for one in BatchFile.all_in(cache.folder) for key in one.requests}
        self._wanted: dict[str, asyncio.Future[Completion | None]] = {}
        self._queue: dict[str, Request] = {}  # the wanted requests that are in no batch yet
        self._running: dict[str, BatchFile] = {}
        self._reader = ResultReader(teacher, dialect)
        self._sizes = BatchSizes(teacher.rate_limit_hours)
        self._tasks: set[asyncio.Task[None]] = set()
        self._submitting: asyncio.Task[None] | None = None

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await cancel([*self._tasks])
        await self._api.close()
        if self._running:
            say(f"{len(self._running)} submitted batches go on. The same command collects them.")

    def has_submitted(self, request: Request) -> bool:
        """Return whether `request` is in a batch that an earlier run did not collect."""
        return request.key in self._earlier

    async def complete(self, request: Request) -> Completion | None:
        """Return the response. Without `batch`, return None if the earlier batch has none."""
        if not (response := self._wanted.get(request.key)):
            response = self._wanted[request.key] = asyncio.Future()
            if not (earlier := self._earlier.get(request.key)):
                self._enqueue(request)
            elif earlier.name not in self._running:
                self._running[earlier.name] = earlier
                self._meter.renew(earlier.name, [*earlier.requests.values()])
                self._start(self._follow(earlier))
        return await asyncio.shield(response)

    def _enqueue(self, request: Request) -> None:
        self._queue[request.key] = request
        if not self._submitting or self._submitting.done():
            self._submitting = self._start(self._submit_all())

    async def _submit_all(self) -> None:
        while self._queue:
            waiting = 0
            while waiting != (waiting := len(self._queue)):
                await asyncio.sleep(min(_QUIET_SECONDS, self._teacher.poll_seconds))
            if self._queue and not await self._submit_one():
                await asyncio.sleep(self._teacher.poll_seconds)

    async def _submit_one(self) -> bool:
        """Submit as many queued requests as the limits allow. Return False if that is none."""
        record, (path, lines) = BatchFile.new(self._cache.folder), self._lines_that_fit()
        fitting = [self._queue[key] for key in lines]
        fewest, can_wait = self._sizes.fewest_of(len(fitting)), bool(self._running)
        if not (fitting and (count := self._meter.hold(record.name, fitting, fewest, can_wait))):
            return False
        for request in fitting[:count]:
            record.requests[request.key] = self._queue.pop(request.key)
            body = self._dialect.encode(request)[1]
            record.bodies[request.key] = {k: body[k] for k in body.keys() - {"messages", "prompt"}}
        try:
            record.input_file_id = await self._api.upload(b"".join([*lines.values()][:count]))
        except BaseException:
            self._meter.settle(record.name, [])
            raise
        record.save()
        self._running[record.name] = record
        self._start(self._follow(record, path))
        return True

    def _lines_that_fit(self) -> tuple[str, dict[str, bytes]]:
        """Return a URL path, and the input lines of the first queued requests for that path."""
        path = self._dialect.encode(next(iter(self._queue.values())))[0]
        lines, size, tokens = dict[str, bytes](), 0, self._running_tokens()
        for key, request in self._queue.items():
            own_path, body = self._dialect.encode(request)
            if own_path == path:
                line = {"custom_id": key, "method": "POST", "url": f"/v1{path}", "body": body}
                size += len(encoded := json_line(line))
                tokens += request.likely_prompt_tokens
                if (lines or self._running) and (
                    size > _MOST_BYTES or tokens > self._sizes.most_tokens
                ):
                    break
                lines[key] = encoded
        return path, lines

    def _running_tokens(self) -> int:
        requests = (one for record in self._running.values() for one in record.requests.values())
        return sum(request.likely_prompt_tokens for request in requests)

    async def _follow(self, record: BatchFile, path: str = "") -> None:
        """Wait for a batch to end, and collect it. With a URL `path`, submit it first."""
        try:
            batch = await self._batch_of(record, path)
            while batch.status not in _ENDED:
                await self._wait(record)
                batch = await self._api.get(record.batch_id)
            lines = await self._api.results(batch)
        except NotSubmitted:
            self._forget(record, [])
            await self._api.delete(record.input_file_id)
            raise
        except NotFound as error:
            raise UserError(
                f"{str(error).splitlines()[0]} A batch may have been submitted with another key "
                f"or base_url.\nUse those, or remove {record.path} to send its requests again."
            ) from None
        giving_up = None
        if batch.found_no_room:
            alone = len(self._running) == 1
            giving_up = self._sizes.note_full_queue(self._running_tokens(), alone=alone)
            await self._wait(record)
        else:
            self._sizes.note_accepted(len(record.requests))
        await self._api.delete(record.input_file_id)  # first, as the step may end with `_collect`
        self._collect(record, batch, lines, giving_up)

    async def _wait(self, record: BatchFile) -> None:
        """Sleep for `poll_seconds`, while showing other jobs that the reservation is alive."""
        naps = math.ceil(self._teacher.poll_seconds / _RENEWAL_SECONDS)
        for _ in range(naps):
            await asyncio.sleep(self._teacher.poll_seconds / naps)
            self._meter.renew(record.name, [*record.requests.values()])

    async def _batch_of(self, record: BatchFile, path: str) -> Batch:
        if record.batch_id:
            return await self._api.get(record.batch_id)
        if path:
            batch = await self._api.create(record.input_file_id, path)
        else:  # The earlier run was killed while submitting, so its call may still be under way.
            await self._wait(record)
            batch = await self._api.find(record.input_file_id) or Batch("", "expired")
        if batch.id:
            record.batch_id = batch.id
            record.save()
            say(f"Waiting for the batch {record.batch_id} of {len(record.requests):,} requests")
        return batch

    def _collect(
        self, record: BatchFile, batch: Batch, lines: dict[str, Any], giving_up: UserError | None
    ) -> None:
        """Cache a finished batch's responses, settle its bill, and queue what is still wanted."""
        completions, bills, unexplained, refusal = self._reader.read(record, batch, lines)
        answered = {
            key: self._cache.add(record.requests[key], completion, batched=True)
            for key, completion in completions.items()
        }
        for request, bill in bills:
            lost = bill.lost_beside(completions.get(request.key))
            self._cache.add_loss(request, lost, record.name)
        self._cache.sync()
        self._forget(record, bills)
        refusal = refusal or giving_up
        for key, request in record.requests.items():
            self._earlier.pop(key, None)
            if key in self._wanted and (key in answered or not self._teacher.batch):
                self._wanted.pop(key).set_result(answered.get(key))
            elif key in self._wanted and key in unexplained:
                self._wanted.pop(key).set_exception(unexplained[key])
            elif key in self._wanted and not refusal:
                self._enqueue(request)
        if refusal and self._teacher.batch:
            raise refusal

    def _forget(self, record: BatchFile, bills: list[tuple[Request, Bill]]) -> None:
        self._meter.settle(record.name, bills)
        record.path.unlink(missing_ok=True)
        del self._running[record.name]

    def _start(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        """Run `work` in the background. If it fails, so does every request that is waiting."""

        def ended(task: asyncio.Task[None]) -> None:
            self._tasks.discard(task)
            if not task.cancelled() and (error := task.exception()):
                self._queue.clear()
                while self._wanted:
                    self._wanted.popitem()[1].set_exception(error)

        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(ended)
        return task
