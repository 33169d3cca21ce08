"""Parsing the turns of a conversation in the OpenAI, ShareGPT and Alpaca formats."""

import json
from typing import Any, cast

from core.errors import UserError
from core.schema.record import Message

_ROLES: dict[str, Any] = {
    **{role: role for role in ("system", "user", "assistant", "tool")},
    "developer": "system",
    "human": "user",
    "gpt": "assistant",
    "function_call": "assistant",
    "function": "tool",
    "observation": "tool",
}
_REASONING_KEYS = ("reasoning_content", "reasoning", "thinking")
_KEPT_KEYS = ("weight", "tool_calls", "tool_call_id")
_PARSE_ERRORS = (AttributeError, KeyError, RecursionError, TypeError, ValueError)


def messages_in(turns: Any, place: str) -> tuple[Message, ...]:
    """Convert a list of turns, or its JSON text, to messages. `place` is named in errors."""
    try:
        return tuple(map(_message, json.loads(turns) if isinstance(turns, str) else turns))
    except _PARSE_ERRORS:
        raise UserError(
            f"{place}: each turn needs a role (system, user, assistant or tool) and a text."
        ) from None


def history_in(history: list[Any], place: str) -> tuple[Message, ...]:
    """Convert Alpaca's `history`, a list of [question, answer] pairs or of turns, to messages."""
    if all(isinstance(pair, list) and len(pair) == 2 for pair in history):
        history = [
            {"role": role, "content": text}
            for pair in history
            for role, text in zip(("user", "assistant"), pair, strict=True)
        ]
    return messages_in(history, f"{place}, history")


def list_in(value: Any) -> list[Any]:
    """Return `value` if it is a list, parsing JSON text (as in a CSV cell) first. Otherwise []."""
    try:
        value = json.loads(value) if isinstance(value, str) else value
    except (RecursionError, ValueError):
        return []
    return value if isinstance(value, list) else []


def _message(turn: Any) -> Message:
    role = turn.get("role", turn.get("from")).lower()
    content = turn.get("content", turn.get("value"))
    extra = {key: turn[key] for key in _KEPT_KEYS if turn.get(key) not in (None, [])}
    if role == "function_call":
        extra["tool_calls"], content = [content], ""
    elif call := turn.get("function_call"):
        extra["tool_calls"] = [call]
    if reasoning := next(filter(None, map(turn.get, _REASONING_KEYS)), None):
        extra["reasoning_content"] = reasoning
    if content is None and "tool_calls" in extra:
        content = ""
    if isinstance(content, list):  # OpenAI's content parts
        content = "".join(part["text"] for part in content)
    if not (isinstance(content, str) and isinstance(reasoning, str | None)):
        raise TypeError
    return cast(Message, {"role": _ROLES[role], "content": content, **extra})
