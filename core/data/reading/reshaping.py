"""The less common column layouts, which docs/data.md lists. A new one goes here.

`reshaped` rewrites a row into the standard layout, before it becomes a sample and gets its id.
`with_found_response` comes after that, and finds a response that is kept in an unusual place.
"""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from core.data.reading.conversations import list_in, without_copy
from core.schema.columns import CONVERSATION, INSTRUCTION, RESPONSE, SNIPPET, normalized
from core.schema.record import Message, Sample

Values = dict[str, Any]
_IMPORTS = re.compile(r"\s*(from [\w.]+ import |import \w)")
_TURNS = re.compile(r'\s*\[\s*\{\s*"(role|content)"')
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


def reshaped(row: Values) -> list[Values]:
    """Return `row` in the standard layout: as one row, or as one per entry of its `instances`.

    If the row needs no change, the list holds the same object, so callers can test it with `is`.
    """
    row = without_copy(_with_parsed_turns(row))
    columns = {normalized(column): column for column in row}
    has_response = not columns.keys().isdisjoint(RESPONSE)
    if task_column := _task_under_another_name(row, columns, has_response):
        row = _with_columns(row, {"instruction": row[task_column]}, task_column)
    if has_response:
        return [row]
    if "instances" in columns:
        instances = list_in(row[columns["instances"]])
        if instances and all(
            isinstance(instance, dict) and "output" in instance for instance in instances
        ):
            return [_with_columns(row, instance, columns["instances"]) for instance in instances]
    if "solutions" in columns and (first := first_text(row[columns["solutions"]])) is not None:
        return [row | {"response": first}]
    return [_from_preference(row, columns) if "chosen" in columns else row]


def first_text(value: Any) -> str | None:
    """Return the first non-blank string in a list of strings, or "" if there is none.

    The list may be encoded as JSON text. Return None if `value` is not a list of strings.
    """
    texts = list_in(value)
    if value in ([], "[]") or (texts and all(isinstance(text, str) for text in texts)):
        return next(filter(str.strip, texts), "")
    return None


def _with_parsed_turns(row: Values) -> Values:
    """Parse TRL's columns where they hold turns as JSON text, as the cells of a table do."""
    texts = {name: row[name] for name in ("prompt", "completion") if isinstance(row.get(name), str)}
    turns = {name: list_in(text) for name, text in texts.items() if _TURNS.match(text)}
    return row | {name: one for name, one in turns.items() if one} if turns.get("prompt") else row


def _task_under_another_name(
    row: Values, columns: Mapping[str, str], has_response: bool
) -> str | None:
    """Return the `query` or `input` column if that is where the row has its instruction."""
    names = columns.keys()
    if names.isdisjoint(("query", "input")) or not names.isdisjoint(CONVERSATION):
        return None
    standard = names & set(INSTRUCTION)
    if "query" in names and (has_response or names.isdisjoint(SNIPPET)):
        # In LeetCodeDataset, `prompt` holds the imports that precede every solution.
        is_imports = standard == {"prompt"} and _IMPORTS.match(str(row[columns["prompt"]]))
        return columns["query"] if is_imports or not standard else None
    return (
        columns.get("input")
        if has_response and not standard and names.isdisjoint(SNIPPET)
        else None
    )


def _from_preference(row: Values, columns: Mapping[str, str]) -> Values:
    """Convert a preference row to its prompt and its chosen response."""
    chosen_column, chosen = columns["chosen"], row[columns["chosen"]]
    prompt_columns = (columns[name] for name in (*CONVERSATION, *INSTRUCTION) if name in columns)
    if (prompt_column := next(filter(row.get, prompt_columns), None)) is None:
        return (
            _with_columns(row, {"messages": chosen}, chosen_column)
            if isinstance(chosen, list)
            else row
        )
    prompt = row[prompt_column]
    is_text = normalized(prompt_column) not in CONVERSATION and isinstance(prompt, str)
    if isinstance(chosen, str):
        if is_text:
            return _with_columns(row, {"response": chosen}, chosen_column)
        chosen = {"role": "assistant", "content": chosen}
    before = [{"role": "user", "content": prompt}] if is_text else list_in(prompt)
    after = chosen if isinstance(chosen, list) else [chosen]
    if not (before and after) or _is_assistant_turn(before[-1]):
        return row
    return _with_columns(
        row,
        {"messages": before * _is_assistant_turn(after[0]) + after},
        chosen_column,
        prompt_column,
    )


def _is_assistant_turn(turn: Any) -> bool:
    return isinstance(turn, dict) and turn.get("role", turn.get("from")) in ("assistant", "gpt")


def _with_columns(row: Values, added: Values, *removed: str) -> Values:
    return {name: value for name, value in row.items() if name not in removed} | added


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
