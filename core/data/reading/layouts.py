"""Converting rows in the common column layouts (Alpaca, ShareGPT, TRL and others) to samples."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from core.data.formats.limits import check_text_length
from core.data.reading.conversations import check_copy, history_in, list_in, messages_in
from core.data.reading.reshaping import reshaped, with_found_response
from core.data.reading.rows import Row, data_digest, read_rows
from core.errors import UserError
from core.schema.columns import CONVERSATION, INSTRUCTION, RESPONSE, SNIPPET, normalized
from core.schema.record import FORMAT_KEY, RECORD_FORMAT, Message, Sample
from core.schema.settings import HashedAs
from core.store.steps import Source
from core.system.files import check_format
from core.system.hashing import digest

_MAX_NESTING = 64
_SYSTEM_COLUMNS = ("system", "system_prompt")

# The type of a setting that names a data set. A step's key depends on the contents, not the path.
Data = Annotated[Source, HashedAs(data_digest)]


def read_samples(
    source: Source | Path, *, answered: bool = False, numbered: bool = True
) -> Iterator[Sample]:
    """Yield the samples in a data set. With `answered`, every row must have a response field.

    A row without an id gets a hash of its text as its id. With `numbered`, the hash also includes
    the row's position in the file.
    """
    for number, row in enumerate(read_rows(source)):
        yield from samples_in(row, number if numbered else None, answered)


def samples_in(row: Row, number: int | None, answered: bool = False) -> list[Sample]:
    """Convert a row to samples: usually one, or one per instance if the row has `instances`.

    `number` is the row's position in its file, or None to leave the position out of the id.
    """
    if _is_native(row):
        return [_check_nesting(_native_sample(row), row)]
    check_copy(row.values, row.place)
    rows = reshaped(row.values)
    samples = [_example_in(Row(row.place, values), number, answered) for values in rows]
    if rows[1:]:
        return [replace(sample, id=f"{sample.id}.{n}") for n, sample in enumerate(samples, 1)]
    return samples


def pairs_in(row: Row, number: int | None) -> list[Sample]:
    """Like `samples_in` with `answered`, but a row that has no response field is no error."""
    try:
        return samples_in(row, number, answered=True)
    except UserError:  # A broken row raises again.
        return samples_in(row, number)


def _is_native(row: Row) -> bool:
    """Return whether CodeBreeder wrote this row."""
    # After a conversion to CSV every value is a string, so such a row does not count as native.
    return isinstance(row.values.get(FORMAT_KEY), int)


def _check_nesting(sample: Sample, row: Row) -> Sample:
    """Return `sample`, or raise UserError if its extra fields or turns are nested too deeply."""
    level: list[Any] = [sample.extra] if sample.extra else []
    level += (turn for turn in sample.messages if len(turn) > 2)
    for _ in range(_MAX_NESTING):
        inner = (
            container.values() if isinstance(container, dict) else container for container in level
        )
        if not (level := [v for values in inner for v in values if isinstance(v, dict | list)]):
            return sample
    raise UserError(
        f"{row.place} is nested more than {_MAX_NESTING} deep, so it is probably not a data row."
    )


def _native_sample(row: Row) -> Sample:
    """Read a row in CodeBreeder's own record format."""
    values = dict(row.values)
    check_format(values.pop(FORMAT_KEY), RECORD_FORMAT, row.place)
    known = {name: values.pop(name, None) for name in Sample.__slots__ if name != "extra"}
    if not all(isinstance(known[name], str) for name in ("id", "instruction", "response")):
        raise UserError(f"{row.place} lacks the text of its id, instruction or response.")
    known["parents"] = tuple(known["parents"] or ())
    known["messages"] = messages_in(known["messages"] or [], row.place)
    return Sample(
        **{name: value for name, value in known.items() if value is not None}, extra=values
    )


def _example_in(row: Row, number: int | None, answered: bool) -> Sample:
    """Read a row from another source, wherever it has its response, and check its size."""
    plain = _foreign_sample(row, number)
    values = {normalized(column): value for column, value in row.values.items()}
    sample = with_found_response(plain, has_response_column=not values.keys().isdisjoint(RESPONSE))
    is_conversation = any(
        turns and (name in CONVERSATION or (name == "prompt" and isinstance(turns, list)))
        for name, turns in values.items()
    )
    if answered and sample is plain and not is_conversation:
        _require(row, INSTRUCTION)
        _require(row, RESPONSE)
    turns = sample.conversation()
    length = sum(len(turn["content"]) + len(turn.get("reasoning_content", "")) for turn in turns)
    check_text_length(row.place, max(length, len(sample.snippet)))
    return _check_nesting(sample, row)


def _require(row: Row, names: tuple[str, ...]) -> None:
    """Raise `UserError` unless the row has a column with one of these names."""
    if {*map(normalized, row.values)}.isdisjoint(names):
        raise UserError(
            f"{row.place} has no {names[0]}. Its fields are: {', '.join(row.values)}.\n"
            f"Say which it is with read.{names[0]}=FIELD, or name it {' or '.join(names)}."
        )


def _foreign_sample(row: Row, number: int | None) -> Sample:
    """Read a row from another source, recognizing its fields by their usual column names."""
    extra = dict(row.values)
    columns = {normalized(column): column for column in extra}
    if len(columns) < len(extra):
        duplicate = next(
            normalized(column) for column in extra if columns[normalized(column)] != column
        )
        raise UserError(f"{row.place} has two fields called {duplicate}.\nRename one.")

    def take(*names: str) -> Any:
        """Pop the first non-empty column among `names`, or else the first that is present."""
        present = [columns[name] for name in names if name in columns]
        filled = [column for column in present if extra[column] not in (None, "")]
        return extra.pop((filled or present)[0]) if present else None

    def text(*names: str) -> str:
        value = take(*names)
        if type(value) in (int, float):  # A spreadsheet stores the answer 42 as a number.
            return "" if value != value else str(value)  # pandas writes NaN for missing text.
        if not isinstance(value, str | None):
            raise UserError(f"{row.place}: the {names[0]} is {type(value).__name__}, not text.")
        return value or ""

    instruction = response = snippet = ""
    turns = take(*CONVERSATION)
    if not turns and isinstance(extra.get(columns.get("prompt", "")), list):  # TRL's layout
        turns = take("prompt")
        if not isinstance(extra.get(columns.get("completion", "")), str):
            turns = turns + list_in(take("completion"))
    if messages := messages_in(turns or [], row.place):
        instruction = next((m["content"] for m in messages if m["role"] == "user"), "")
        response = next((m["content"] for m in messages if m["role"] == "assistant"), "")
    elif columns.keys().isdisjoint(INSTRUCTION):
        _require(row, INSTRUCTION + SNIPPET)
        snippet = text(*SNIPPET)
    else:
        instruction = "\n\n".join(filter(str.strip, [text(*INSTRUCTION), text("input")]))
        response = text(*RESPONSE)
    if instruction and (earlier := _earlier_turns(extra, columns, messages, row.place)):
        example = Sample(id="", instruction=instruction, response=response, messages=messages)
        messages = (
            *earlier,
            *(turn for turn in example.conversation() if turn["content"] or messages),
        )
    texts = [instruction or snippet, response]
    hashed_id = digest(*texts, messages) if number is None else digest(number, *texts)
    is_single_exchange = [(m["role"], len(m)) for m in messages] == [("user", 2), ("assistant", 2)]
    return Sample(
        id=hashed_id[:16] if (given_id := take("id")) in (None, "") else str(given_id),
        instruction=instruction,
        response=response,
        snippet=snippet,
        messages=() if is_single_exchange else messages,
        extra=extra,
    )


def _earlier_turns(
    extra: dict[str, Any], columns: dict[str, str], messages: tuple[Message, ...], place: str
) -> tuple[Message, ...]:
    """Move the system prompt and Alpaca's `history` out of `extra`, and return them as turns.

    The history is used only if there are no `messages`, and the system prompt only if there is no
    system turn yet.
    """
    turns: tuple[Message, ...] = ()
    if not messages and list_in(extra.get(columns.get("history", ""))):
        turns = history_in(list_in(extra.pop(columns["history"])), place)
    if all(turn["role"] != "system" for turn in (*turns, *messages)):
        for column in (columns[name] for name in _SYSTEM_COLUMNS if name in columns):
            if isinstance(extra[column], str) and extra[column].strip():
                return (Message(role="system", content=extra.pop(column)), *turns)
    return turns
