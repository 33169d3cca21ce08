"""The `api` teacher: any server that speaks OpenAI's protocol."""

import asyncio
import email.utils
import os
import random
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any
from urllib.parse import urlsplit

from pydantic import NonNegativeInt

from core.errors import UserError
from core.llm import protocol
from core.llm.messages import Reply, Request
from core.llm.teacher import Engine, Teacher
from core.settings import Incidental, NonNegative, Positive

_CHECK_SECONDS = 10
_LONGEST_BACKOFF_SECONDS = 60
_EMPTY_REPLY_RETRIES = 2  # Each is paid for, and some prompts always get an empty reply.


@dataclass(frozen=True, kw_only=True)
class ApiTeacher(Teacher):
    model: str
    # Any label. Replies are journalled by model name, so change it if other weights take the name.
    revision: str = ""
    base_url: Incidental[str] = "https://api.openai.com/v1"
    api_key_env: Incidental[str] = "OPENAI_API_KEY"
    timeout_seconds: Incidental[Positive] = 600.0
    retries: Incidental[NonNegativeInt] = 8
    backoff_seconds: Incidental[NonNegative] = 0.5
    usd_per_million_input: Incidental[NonNegative] = 0.0
    usd_per_million_output: Incidental[NonNegative] = 0.0
    budget_usd: Incidental[Positive | None] = None

    def __post_init__(self) -> None:
        if urlsplit(self.base_url).scheme not in ("http", "https"):
            raise UserError(
                f"base_url={self.base_url} is no URL.\nIt looks like http://HOST:PORT/v1."
            )
        if "@" in urlsplit(self.base_url).netloc:
            raise UserError(
                f"base_url holds a login.\nRemove it, and put the key in {self.api_key_env}."
            )
        if self.budget_usd and not self.cost(1, 1):
            raise UserError(
                "budget_usd cannot be held without prices.\n"
                "Set the teacher's usd_per_million_input and usd_per_million_output."
            )

    def cost(self, prompt_tokens: int, completion_tokens: int) -> float:
        spent = prompt_tokens * self.usd_per_million_input
        return (spent + completion_tokens * self.usd_per_million_output) / 1e6

    def dollar_budget(self) -> float | None:
        return self.budget_usd

    def check(self) -> None:
        import openai

        try:
            with openai.OpenAI(**self._connection(), timeout=_CHECK_SECONDS) as client:
                client.get("/models", cast_to=object)
        except openai.APIConnectionError as error:
            raise UserError(
                f"No server answers at {self.base_url}: {error.__cause__ or error}.\n"
                "Start it, or correct the teacher's base_url."
            ) from None
        except (openai.APIStatusError, ValueError):
            pass  # Some servers list no models, or not to this key. The first request will tell.

    @asynccontextmanager
    async def start(self) -> AsyncIterator[Engine]:
        import openai

        limits = type(openai.DEFAULT_CONNECTION_LIMITS)(
            max_connections=self.concurrency, max_keepalive_connections=self.concurrency
        )
        async with openai.AsyncOpenAI(
            **self._connection(),
            timeout=self.timeout_seconds,
            http_client=openai.DefaultAioHttpClient(limits=limits),
        ) as client:
            yield lambda request: self._complete(client, request)

    def _connection(self) -> dict[str, Any]:
        key = os.environ.get(self.api_key_env, "").strip() or "none"
        return {"base_url": self.base_url, "api_key": key, "max_retries": 0}

    async def _complete(self, client: Any, request: Request) -> Reply:
        prompt_tokens = completion_tokens = 0
        for _ in range(1 + _EMPTY_REPLY_RETRIES):
            reply = await self._post(client, request)
            prompt_tokens += reply.prompt_tokens
            completion_tokens += reply.completion_tokens
            if reply.text.strip() or reply.finish != "stop" or not request.messages:
                break
        return replace(reply, prompt_tokens=prompt_tokens, completion_tokens=completion_tokens)

    async def _post(self, client: Any, request: Request) -> Reply:
        import aiohttp
        import openai

        path, body = protocol.encode(request, self.model)
        for attempt in range(1 + self.retries):
            wait = min(self.backoff_seconds * 2**attempt, _LONGEST_BACKOFF_SECONDS)
            wait *= random.uniform(0.5, 1)
            try:
                return protocol.decode(await client.post(path, body=body, cast_to=object), request)
            except openai.APIStatusError as error:
                if not protocol.is_passing(error.status_code, error.message):
                    return self._rejected(error.status_code, error.message)
                trouble = error.message
                wait = max(wait, _retry_after(error.response.headers.get("retry-after", "")))
            except (openai.APIConnectionError, aiohttp.ClientError, ValueError) as error:
                trouble = str(error.__cause__ or error) or type(error).__name__
            if attempt < self.retries:
                await asyncio.sleep(wait)
        raise UserError(
            f"{self.base_url} failed {1 + self.retries} times in a row: {self._quote(trouble)}\n"
            "When it is well again, the same command goes on from here."
        )

    def _rejected(self, status: int, message: str) -> Reply:
        """A fault of this one prompt drops it. Any other would meet every request."""
        if finish := protocol.fault_of_prompt(status, message):
            return Reply("", finish)
        key = f"Put a valid key in the environment variable {self.api_key_env}."
        remedy = {
            401: key,
            403: key,
            404: f"Check model={self.model}, and base_url, which usually ends in /v1.",
            429: "The account's quota is spent. Top it up; the same command goes on from here.",
        }.get(status, "Check the teacher's settings against what the server accepts.")
        raise UserError(f"{self.base_url} refused a request: {self._quote(message)}\n{remedy}")

    def _quote(self, message: str) -> str:
        key = os.environ.get(self.api_key_env, "").strip()
        return " ".join((message.replace(key, "***") if key else message).split())[:300]


def _retry_after(header: str) -> float:
    """The seconds that a Retry-After header asks for. It holds a number or a date."""
    with suppress(ValueError):
        return float(header)
    with suppress(ValueError):
        return email.utils.parsedate_to_datetime(header).timestamp() - time.time()
    return 0.0
