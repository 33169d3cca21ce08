"""Turning rows, in any of the field's usual layouts, into samples."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from core.digests import digest
from core.errors import UserError
from core.files import check_format
from core.record import FORMAT_KEY, RECORD_FORMAT, Message, Sample
from core.rows import Row, data_digest, read_rows
from core.settings import IdentifiedBy
from core.steps import Source

# A setting that names data. A step depends on its contents, not on its path.
Data = Annotated[Source, IdentifiedBy(data_digest)]

_INSTRUCTION = ("instruction", "problem", "question", "prompt")
_RESPONSE = ("response", "output", "solution", "answer", "completion")
_SNIPPET = ("snippet", "content", "code")
_CONVERSATION = ("messages", "conversations")
_ROLES: dict[str, Any] = {
    **{role: role for role in ("system", "user", "assistant")},
    "human": "user",
    "gpt": "assistant",
}


def read_samples(source: Source | Path, *, answered: bool = False) -> Iterator[Sample]:
    """The samples in a data file. With `answered`, each row must have a field for its response."""
    for number, row in enumerate(read_rows(source)):
        yield sample_of(row, number, answered)


def sample_of(row: Row, number: int, answered: bool = False) -> Sample:
    return _own(row) if FORMAT_KEY in row.values else _foreign(row, number, answered)


def _own(row: Row) -> Sample:
    values = dict(row.values)
    check_format(values.pop(FORMAT_KEY), RECORD_FORMAT, row.place)
    known = {name: values.pop(name, None) for name in Sample.__slots__ if name != "extra"}
    if not all(isinstance(known[name], str) for name in ("id", "instruction", "response")):
        raise UserError(f"{row.place} lacks the text of its id, instruction or response.")
    known["parents"] = tuple(known["parents"] or ())
    known["messages"] = _messages(known["messages"] or [], row.place)
    return Sample(
        **{name: value for name, value in known.items() if value is not None}, extra=values
    )


def _foreign(row: Row, number: int, answered: bool) -> Sample:
    extra = dict(row.values)
    columns = {column.strip().lower(): column for column in extra}

    def take(*names: str) -> Any:
        present = [columns[name] for name in names if name in columns]
        filled = [column for column in present if extra[column] is not None]
        return extra.pop((filled or present)[0]) if present else None

    def text(*names: str) -> str:
        value = take(*names)
        if not isinstance(value, str | None):
            raise UserError(f"{row.place}: the {names[0]} is {type(value).__name__}, not text.")
        return value or ""

    def require(names: tuple[str, ...]) -> None:
        if not any(name in columns for name in names):
            raise UserError(
                f"{row.place} has no {names[0]}. Its fields are: {', '.join(row.values)}.\n"
                f"Name one of them {', '.join(names)}; or give the row messages."
            )

    instruction = response = snippet = ""
    if messages := _messages(take(*_CONVERSATION) or [], row.place):
        instruction = next((m["content"] for m in messages if m["role"] == "user"), "")
        response = next((m["content"] for m in messages if m["role"] == "assistant"), "")
    elif not answered and columns.keys().isdisjoint(_INSTRUCTION):
        require(_INSTRUCTION + _SNIPPET)
        snippet = text(*_SNIPPET)
    else:
        require(_INSTRUCTION)
        if answered:
            require(_RESPONSE)
        instruction = "\n\n".join(filter(str.strip, [text(*_INSTRUCTION), text("input")]))
        response = text(*_RESPONSE)
    given_id = take("id")
    return Sample(
        id=digest(number, instruction or snippet, response)[:16]
        if given_id is None
        else str(given_id),
        instruction=instruction,
        response=response,
        snippet=snippet,
        messages=() if [m["role"] for m in messages] == ["user", "assistant"] else messages,
        extra=extra,
    )


def _messages(turns: Any, place: str) -> tuple[Message, ...]:
    try:
        messages = tuple(
            Message(
                role=_ROLES[turn.get("role", turn.get("from"))],
                content=turn.get("content", turn.get("value")),
            )
            for turn in turns
        )
        if all(isinstance(message["content"], str) for message in messages):
            return messages
    except (AttributeError, KeyError, TypeError):
        pass
    raise UserError(f"{place}: each turn needs a role (system, user or assistant) and a text.")
