"""Reading and writing the turns of a conversation in the OpenAI, ShareGPT and Alpaca layouts.

An export in the last two also has TRL's `prompt` and `completion`, which hold the turns exactly.
Such a row is read from those, once its two copies are found to agree.
"""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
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
_SPEAKERS = {"system": "system", "user": "human", "assistant": "gpt", "tool": "observation"}
_COLUMNS = (("conversations",), ("instruction", "input", "output", "system", "history"))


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


def as_sharegpt(turns: Sequence[Message]) -> dict[str, Any]:
    """Return the ShareGPT column for `turns`. Tool calls follow LLaMA-Factory."""
    return {"conversations": [*map(_sharegpt_turn, turns)]}


def as_alpaca(turns: Sequence[Message]) -> dict[str, Any] | None:
    """Return the Alpaca columns for `turns`, or None unless questions and answers alternate."""
    system = turns[0]["content"] if turns[0]["role"] == "system" else None
    rest = turns[system is not None :]
    alternates = [turn["role"] for turn in rest] == ["user", "assistant"] * (len(rest) // 2)
    if not (rest and alternates) or any("tool_calls" in turn for turn in rest):
        return None
    *history, (instruction, output) = (
        [_text(asked), _text(answered)]
        for asked, answered in zip(rest[::2], rest[1::2], strict=True)
    )
    optional = {name: value for name, value in (("system", system), ("history", history)) if value}
    return {"instruction": instruction, "input": "", "output": output, **optional}


def without_copy(row: dict[str, Any]) -> dict[str, Any]:
    """Return `row` without its ShareGPT or Alpaca columns, if they only repeat TRL's columns.

    Any other row is returned as the same object.
    """
    for names, copy, original in _copies(row):
        if copy == original:
            return {name: value for name, value in row.items() if name not in names}
    return row


def check_copy(row: dict[str, Any], place: str) -> None:
    """Raise `UserError` if a row of an export was edited in only one of its two copies."""
    for names, copy, original in _copies(row):
        is_export = [*row][:2] == ["id", names[0]] and copy.keys() == (original or {}).keys()
        if is_export and copy != original:
            raise UserError(
                f"{place} holds one example in `prompt` and `completion`, and another in "
                f"`{names[0]}`.\nRemove the columns that you did not edit."
            )


def _copies(row: dict[str, Any]) -> Iterator[tuple[Sequence[str], dict[str, Any], Any]]:
    """Yield each layout's columns that `row` has, with what TRL's columns give in that layout."""
    if all(part and isinstance(part, list) for part in (row.get("prompt"), row.get("completion"))):
        with suppress(UserError):
            turns = messages_in(row["prompt"] + row["completion"], "")
            for names, convert in zip(_COLUMNS, (as_sharegpt, as_alpaca), strict=True):
                if copy := {name: row[name] for name in names if row.get(name) is not None}:
                    yield names, copy, convert(turns)


def _sharegpt_turn(turn: Message) -> dict[str, str]:
    if not (calls := turn.get("tool_calls")):
        return {"from": _SPEAKERS[turn["role"]], "value": _text(turn)}
    functions = [call.get("function", call) if isinstance(call, dict) else call for call in calls]
    value = functions if functions[1:] else functions[0]
    text = value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
    return {"from": "function_call", "value": text}


def _text(turn: Message) -> str:
    """Return a turn's content, after any reasoning trace in the usual `<think>` tags."""
    trace = turn.get("reasoning_content")
    return f"<think>\n{trace}\n</think>\n\n{turn['content']}" if trace else turn["content"]
