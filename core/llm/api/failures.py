"""Telling apart the errors of OpenAI-compatible APIs, which each provider words in its own way."""

import re
from collections.abc import Container
from enum import Enum, auto
from typing import Any


class Failure(Enum):
    """What an error means for the run."""

    # These three concern one request, whose sample is dropped.
    FILTERED = auto()
    TOO_LONG = auto()
    CUT_OFF = auto()  # A reasoning model ran out of tokens before its answer.
    # These two pass with time.
    RATE_LIMITED = auto()  # also an overloaded server
    TRANSIENT = auto()
    # Every request would get one of these.
    QUOTA = auto()
    KEY = auto()
    # The error does not say whether it concerns one prompt or all of them.
    OTHER = auto()


_UNAVAILABLE = (503, 529)
_DAILY = r"per[ -]?day"
# The statuses and the wording of each kind. The first that matches decides. Filters come first,
# because their errors may quote the prompt.
_SIGNS: list[tuple[Failure, Container[int], str]] = [
    (Failure.FILTERED, (400,), r"content[ _](filter|policy|management|exists risk)"),
    (Failure.FILTERED, (400,), r"invalid_prompt|cyber_policy"),
    # OpenRouter's form is required, since a firewall's page may also say "Request blocked".
    (
        Failure.FILTERED,
        (403,),
        r'(?s)^(?=.*"code":\s*403).*(flagged|request blocked|content_policy)',
    ),
    (Failure.TOO_LONG, (400, 422), r"context[ _](length|size|window)|maximum model length"),
    (Failure.TOO_LONG, (400, 422), r"too long|maximum number of tokens allowed"),
    (Failure.TOO_LONG, (413,), ""),
    (Failure.TOO_LONG, (429,), r"request too large for"),  # It alone passes the tokens per minute.
    (Failure.CUT_OFF, (400,), r"output limit was reached"),
    (Failure.RATE_LIMITED, (402,), r"in_flight_budget"),
    (Failure.QUOTA, (402,), ""),
    (Failure.QUOTA, (400, 429), r"insufficient_quota|credit[ _]balance|credits are depleted"),
    (Failure.QUOTA, (400, 429), r"(spend|usage)_limit_(exceeded|reached)|API usage limits"),
    (Failure.QUOTA, (403,), r"limit_source|key limit exceeded"),
    (Failure.QUOTA, (429,), r"limit: 0\b"),
    (Failure.QUOTA, (429,), _DAILY),
    (Failure.RATE_LIMITED, (429, *_UNAVAILABLE), ""),
    (Failure.KEY, (401,), ""),
    (Failure.KEY, (400,), r"valid API key"),
    (Failure.TRANSIENT, (408, 409, *range(500, 600)), ""),
]
SAMPLING = re.compile(r"\b(temperature|top_p)\b")
_UNSUPPORTED = re.compile(r"unsupported|not supported|unknown|unrecognized|not permitted", re.I)
_LIMITS = {
    "max_tokens": re.compile(r"supports at most (\d+) completion tokens"),
    "top_logprobs": re.compile(r"top_logprobs\W+must be less than or equal to (\d+)"),
}
_SPAN = r"(\d+(?:\.\d+)?) ?(ms|s|m|h)"
_DELAY = re.compile(rf'(?:"retryDelay":\s*"|try again in )((?:{_SPAN})+)', re.I)
_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600}


def classify(status: int, message: str, *, names_a_wait: bool = False) -> Failure:
    """Return the meaning of an error, given its status, its body, and if a header names a wait."""
    # A daily limit that says when to try again refills bit by bit, like any other rate limit.
    refills = names_a_wait or re.search(r"try again in \d", message, re.I)
    for kind, statuses, wording in _SIGNS:
        if status in statuses and re.search(wording, message, re.I):
            return Failure.RATE_LIMITED if wording == _DAILY and refills else kind
    return Failure.OTHER


def status_within(answer: Any) -> int | None:
    """Return the status of an error that came in a body with status 200, or None if it has none."""
    if not isinstance(answer, dict) or answer.get("choices") or not answer.get("error"):
        return None
    code = answer["error"].get("code") if isinstance(answer["error"], dict) else None
    return code if isinstance(code, int) and 400 <= code < 600 else 502


def may_concern_one_prompt(status: int, message: str) -> bool:
    """Return whether an error of no known kind could be about its prompt, and not a setting."""
    return status >= 400 and status not in (404, 405, 407) and not SAMPLING.search(message)


def is_free(status: int, failure: Failure) -> bool:
    """Return whether an error shows that the model never ran. Any other error may be billed."""
    if status == 408 or failure in (Failure.CUT_OFF, Failure.FILTERED):
        return False
    return status < 500 or status in _UNAVAILABLE


def dispensable(status: int, message: str, body: Container[str]) -> list[str]:
    """Return the parameters that an error rejects, and that the request can do without.

    `stop` can be applied to the response instead, `max_tokens` can be sent as
    `max_completion_tokens`, and `seed` can be left out.
    """
    if status not in (400, 422) or not _UNSUPPORTED.search(message):
        return []
    named = re.findall(r"""['"`](max_tokens|stop|seed)\\?['"`]""", message)
    return [name for name in named if name in body]


def limits_in(message: str) -> dict[str, int]:
    """Return the upper limits that an error states, such as a model's longest response."""
    found = {name: pattern.search(message) for name, pattern in _LIMITS.items()}
    return {name: int(match[1]) for name, match in found.items() if match and int(match[1])}


def delay_in(message: str) -> float:
    """Return the seconds to wait that an error's body names, as in "try again in 1m26s", or 0."""
    spans = re.findall(_SPAN, found[1].lower()) if (found := _DELAY.search(message)) else []
    return sum(float(number) * _SECONDS[unit] for number, unit in spans)
