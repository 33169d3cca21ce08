"""Redact credentials from everything that is printed, saved or sent to W&B."""

import os
import re
from typing import Any

_URL_LOGIN = re.compile(r"(?<=://)[^/\s]+(?=@)")
_URL_VALUE = re.compile(r"([?&][\w.-]+=)[^&\s'\"]+")
_SECRET_NAME = re.compile(r"(^|[_.-])(key|apikey|token|secret|password|authorization)$", re.I)
# Names that only look secret, such as `eos_token` or `sort_key`. This pattern is case-sensitive,
# because the same name in capitals is an environment variable and may well be a secret.
_NOT_SECRET = re.compile(
    r"(^|[_.])((stop|start|end|eos|bos|eot|pad|unk|sep|cls|mask|special|think|per)_token"
    r"|(sort|group|id|text|input|output|prompt|response|answer|label|score|column|field)_key)$"
)
_SHORTEST_SECRET = 8  # Shorter values, such as EMPTY or 1, also occur in ordinary text.
HIDDEN = "***"


def is_secret_name(name: str) -> bool:
    """Return whether a key or variable name suggests a credential, such as `api_key`."""
    return bool(_SECRET_NAME.search(name)) and not _NOT_SECRET.search(name)


def redact(value: Any) -> Any:
    """Return a copy of a string or JSON-like tree with its secrets replaced by `***`.

    This hides the values of secret environment variables, strings under secret-looking keys, and
    the logins and query values in URLs.
    """
    return _redacted(value, _known_secrets(), by_name=True, in_urls=True)


def redact_results(value: Any) -> Any:
    """Do as `redact` does for data without settings, where a field like `key` is no secret."""
    return _redacted(value, _known_secrets(), by_name=False, in_urls=True)


def without_known_secrets(value: Any) -> Any:
    """Hide only the values of secret environment variables, in text that must stay exact."""
    return _redacted(value, _known_secrets(), by_name=False, in_urls=False)


def _known_secrets() -> list[str]:
    candidates = (text for name, text in os.environ.items() if is_secret_name(name))
    # Replace the longest first, because one secret may contain another.
    return sorted((text for text in candidates if len(text) >= _SHORTEST_SECRET), key=len)[::-1]


def _redacted(value: Any, secrets: list[str], *, by_name: bool, in_urls: bool) -> Any:
    def hide(part: Any) -> Any:
        if isinstance(part, dict):
            return {
                key: HIDDEN
                if by_name and isinstance(item, str) and is_secret_name(str(key))
                else hide(item)
                for key, item in part.items()
            }
        if isinstance(part, list | tuple):
            return [hide(item) for item in part]
        if not isinstance(part, str):
            return part
        for secret in secrets:
            part = part.replace(secret, HIDDEN)
        if in_urls and "://" in part:
            part = _URL_VALUE.sub(rf"\1{HIDDEN}", _URL_LOGIN.sub(HIDDEN, part))
        return part

    return hide(value)
