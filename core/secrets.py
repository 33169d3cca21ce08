"""Keeping credentials out of whatever is shown, saved or sent to W&B."""

import os
import re
from typing import Any

_URL_LOGIN = re.compile(r"(?<=://)[^/\s]+(?=@)")
_URL_VALUE = re.compile(r"([?&][\w.-]+=)[^&\s'\"]+")
_SECRET_NAME = re.compile(r"(^|[_.-])(key|apikey|token|secret|password|authorization)$", re.I)
_SHORTEST_SECRET = 8  # Shorter values, such as EMPTY or 1, also occur in innocent text.
HIDDEN = "***"


def is_secret_name(name: str) -> bool:
    return bool(_SECRET_NAME.search(name))


def redact(value: Any) -> Any:
    """`value`, a text or a JSON-like tree, with keys and the logins inside URLs hidden."""
    if isinstance(value, dict):
        return {
            key: HIDDEN if isinstance(item, str) and is_secret_name(str(key)) else redact(item)
            for key, item in value.items()
        }
    if isinstance(value, list | tuple):
        return [redact(item) for item in value]
    if not isinstance(value, str):
        return value
    for name, secret in os.environ.items():
        if len(secret) >= _SHORTEST_SECRET and secret in value and is_secret_name(name):
            value = value.replace(secret, HIDDEN)
    if "://" in value:
        value = _URL_VALUE.sub(rf"\1{HIDDEN}", _URL_LOGIN.sub(HIDDEN, value))
    return value
