"""Writing a conversation in the ShareGPT and Alpaca layouts, and recognizing such a copy of it.

An export in these layouts also has TRL's `prompt` and `completion`, which hold the turns exactly.
"""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from core.data.reading.conversations import messages_in
from core.errors import UserError
from core.schema.record import Message

_SPEAKERS = {"system": "system", "user": "human", "assistant": "gpt", "tool": "observation"}
_COLUMNS = (("conversations",), ("instruction", "input", "output", "system", "history"))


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
