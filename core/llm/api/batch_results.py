"""Reading a finished batch: its completions, what it was billed, and whether to go on."""

import json
from collections import Counter
from typing import Any, NamedTuple

from core.errors import Stopped, UserError
from core.llm.api.batch_api import QUEUE_IS_FULL, Batch, status_of
from core.llm.api.batch_file import BatchFile
from core.llm.api.dialect import Dialect, TransientError, Unexplained
from core.llm.api.settings import ApiSettings
from core.llm.messages import NO_CHANCES, Completion, Request
from core.llm.metering import Bill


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
            if line.get("response") or status_of(batch) == "completed":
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
        errors = json.dumps(batch.get("errors"))
        if status_of(batch) == "cancelled":
            return Stopped(
                f"The batch {batch['id']} was cancelled, and its finished responses are kept.\n"
                "The same command submits the rest again."
            )
        if status_of(batch) == "failed" and QUEUE_IS_FULL not in errors:
            return UserError(
                f"The batch {batch['id']} failed: {self._teacher.quote(errors)}\n"
                "Check that the model is available for batches, or set the teacher's batch=false."
            )
        return None
