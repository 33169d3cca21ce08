"""Reading sample files: the generated programs that evaluation tools such as EvalPlus write.

Each program becomes one row, with a `task_id` and one of `solution`, `completion` or `program`.
"""

from collections.abc import Callable, Iterator, Set
from pathlib import Path
from typing import Any

from core.data.formats.limits import LONGEST_ROW, check_text_length, too_long
from core.data.formats.text import text_of
from core.data.reading.rows import LISTED, Row, is_saved_dataset, read_rows
from core.errors import UserError
from core.schema.columns import KNOWN, PROGRAM, normalized
from core.store.steps import Source, resolved_path

BY_POSITION = "#"  # prefix of a task id that is only an index into the benchmark, such as "#0"
# Maps each field that may hold a list of programs to the field name for a single program.
_LIST_FIELDS = {
    "code_list": "solution",  # LiveCodeBench
    "filtered_resps": "solution",  # lm-eval
    "completions": "completion",  # MultiPL-E
    **{name: name for name in PROGRAM},
}


def read_programs(
    source: Source,
    *,
    on_broken: Callable[[UserError], None] | None = None,
    known: Set[str] = KNOWN,
) -> Iterator[Row]:
    """Yield one row per program in a sample file, or in an EvalPlus or MultiPL-E output folder."""
    if (path := Path(resolved_path(source)).expanduser()).is_dir() and not is_saved_dataset(path):
        yield from _in_folder(path, on_broken)
        return
    for number, row in enumerate(read_rows(source, on_broken=on_broken, known=known, lists=True)):
        try:
            programs = _in_batch(row) or _split_programs(row.values, number)
        except UserError as error:
            if not on_broken:
                raise
            on_broken(error)
        else:
            yield from (Row(row.place, values) for values in programs)


def program_row(row: Row) -> dict[str, Any]:
    """Return a row's values under normalized names. It must have a task id and a program."""
    values = {normalized(name): value for name, value in row.values.items()}
    if "task_id" not in values:
        raise UserError(f"{row.place} has no task_id. Its fields are: {', '.join(values)}.")
    if not (programs := [text for text in map(values.get, PROGRAM) if isinstance(text, str)]):
        raise no_program(row)
    check_text_length(row.place, max(map(len, programs)))
    return values


def no_program(row: Row) -> UserError:
    """Return the error for a row that has no program."""
    return UserError(f"{row.place} has no text under solution or completion.")


def _in_batch(row: Row) -> list[dict[str, Any]]:
    """Return a row for each reply in a line of a batch API's output, or none for any other line."""
    replies: list[tuple[Any, Any]]  # the text of each, and why it ended
    match row.values:
        case {"custom_id": _, "response": {"body": {"choices": [_, *_] as choices}}} if all(
            isinstance(choice, dict) for choice in choices
        ):  # OpenAI and vLLM
            replies = [(_text_of(one.get("message")), one.get("finish_reason")) for one in choices]
        case {"custom_id": _, "result": {"message": dict(message)}}:  # Anthropic
            finish = "length" if message.get("stop_reason") == "max_tokens" else "stop"
            replies = [(_text_of(message), finish)]
        case {"custom_id": _, "response": dict() | None} | {"custom_id": _, "result": dict()}:
            raise UserError(
                f"{row.place} is a request that failed, so it says nothing about the model.\n"
                "Send it again, or leave out such rows with read.skip_broken=true."
            )
        case _:
            return []
    task_id = row.values["custom_id"]
    return [{"task_id": task_id, "solution": text, "finish": finish} for text, finish in replies]


def _text_of(message: Any) -> Any:
    """Return a message's text, which is empty if the model ran out of tokens while it reasoned."""
    match message:
        case {"content": list(parts)}:
            return "".join(part.get("text", "") for part in parts if isinstance(part, dict))
        case dict():
            return message.get("content") or ""
    return None


def _split_programs(row: dict[str, Any], number: int) -> list[dict[str, Any]]:
    """Split a row into one row per program, filling in `task_id` from the tool's own id field."""
    if LISTED in row:  # bigcode-evaluation-harness writes one list of programs per task.
        return [
            {"task_id": f"{BY_POSITION}{number}", "solution": program} for program in row[LISTED]
        ]
    if "task_id" not in map(normalized, row):
        doc = row["doc"] if isinstance(row.get("doc"), dict) else {}
        ids = doc.get("task_id"), row.get("question_id"), row.get("name")
        row = row | next(({"task_id": id_} for id_ in ids if id_ is not None), {})
    if any(isinstance(row.get(name), str) for name in PROGRAM):
        return [row]
    for name, field in _LIST_FIELDS.items():
        if isinstance(listed := row.get(name), list) and listed:
            programs = (
                code for item in listed for code in (item if isinstance(item, list) else [item])
            )
            rest = {key: value for key, value in row.items() if key != name}
            return [rest | {field: program} for program in programs]
    return [row]


def _in_folder(folder: Path, on_broken: Callable[[UserError], None] | None) -> Iterator[Row]:
    """Read EvalPlus's layout (TASK/0.py, TASK/1.py, ...) or MultiPL-E's (a JSON file per task)."""
    scripts = sorted(folder.glob("*/*.py"), key=lambda path: (path.parent, len(path.name), path))
    files = [
        path
        for path in sorted([*folder.glob("*.json"), *folder.glob("*.json.gz")])
        if "results.json" not in path.name
    ]
    if not (scripts or files):
        raise UserError(
            f"The folder {folder} has neither TASK/0.py, as EvalPlus writes, nor TASK.json.gz, as "
            "MultiPL-E does.\nName the sample file itself."
        )
    for path in scripts:
        if path.stat().st_size >= LONGEST_ROW:
            raise too_long(str(path))
        try:
            program = text_of(path)
        except UserError as error:
            if not on_broken:
                raise
            on_broken(error)
        else:
            yield Row(str(path), {"task_id": path.parent.name, "solution": program})
    for path in () if scripts else files:
        yield from read_programs(str(path))
