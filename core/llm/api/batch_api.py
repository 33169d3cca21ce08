"""One batch of OpenAI's batch API: its record on disk, submitting it, and reading its results."""

import asyncio
import json
import time
import uuid
from collections import Counter
from collections.abc import Awaitable, Callable, Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeVar
from urllib.parse import parse_qsl, urlsplit

from core.errors import Stopped, UserError
from core.llm.api.calls import backoff, retry_after
from core.llm.api.dialect import Dialect, TransientError, Unexplained
from core.llm.api.failures import Failure, classify
from core.llm.api.reaching import httpx_options, set_headers
from core.llm.api.settings import ApiSettings
from core.llm.messages import NO_CHANCES, Completion, Request, Sampling
from core.llm.metering import Bill
from core.system.files import check_format, write_json

if TYPE_CHECKING:
    import openai

BATCH_FORMAT = 1
_QUEUE_IS_FULL = "token_limit_exceeded"  # the code for too many tokens in the account's batches

T = TypeVar("T")


@dataclass
class BatchFile:
    """A batch's requests, and the ids that the provider has given it so far.

    It lets a later run collect what this one submitted. It is saved in `batches/`, inside the
    teacher's response cache, before the batch is submitted, and deleted once that is collected.
    """

    path: Path
    requests: dict[str, Request]  # by their keys in the response cache
    bodies: dict[str, dict[str, Any]]  # what was sent for each, without the prompt
    input_file_id: str = ""
    batch_id: str = ""  # If this is empty, only the provider knows whether the batch exists.

    @classmethod
    def new(cls, cache: Path) -> Self:
        """Return an empty, unsaved record for the response cache in the folder `cache`."""
        return cls(cache / "batches" / f"{uuid.uuid4().hex}.json", {}, {})

    @classmethod
    def all_in(cls, cache: Path) -> Iterator[Self]:
        """Yield the records that other runs or jobs have saved."""
        for path in sorted(cache.glob("batches/*.json")):
            with suppress(FileNotFoundError):  # Its job has just collected it.
                yield cls._read(path)

    @property
    def name(self) -> str:
        """The name of the batch's reservation in a budget."""
        return f"batch-{self.path.stem}"

    def save(self) -> None:
        requests = [asdict(request) for request in self.requests.values()]
        ids = {"input_file_id": self.input_file_id, "batch_id": self.batch_id}
        write_json(
            self.path, {"format": BATCH_FORMAT, **ids, "requests": requests, "bodies": self.bodies}
        )

    @classmethod
    def _read(cls, path: Path) -> Self:
        try:
            saved = json.loads(path.read_bytes())
            check_format(saved["format"], BATCH_FORMAT, path)
            requests = {fields["key"]: _request(**fields) for fields in saved["requests"]}
            return cls(path, requests, saved["bodies"], saved["input_file_id"], saved["batch_id"])
        except (LookupError, TypeError, ValueError):
            raise UserError(
                f"The record of a submitted batch is damaged: {path}\n"
                "If you remove it, its requests are submitted and paid for again."
            ) from None


def _request(messages: Any, sampling: Any, stop: Any, **fields: Any) -> Request:
    return Request(
        messages=tuple(messages), sampling=Sampling(**sampling), stop=tuple(stop), **fields
    )


class Batch(NamedTuple):
    """What the provider says of a batch. One that it never accepted has no id."""

    id: str
    status: str
    errors: str = ""
    files: tuple[str, ...] = ()  # the ids of the files with its errors and its output

    @classmethod
    def of(cls, batch: "openai.types.Batch") -> Self:
        if not batch.id:
            raise ValueError("its answer names no batch")
        errors = json.dumps(batch.to_dict(warnings=False).get("errors"))
        files = tuple(filter(None, [batch.error_file_id, batch.output_file_id]))
        status = str(batch.status).lower()  # Azure's may begin with a capital.
        return cls(batch.id, status, errors, files)

    @property
    def found_no_room(self) -> bool:
        return _QUEUE_IS_FULL in self.errors


class NotFound(UserError):
    """The server has no such file, batch or path."""


class NotSubmitted(UserError):
    """The server has refused a batch, so it is certain that the batch does not exist."""


class BatchApi:
    """A server's `/files` and `/batches`, through the `openai` client. Only `create` is billed."""

    def __init__(self, teacher: ApiSettings, dialect: Dialect) -> None:
        self._teacher, self._dialect = teacher, dialect

    @cached_property
    def _client(self) -> "openai.AsyncOpenAI":
        import openai

        teacher, url = self._teacher, urlsplit(self._teacher.urls[0])

        async def log_in(request: Any) -> None:
            set_headers(url.geturl(), teacher.http_headers(), request)

        return openai.AsyncOpenAI(
            base_url=url._replace(query="").geturl(),
            default_query=dict(parse_qsl(url.query)),
            api_key="replaced by log_in",
            timeout=teacher.timeout_seconds,
            max_retries=teacher.retries,
            http_client=openai.DefaultAsyncHttpxClient(
                event_hooks={"request": [log_in]}, **httpx_options(url.geturl())
            ),
        )

    async def close(self) -> None:
        if "_client" in vars(self):
            await self._client.close()

    async def upload(self, lines: bytes) -> str:
        """Upload a batch's input, and return the file's id once the server has processed it."""

        async def uploading() -> str:
            content = "batch.jsonl", lines, "application/json"
            file = await self._client.files.create(file=content, purpose="batch")
            while str(file.status) in ("pending", "running"):  # Azure
                await asyncio.sleep(min(1, self._teacher.poll_seconds))
                file = await self._client.files.retrieve(file.id)
            if not file.id:
                raise ValueError("its answer names no file")
            return file.id

        return await self._patiently(uploading)

    async def create(self, input_file_id: str, path: str) -> Batch:
        """Submit a batch. If no answer comes, look whether it arrived before trying again."""
        endpoint: Any = f"{self._teacher.quirks.batch_prefix}{path}"

        async def creating() -> Batch:
            batch = await self._client.with_options(max_retries=0).batches.create(
                input_file_id=input_file_id, endpoint=endpoint, completion_window="24h"
            )
            return Batch.of(batch)

        started, failures = time.monotonic(), 0
        while True:
            try:
                return await self._once(creating)
            except UserError as refusal:
                raise NotSubmitted(*refusal.args) from None
            except TransientError as error:
                if _QUEUE_IS_FULL in error.trouble:  # Azure says so at once, and OpenAI later.
                    return Batch("", "failed", error.trouble)
                await self._wait(error, started, failures := failures + 1, self._teacher.retries)
            await asyncio.sleep(self._teacher.poll_seconds)
            if found := await self.find(input_file_id):
                return found

    async def find(self, input_file_id: str) -> Batch | None:
        """Return the account's batch that was made from this file, or None if there is none."""

        async def finding() -> Batch | None:
            async for page in (await self._client.batches.list(limit=100)).iter_pages():
                if page.data is None:  # Taking this for an empty list could pay for a batch twice.
                    raise ValueError("its answer has no list of batches")
                for batch in page.data:
                    if batch.input_file_id == input_file_id:
                        return Batch.of(batch)
            return None

        return await self._patiently(finding)

    async def get(self, batch_id: str) -> Batch:
        """Return the present state of a batch."""

        async def getting() -> Batch:
            return Batch.of(await self._client.batches.retrieve(batch_id))

        return await self._patiently(getting)

    async def results(self, batch: Batch) -> dict[str, Any]:
        """Return the lines of a finished batch's output and error files, by their `custom_id`."""

        async def reading() -> dict[str, Any]:
            files = [(await self._client.files.content(one)).content for one in batch.files]
            lines = (
                json.loads(line) for file in files for line in file.splitlines() if line.strip()
            )
            return {line["custom_id"]: line for line in lines}

        if not (lines := await self._patiently(reading)) and batch.status == "completed":
            raise UserError(
                f"The batch {batch.id} is complete, but the server gives no results for it.\n"
                "The same command asks for them again."
            )
        return lines

    async def delete(self, file_id: str) -> None:
        """Try to delete an uploaded file, since an account may hold only so many."""
        with suppress(TransientError, UserError):
            await self._once(
                partial(self._client.with_options(max_retries=0).files.delete, file_id)
            )

    async def _patiently(self, call: Callable[[], Awaitable[T]]) -> T:
        """Make a call that may arrive twice. The client retries it, and this outlasts overloads."""
        started, failures = time.monotonic(), 0
        while True:
            try:
                return await self._once(call)
            except TransientError as error:
                retries = self._teacher.retries if error.answered else 0
                await self._wait(error, started, failures := failures + 1, retries)

    async def _wait(self, error: TransientError, since: float, failures: int, retries: int) -> None:
        """Wait before the next attempt, or raise UserError if there should be none."""
        teacher = self._teacher
        is_patient = time.monotonic() - since < 3600 * teacher.rate_limit_hours
        if not (is_patient if error.rate_limited else failures <= retries):
            raise UserError(
                f"The batch API of {teacher.urls[0]} failed: {teacher.quote(error.trouble)}\n"
                "When it is back, the same command collects the batches that were submitted."
            )
        await asyncio.sleep(max(error.retry_after, backoff(teacher, failures)))

    async def _once(self, call: Callable[[], Awaitable[T]]) -> T:
        """Make a call, and raise TransientError or UserError in place of the client's errors."""
        import openai

        try:
            return await call()
        except openai.APIStatusError as error:
            answer = error.response
        except openai.APIError as error:
            raise TransientError(str(error.__cause__ or "") or error.message) from None
        except (AttributeError, LookupError, TypeError, ValueError) as error:
            # The client does not validate answers, and hands on even a proxy's web page.
            raise TransientError(f"its answer is malformed ({error})", answered=True) from None
        failure = classify(answer.status_code, trouble := f"{answer.status_code} {answer.text}")
        if failure in (Failure.TRANSIENT, Failure.RATE_LIMITED) or _QUEUE_IS_FULL in trouble:
            is_limited = failure is Failure.RATE_LIMITED
            raise TransientError(trouble, rate_limited=is_limited, wait=retry_after(answer.headers))
        if answer.status_code in (404, 405):
            raise NotFound(
                f"{self._teacher.urls[0]} has no {answer.url.path}.\n"
                "If it has no batch API, set the teacher's batch=false."
            )
        raise self._dialect.refusal(answer.status_code, trouble)


class Results(NamedTuple):
    """What a batch gave. A request without a completion has to be sent again."""

    completions: dict[str, Completion]  # by the request's key
    bills: list[tuple[Request, Bill]]
    unexplained: dict[str, Unexplained]  # the requests that failed for good, with no other answered
    refusal: UserError | None  # why the run should end instead of sending anything again


class ResultReader:
    """Reads the batches of one step, and counts how often each request has failed in them."""

    def __init__(self, teacher: ApiSettings, dialect: Dialect) -> None:
        self._teacher, self._dialect, self._failures = teacher, dialect, Counter[str]()

    def read(self, record: BatchFile, batch: Batch, lines: dict[str, Any]) -> Results:
        """Decode `lines`, the batch's output by key. One bad line does not lose the others."""
        completions, bills, refusal = {}, [], self._refusal_of(batch)
        unexplained: dict[str, Unexplained] = {}
        for key, request in record.requests.items():
            line = lines.get(key, {})
            # A request that an expired, failed or cancelled batch did not reach is free.
            if line.get("response") or batch.status == "completed":
                bills.append((request, bill := Bill()))
                try:
                    if completion := self._decode(request, record.bodies[key], line, bill):
                        completions[key] = completion
                except Unexplained as error:
                    unexplained[key] = error
                except UserError as error:
                    refusal = refusal or error
        roles = {record.requests[key].role for key, reply in completions.items() if reply.text}
        for key in [key for key in unexplained if record.requests[key].role in roles]:
            completions[key] = unexplained.pop(key).dropping()
        return Results(completions, bills, unexplained, refusal)

    def _decode(self, request: Request, body: Any, line: Any, bill: Bill) -> Completion | None:
        try:
            if not isinstance(response := line.get("response"), dict):
                raise TransientError(json.dumps(line.get("error") or "it has no result"))
            status, content = response.get("status_code") or 200, json.dumps(response.get("body"))
            completion = self._dialect.decode(request, body, status, content.encode(), bill)
        except TransientError as error:
            self._failures[request.key] += 1
            if self._failures[request.key] <= self._teacher.retries:
                return None
            raise (Unexplained if error.answered else UserError)(
                f"A request failed in {self._failures[request.key]} batches: "
                f"{self._teacher.quote(error.trouble)}\nThe same command resumes from here."
            ) from None
        if completion and request.lacks_chances(completion):
            raise UserError(NO_CHANCES)
        return completion

    def _refusal_of(self, batch: Batch) -> UserError | None:
        if batch.status == "cancelled":
            return Stopped(
                f"The batch {batch.id} was cancelled, and its finished responses are kept.\n"
                "The same command submits the rest again."
            )
        if batch.status == "failed" and not batch.found_no_room:
            return UserError(
                f"The batch {batch.id} failed: {self._teacher.quote(batch.errors)}\n"
                "Check that the model is available for batches, or set the teacher's batch=false."
            )
        return None
