"""Ending a prompt on a token boundary, which is also known as token healing.

SmolLM2 has one token for a newline and the indentation after it. In training it saw a newline alone
only before a line that is not indented, so a prompt that ends in one tells it that the function is
over. Qwen has one token for `):` and the newline after it, and seldom saw `):` end a line alone.
"""

from collections.abc import Callable
from dataclasses import replace

from core.llm.messages import Request

Encoder = Callable[[Request], list[int]]  # gives the token ids of a request's prompt


def on_boundary(request: Request, encode: Encoder) -> Request:
    """Return `request` with a text that ends where a token does, once `followed_by` is added.

    A text that already ends there is kept. Otherwise it loses whitespace, so that the model chooses
    that itself, or, failing that, gains the whitespace that `followed_by` starts with.
    """
    text, whole = request.text, request.text + request.followed_by
    first, last = len(text.rstrip()) or 1, len(whole) - len(request.followed_by.lstrip())
    expected = encode(replace(request, text=whole))
    for end in (*range(len(text), first - 1, -1), *range(len(text) + 1, last + 1)):
        tokens = encode(moved := replace(request, text=whole[:end]))
        if tokens == expected[: len(tokens)]:
            return moved
    return request


def as_continuation(reply: str, sent: str, text: str) -> str:
    """Return a `reply` to the prompt `sent` as it reads after `text`, from which that was made."""
    gained, lost = sent[len(text) :], text[len(sent) :]
    return gained + reply.removeprefix(lost)
