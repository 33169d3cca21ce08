"""The settings of the `api` teacher: where its server is, how to log in, and its limits."""

import os
import re
from dataclasses import dataclass, field
from datetime import date
from string import Template
from typing import Literal
from urllib.parse import urlsplit

from pydantic import NonNegativeInt

from core.errors import UserError
from core.llm.api.providers import (
    LAST_DAYS,
    LIST_PRICES,
    PROVIDERS,
    Provider,
    ProviderName,
    provider_at,
)
from core.llm.teacher import ModelTeacher
from core.schema.settings import NonNegative, NotHashed, Positive
from core.store.budget import Amount, Budget
from core.system.console import printable
from core.system.secrets import HIDDEN, is_secret_name

# Optional headers, each with the environment variable that supplies its value.
_ACCOUNT_HEADERS = {"OpenAI-Organization": "OPENAI_ORG_ID", "OpenAI-Project": "OPENAI_PROJECT_ID"}
_HEADER_NAME = re.compile(r"[\w!#$%&'*+.^`|~-]+", re.A)
_SECRET_HEADER = re.compile(r"auth|cookie|signature", re.I)
_BATCH_DISCOUNT = 0.5


@dataclass(frozen=True, kw_only=True)
class ApiSettings(ModelTeacher):
    """The fields of `ApiTeacher`, and what follows from them without asking the server."""

    model: str
    # An arbitrary label. Responses are cached by model name, so change this label when different
    # weights are served under the same name.
    revision: str = ""
    # Sampling parameters to leave out of requests, for a model that accepts only its defaults.
    omit: tuple[Literal["temperature", "top_p"], ...] = ()
    # One URL, or several servers of the same model to spread the requests over.
    base_url: NotHashed[str | tuple[str, ...]] = "https://api.openai.com/v1"
    provider: NotHashed[ProviderName | None] = None  # None recognizes a hosted one by `base_url`.
    api_key_env: NotHashed[str] = "OPENAI_API_KEY"  # the environment variable with the API key
    # Further HTTP headers. `$NAME` in a value stands for that environment variable.
    headers: NotHashed[dict[str, str]] = field(default_factory=dict, hash=False)
    batch: NotHashed[bool] = False  # whether to use the batch API
    poll_seconds: NotHashed[Positive] = 20.0  # between two looks at a running batch
    timeout_seconds: NotHashed[Positive] = 600.0  # per attempt
    retries: NotHashed[NonNegativeInt] = 8
    backoff_seconds: NotHashed[NonNegative] = 0.5  # the initial retry delay, which then doubles
    # How long a server may refuse every request for its rate limit before the run ends.
    rate_limit_hours: NotHashed[NonNegative] = 6.0
    requests_per_minute: NotHashed[Positive | None] = None
    # A request counts as its estimated prompt tokens plus `max_tokens`.
    tokens_per_minute: NotHashed[Positive | None] = None
    # None means the model's list price, if that is known. Dollars need both prices, which may be 0.
    usd_per_million_input: NotHashed[NonNegative | None] = None
    usd_per_million_output: NotHashed[NonNegative | None] = None
    budget_usd: NotHashed[Positive | None] = None  # per step

    def __post_init__(self) -> None:
        super().__post_init__()
        for url in self.urls or [""]:
            if not _is_url(url):
                raise UserError(f"base_url={url} is no URL.\nIt looks like http://HOST:PORT/v1.")
            if "@" in urlsplit(url).netloc:
                raise UserError(
                    f"base_url holds a login.\nRemove it, and put the key in {self.api_key_env}."
                )
        for name, value in self.headers.items():
            if not _HEADER_NAME.fullmatch(name):
                raise UserError(f"{name!r} is not the name of a header.\nCorrect it.")
            if (is_secret_name(name) or _SECRET_HEADER.search(name)) and not _variables_in(value):
                raise UserError(
                    f"The header {name} would put a secret into saved configs.\n"
                    f"Put it in an environment variable, and write 'teacher.headers.{name}=$NAME'."
                )
        if self.budget_usd and not self.prices:
            raise self.lacking_prices("budget_usd")
        if self.batch and (self.quirks.batch_prefix is None or self.urls[1:]):
            raise UserError(
                "batch=true needs one server with OpenAI's batch API, such as OpenAI or Azure.\n"
                "Set the teacher's batch=false."
            )

    @property
    def urls(self) -> tuple[str, ...]:
        return (self.base_url,) if isinstance(self.base_url, str) else self.base_url

    @property
    def provider_name(self) -> ProviderName | None:
        return self.provider or provider_at(self.urls[0])

    @property
    def quirks(self) -> Provider:
        """How the server differs from a plain OpenAI-compatible one."""
        return PROVIDERS[name] if (name := self.provider_name) else Provider()

    @property
    def last_day(self) -> date | None:
        """The day on which the provider retires the model, if that is known."""
        return LAST_DAYS.get(self.model) if self.provider_name == "openai" else None

    @property
    def follows_redirects(self) -> bool:
        """Whether that is safe. aiohttp keeps only `Authorization` from reaching another host."""
        return not self.headers and [*self.quirks.auth] == ["Authorization"]

    @property
    def prices(self) -> tuple[float, float] | None:
        """The dollars for one prompt token and for one completion token, if both are known."""
        prompt, completion = self._per_million
        return None if prompt is None or completion is None else (prompt / 1e6, completion / 1e6)

    @property
    def _per_million(self) -> list[float | None]:
        given = self.usd_per_million_input, self.usd_per_million_output
        listed = LIST_PRICES.get(self.model, given)
        return [usual if own is None else own for own, usual in zip(given, listed, strict=True)]

    def cost(self, prompt_tokens: int, completion_tokens: int) -> float:
        return self.charge(prompt_tokens, completion_tokens).usd

    def charge(self, prompt: int, completion: int, batched: bool | None = None) -> Amount:
        share = _BATCH_DISCOUNT if (self.batch if batched is None else batched) else 1
        parts = [*zip((share * prompt, share * completion), self._per_million, strict=True)]
        usd = sum(tokens * (price or 0) for tokens, price in parts) / 1e6
        return Amount(prompt + completion, usd, *(n if price is None else 0 for n, price in parts))

    def unpriced_model(self) -> str:
        return "" if self.prices else self.model

    def lacking_prices(self, budget: str) -> UserError:
        """Return the error for a budget in dollars, whose key is `budget`, without both prices."""
        keys = "usd_per_million_input", "usd_per_million_output"
        unset = " and ".join(key for key in keys if getattr(self, key) is None)
        return UserError(
            f"{budget} cannot be held without the prices of {self.model}.\n"
            f"Set {unset} for its teacher. For a server of your own, which bills nothing, set 0."
        )

    def step_budget(self) -> Budget:
        return Budget(tokens=self.budget_tokens, usd=self.budget_usd)

    def key(self) -> str:
        """Return the API key from the environment, or "" if it is not set."""
        return os.environ.get(self.api_key_env, "").strip()

    def http_headers(self) -> dict[str, str]:
        """Return the headers of every request. Raise UserError if one of them is not valid."""
        if not (self.key().isascii() and self.key().isprintable()):
            raise UserError(f"{self.api_key_env} holds more than a key.\nSet it again.")
        headers = {k: v.format(key=self.key() or "none") for k, v in self.quirks.auth.items()}
        headers["User-Agent"] = "codebreeder"
        if self.provider_name in (None, "openai"):
            headers |= {k: os.environ[v] for k, v in _ACCOUNT_HEADERS.items() if os.environ.get(v)}
        for name, value in self.headers.items():
            if unset := [one for one in _variables_in(value) if not os.environ.get(one)]:
                raise UserError(f"The header {name} needs the variable {unset[0]}.\nSet it.")
            headers = {k: v for k, v in headers.items() if k.lower() != name.lower()}
            headers[name] = Template(value).safe_substitute(os.environ).strip()
            if not (headers[name].isascii() and headers[name].isprintable()):
                raise UserError(f"The header {name} is not one line of ASCII.\nSet it again.")
        return headers

    def quote(self, message: str) -> str:
        """Shorten a server's message to one line for display, with the credentials masked."""
        variables = (name for value in self.headers.values() for name in _variables_in(value))
        for secret in filter(None, [self.key(), *(os.getenv(v, "").strip() for v in variables)]):
            message = message.replace(secret, HIDDEN)
        return printable(" ".join(message.split())[:300])


def _variables_in(value: str) -> list[str]:
    return Template(value).get_identifiers()


def _is_url(text: str) -> bool:
    try:
        return urlsplit(text).scheme in ("http", "https")
    except ValueError:
        return False
