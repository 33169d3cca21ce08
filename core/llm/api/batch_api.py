"""The HTTP calls of OpenAI's batch API: upload a file, create a batch, and read its results."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any
from urllib.parse import quote

from core.errors import UserError
from core.llm.api import protocol
from core.llm.api.calls import backoff
from core.llm.api.dialect import Dialect, TransientError
from core.llm.api.failures import Failure, classify
from core.llm.api.settings import ApiSettings
from core.llm.api.traffic import endpoint, proxy_for

Batch = dict[str, Any]  # the provider's description of a batch
QUEUE_IS_FULL = "token_limit_exceeded"  # the code for too many tokens in the account's batches


def status_of(batch: Batch) -> str:
    """Return a batch's status in lower case. Azure's may begin with a capital."""
    return str(batch.get("status")).lower()


class NotFound(UserError):
    """The server has no such file, batch or path."""


class NotSubmitted(UserError):
    """The server has refused a batch, so it is certain that the batch does not exist."""


class BatchApi:
    """A client for one server's `/files` and `/batches`. Only `create` is ever billed."""

    def __init__(self, teacher: ApiSettings, session: Any, dialect: Dialect) -> None:
        self._teacher, self._session, self._dialect = teacher, session, dialect
        self._failing_since = 0.0

    async def upload(self, lines: bytes) -> str:
        """Upload a batch's input, and return the file's id once the server has processed it."""
        import aiohttp

        def form() -> Any:
            data = aiohttp.FormData({"purpose": "batch"})
            data.add_field("file", lines, filename="batch.jsonl", content_type="application/json")
            return data

        file = await self._object("POST", "/files", form)
        while file.get("status") in ("pending", "running"):  # Azure
            await asyncio.sleep(min(1, self._teacher.poll_seconds))
            file = await self._object("GET", f"/files/{quote(file['id'])}")
        return str(file["id"])

    async def create(self, input_file_id: str, path: str) -> Batch:
        """Submit a batch. If no answer comes, look whether it arrived before trying again."""
        body = {
            "input_file_id": input_file_id,
            "endpoint": f"{self._teacher.quirks.batch_prefix}{path}",
            "completion_window": "24h",
        }
        failures = 0
        while True:
            try:
                return _described(await self._once("POST", "/batches", json=body))
            except UserError as refusal:
                raise NotSubmitted(*refusal.args) from None
            except TransientError as error:
                if QUEUE_IS_FULL in error.trouble:  # Azure says so at once, and OpenAI later.
                    return {"id": "", "status": "failed", "errors": error.trouble}
                await self._wait_after(error, failures := failures + 1)
            await asyncio.sleep(self._teacher.poll_seconds)
            if batch := await self.find(input_file_id):
                return batch

    async def find(self, input_file_id: str) -> Batch | None:
        """Return the account's batch that was made from this file, or None if there is none."""
        after: dict[str, str] = {}
        while True:
            page = await self._call("GET", "/batches", _page, params={"limit": "100", **after})
            for batch in page["data"]:
                if batch.get("input_file_id") == input_file_id:
                    return dict(batch)
            if not (page.get("has_more") and page["data"]):
                return None
            after = {"after": page["data"][-1]["id"]}

    async def get(self, batch_id: str) -> Batch:
        """Return the present state of a batch."""
        return await self._object("GET", f"/batches/{quote(batch_id)}")

    async def results(self, batch: Batch) -> dict[str, Any]:
        """Return the lines of a finished batch's output and error files, by their `custom_id`."""
        lines: dict[str, Any] = {}
        for file_id in filter(None, map(batch.get, ("error_file_id", "output_file_id"))):
            lines |= await self._call("GET", f"/files/{quote(file_id)}/content", _lines)
        if not lines and status_of(batch) == "completed":
            raise UserError(
                f"The batch {batch['id']} is complete, but the server gives no results for it.\n"
                "The same command asks for them again."
            )
        return lines

    async def delete(self, file_id: str) -> None:
        """Try to delete an uploaded file, since an account may hold only so many."""
        with suppress(TransientError, UserError):
            await self._once("DELETE", f"/files/{quote(file_id)}")

    async def _object(self, method: str, path: str, form: Callable[[], Any] | None = None) -> Batch:
        described: Batch = await self._call(method, path, _described, form)
        return described

    async def _call(
        self,
        method: str,
        path: str,
        parse: Callable[[bytes], Any],
        form: Callable[[], Any] | None = None,
        **options: Any,
    ) -> Any:
        """Make a call that does no harm if it arrives twice, retrying transient errors."""
        failures = 0
        while True:
            try:
                return parse(await self._once(method, path, data=form and form(), **options))
            except TransientError as error:
                await self._wait_after(error, failures := failures + 1)

    async def _wait_after(self, error: TransientError, failures: int) -> None:
        teacher = self._teacher
        self._failing_since = time.monotonic() if failures == 1 else self._failing_since
        is_patient = time.monotonic() - self._failing_since < 3600 * teacher.rate_limit_hours
        if not (is_patient if error.rate_limited else failures <= teacher.retries):
            raise UserError(
                f"The batch API of {teacher.urls[0]} failed: {teacher.quote(error.trouble)}\n"
                "When it is back, the same command collects the batches that were submitted."
            )
        await asyncio.sleep(max(error.retry_after, backoff(teacher, failures)))

    async def _once(self, method: str, path: str, **options: Any) -> bytes:
        import aiohttp

        base = self._teacher.urls[0]
        try:
            options |= {
                "proxy": proxy_for(base),
                "allow_redirects": self._teacher.follows_redirects,
            }
            async with self._session.request(method, endpoint(base, path), **options) as got:
                content: bytes = await got.read()
        except (aiohttp.ClientError, TimeoutError) as error:
            raise TransientError(str(error) or type(error).__name__) from None
        if got.status < 300:
            return content
        trouble = f"{got.status} {content.decode(errors='replace')}"
        failure = classify(got.status, trouble)
        if failure in (Failure.TRANSIENT, Failure.RATE_LIMITED) or QUEUE_IS_FULL in trouble:
            raise TransientError(trouble, rate_limited=failure is Failure.RATE_LIMITED)
        if got.status in (404, 405):
            raise NotFound(
                f"{base} has no {path}.\nIf it has no batch API, set the teacher's batch=false."
            )
        raise self._dialect.refusal(got.status, trouble)


def _with(field: str, kind: type, content: bytes) -> dict[str, Any]:
    """Parse a JSON object that must have `field`. Raise TransientError if it is anything else."""
    with suppress(ValueError):
        answer = protocol.parsed(content)
        if isinstance(answer, dict) and isinstance(answer.get(field), kind):
            return answer
    raise TransientError(f"its answer has no {field}: {content.decode(errors='replace')}")


def _described(content: bytes) -> Batch:
    return _with("id", str, content)


def _page(content: bytes) -> dict[str, Any]:
    return _with("data", list, content)


def _lines(content: bytes) -> dict[str, Any]:
    lines = (_with("custom_id", str, line) for line in content.splitlines() if line.strip())
    return {line["custom_id"]: line for line in lines}
