"""Converting rows in the common column layouts (Alpaca, ShareGPT, TRL and others) to samples."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from itertools import islice, takewhile
from pathlib import Path
from typing import Annotated, Any

from core.data.conversations import history_in, list_in, messages_in
from core.data.reshaping import reshaped
from core.data.rows import Row, data_digest, is_saved_dataset, read_rows
from core.errors import UserError
from core.pipeline.steps import Source, resolved_path
from core.schema.columns import CONVERSATION, INSTRUCTION, RESPONSE, SNIPPET, normalized
from core.schema.record import FORMAT_KEY, RECORD_FORMAT, Message, Sample
from core.schema.settings import HashedAs
from core.system.files import check_format
from core.system.hashing import digest

_MAX_NESTING = 64
_SYSTEM_COLUMNS = ("system", "system_prompt")
_ROWS_TO_INSPECT = 200


def _data_identity(source: Source | None) -> str | None:
    """Return the hash that represents a data set in a step's key.

    Data that release 0.1.0 misread gets a different hash, so that results computed from the misread
    data are not reused.
    """
    if source is None:
        return None
    contents = data_digest(source)
    return (
        digest(contents, "read whole")
        if _was_misread(resolved_path(source), contents)
        else contents
    )


# The type of a setting that names a data set. A step's key depends on the contents, not the path.
Data = Annotated[Source, HashedAs(_data_identity)]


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
    rows = reshaped(row.values)
    samples = [
        _check_nesting(_foreign_sample(Row(row.place, values), number, answered), row)
        for values in rows
    ]
    if rows[1:]:
        return [replace(sample, id=f"{sample.id}.{n}") for n, sample in enumerate(samples, 1)]
    if rows[0] is not row.values and number is not None:
        # Keep the id of the row as it was before reshaping: responses may be cached under it.
        with suppress(UserError):
            return [replace(samples[0], id=_foreign_sample(row, number, answered=False).id)]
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


@lru_cache
def _was_misread(name: str, _contents: str | None) -> bool:
    """Return whether release 0.1.0 read this data differently, judging by its first rows.

    That is the case if a row needs reshaping, or has a system prompt, a history, or a turn with
    more than a role and content. `_contents` serves only as part of the cache key.
    """

    def differs(row: Row) -> bool:
        (sample, *_), names = samples_in(row, 0), {*_SYSTEM_COLUMNS, "history"}
        taken = (
            column
            for column in row.values
            if normalized(column) in names and column not in sample.extra
        )
        has_more = any(taken) or any(len(turn) > 2 for turn in sample.messages)
        return has_more or reshaped(row.values)[0] is not row.values

    if (path := Path(name).expanduser()).is_dir() and not is_saved_dataset(path):
        return False
    with suppress(UserError):
        rows = islice(read_rows(name), _ROWS_TO_INSPECT)
        return any(map(differs, takewhile(lambda row: not _is_native(row), rows)))
    return False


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


def _foreign_sample(row: Row, number: int | None, answered: bool) -> Sample:
    """Read a row from another source, recognizing its fields by their column names."""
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

    def require(names: tuple[str, ...]) -> None:
        if not any(name in columns for name in names):
            raise UserError(
                f"{row.place} has no {names[0]}. Its fields are: {', '.join(row.values)}.\n"
                f"Say which it is with read.{names[0]}=FIELD, or name it {' or '.join(names)}."
            )

    instruction = response = snippet = ""
    turns = take(*CONVERSATION)
    if not turns and isinstance(extra.get(columns.get("prompt", "")), list):  # TRL's layout
        completion = take("completion")
        turns = take("prompt") + (completion if isinstance(completion, list) else [])
    if messages := messages_in(turns or [], row.place):
        instruction = next((m["content"] for m in messages if m["role"] == "user"), "")
        response = next((m["content"] for m in messages if m["role"] == "assistant"), "")
    elif not answered and columns.keys().isdisjoint(INSTRUCTION):
        require(INSTRUCTION + SNIPPET)
        snippet = text(*SNIPPET)
    else:
        is_mbpp = answered and columns.keys() >= {"code", "test_list"}
        task_columns, answer_columns = (
            INSTRUCTION + ("text",) * is_mbpp,
            RESPONSE + ("code",) * is_mbpp,
        )
        require(task_columns)
        if answered:
            require(answer_columns)
        instruction = "\n\n".join(filter(str.strip, [text(*task_columns), text("input")]))
        response = text(*answer_columns)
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
