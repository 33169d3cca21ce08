"""Finding the response of a row that keeps it in an unusual place. docs/data.md lists them."""

import json
from contextlib import suppress
from dataclasses import replace
from typing import Any

from core.data.reading.reshaping import first_text
from core.schema.columns import RESPONSE, normalized
from core.schema.record import Message, Sample

# Only these words mark a response to learn from. `buggy_solution`, for example, is not one.
_QUALIFIERS = (
    *("gold_standard", "gold", "golden", "ground_truth", "reference", "canonical", "correct"),
    *("generated", "model"),
)
OTHER_RESPONSES = (
    *(f"{word}_{noun}" for noun in ("solution", "response", "answer") for word in _QUALIFIERS),
    *("solutions", "responses", "completions"),
)
_PYTHON_3 = ("3", "python_3", "python3", "python")  # CodeContests numbers its languages.


def with_found_response(sample: Sample, has_response_column: bool) -> Sample:
    """Return `sample` with the response that is among its extra columns, or else the same object.

    The id does not change, because a teacher's replies about the row are cached under it.
    """
    if sample.messages and sample.messages[-1]["role"] != "user":
        return sample
    extra, columns = dict(sample.extra), {normalized(column): column for column in sample.extra}
    if "test_list" in columns and not (has_response_column or sample.messages):  # MBPP
        # Its code stays a snippet too, so that the row can seed either kind of method.
        if sample.snippet and isinstance(extra.get(columns.get("text", "")), str):
            task = extra.pop(columns["text"])
            return replace(sample, instruction=task, response=sample.snippet, extra=extra)
        if isinstance(extra.get(columns.get("code", "")), str) and not sample.snippet:
            return replace(sample, response=extra.pop(columns["code"]), extra=extra)
    if not sample.instruction:
        return sample
    names = RESPONSE * bool(sample.messages) + OTHER_RESPONSES * (not has_response_column)
    found = {}
    for column in (columns[name] for name in names if name in columns):
        if (text := response_in(column, extra[column])) is not None:
            found[column] = text
    if not found:
        return sample
    column = max(found, key=lambda column: bool(found[column].strip()))
    if (extra[column] or "") == (response := found[column]):  # A list keeps its other entries.
        del extra[column]
    answer = Message(role="assistant", content=response)
    turns = (*sample.messages, answer) if sample.messages and response else sample.messages
    return replace(
        sample,
        response=sample.response or response,
        messages=() if [turn["role"] for turn in turns] == ["user", "assistant"] else turns,
        extra=extra,
    )


def response_in(column: str, value: Any) -> str | None:
    """Return the response in a cell, "" if it is empty, or None if it holds something else.

    Of several responses the first is taken, and of those in several languages the first in
    Python 3. In a column whose name is a plural, they may be JSON text.
    """
    if isinstance(value, str) and normalized(column).endswith("s"):
        with suppress(RecursionError, ValueError):
            value = parsed if isinstance(parsed := json.loads(value), list | dict) else value
    match value:
        case None | str():
            return value or ""
        case {"language": list(languages), "solution": list(solutions)}:
            entries = [*zip(languages, solutions, strict=False)]
        case [{"language": _, "solution": _}, *_] if all(isinstance(v, dict) for v in value):
            entries = [(entry.get("language"), entry.get("solution")) for entry in value]
        case [{"role": "assistant", "content": str(text)}] | {
            "role": "assistant",
            "content": str(text),
        }:
            return text
        case _:
            return first_text(value)
    return first_text([code for name, code in entries if normalized(str(name)) in _PYTHON_3])
