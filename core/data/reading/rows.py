"""Reading rows from any supported data source: a file, a saved data set or the Hugging Face Hub.

All code that reads a user's data goes through `read_rows`.
"""

import re
from collections.abc import Callable, Iterator, Set
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from core.data.formats.json_rows import Parsed, json_rows
from core.data.formats.limits import LONGEST_ROW, too_long
from core.data.formats.loadable import in_order
from core.data.formats.parquet import parquet_rows
from core.data.formats.tables import table_rows
from core.data.formats.text import Lines, lines_of, unpacked
from core.data.reading import hub_datasets
from core.errors import UserError
from core.models import hub
from core.schema.columns import KNOWN, normalized
from core.store.steps import Source, resolved_path
from core.system.hashing import digest, file_digest, folder_digests

LISTED = "[]"  # the field name under which `read_rows(lists=True)` puts a row that is a list
_FILE_ENDING = re.compile(r"\.(jsonl?|ndjson|parquet|gz|zst|csv|tsv|txt)$", re.I)
_JSON_START = r'\s*(\{\s*("|$)|\[\s*([{\]]|$))'
# Keys under which a JSON file may hold its list of rows.
_WRAPPERS = ("data", "rows", "examples", "samples", "items", "train")


class Row(NamedTuple):
    """One row of a data set, with its location."""

    place: str  # the file and line, for error messages
    values: dict[str, Any]


def read_rows(
    source: Source | Path,
    *,
    on_broken: Callable[[UserError], None] | None = None,
    longest: int = LONGEST_ROW,
    known: Set[str] = KNOWN,
    lists: bool = False,
) -> Iterator[Row]:
    """Yield the rows of a file, a `save_to_disk` folder or a Hub data set. See docs/data.md.

    A broken row raises UserError, unless `on_broken` is given: then it receives the error and the
    row is skipped. The `known` column names help to find a table's header. With `lists`, a row that
    is a JSON list is yielded as `{LISTED: row}`.
    """
    name = str(source) if isinstance(source, Path) else resolved_path(source)
    path = _local(name)
    if path is None:
        rows = _numbered(name, hub_datasets.dataset(name))
    elif path.is_dir():
        rows = _numbered(name, _saved_dataset(path))
    else:
        rows = _in_file(path, longest, known)
    for place, values in in_order(rows):
        if lists and isinstance(values, list):
            values = {LISTED: values}
        if isinstance(values, dict):
            yield Row(place, values)
            continue
        if not isinstance(values, UserError):
            values = UserError(f"{place} is not an object with named fields.")
        if not on_broken:
            raise values
        on_broken(values)


def data_digest(source: Source | None) -> str | None:
    """Return a hash of a data set's contents. For a Hub data set, its commit stands for them."""
    if source is None:
        return None
    path = _local(resolved_path(source))
    if path is None:
        return hub_datasets.dataset_digest(resolved_path(source))
    return digest(folder_digests(path)) if path.is_dir() else file_digest(path)


def is_on_hub(name: str) -> bool:
    """Return whether `name` can only mean a Hub data set: a `HubName` that is not like a file."""
    repository = hub_datasets.HubName.of(name).repository
    like_a_file = Path(name).expanduser().exists() or _FILE_ENDING.search(name)
    like_a_file = like_a_file or _FILE_ENDING.search(repository)
    return hub.could_be_name(repository) and not like_a_file


def is_saved_dataset(folder: Path) -> bool:
    """Return whether `folder` was written by `save_to_disk` of the `datasets` library."""
    return any((folder / name).is_file() for name in ("dataset_info.json", "dataset_dict.json"))


def _local(name: str) -> Path | None:
    """Return the file or folder called `name`, or None if `name` is a data set on the Hub."""
    path = Path(name).expanduser()
    if name and path.exists():
        return path
    if is_on_hub(name):
        return None
    raise UserError(f"There is no file {name}.\nCheck the path; it is read from {Path.cwd()}.")


def _numbered(name: str, rows: Any) -> Iterator[tuple[str, Any]]:
    return ((f"{name}, row {number}", row) for number, row in enumerate(rows, 1))


def _saved_dataset(folder: Path) -> Any:
    import datasets

    try:
        saved = datasets.load_from_disk(folder)
        return saved["train"] if isinstance(saved, datasets.DatasetDict) else saved
    except (FileNotFoundError, KeyError):
        raise UserError(
            f"{folder} is a folder, but not a saved data set with a train split.\n"
            "Name the data file inside it."
        ) from None


def _in_file(path: Path, longest: int, known: Set[str]) -> Parsed:
    """Parse a file. Parquet is detected by content, and text formats by extension or first line."""
    with unpacked(path, longest) as stream:
        if stream.peek(4)[:4] == b"PAR1":
            yield from _numbered(str(path), parquet_rows(path, stream, longest))
            return
        lines = lines_of(stream, path, longest)
        if not (first := next((line for line in lines if not line[1].isspace()), None)):
            return
        extensions = {suffix.lower() for suffix in path.suffixes}
        if extensions & {".csv", ".tsv"}:
            yield from table_rows(chain([first], lines), path, known)
        elif extensions & {".json", ".jsonl", ".ndjson"} or re.match(_JSON_START, first[1]):
            yield from _unwrapped(json_rows(first, lines, path, longest))
        elif _is_header(first[1], known):
            yield from table_rows(chain([first], lines), path, known)
        elif extensions & {".txt", ".text"}:
            yield from _plain_text(chain([first], lines), path)
        else:
            raise UserError(
                f"{path} is not JSON or Parquet, and has no header with a known column.\n"
                "End its name in .csv or .tsv if it is a table, or in .txt for a task to a line."
            )


def _is_header(line: str, known: Set[str]) -> bool:
    """Return whether `line` is a table header, judging by the `known` column names in it.

    A task that happens to list such names, as in "Store each id, question, answer", is not one.
    """
    cells = re.split(r'[,;\t"]', line[:10_000])
    known_count = len(known & set(map(normalized, cells)))
    if any(len(cell.split()) > 2 and normalized(cell) not in known for cell in cells):
        return False
    return known_count > 1 or (known_count == 1 and len(line.split()) == 1)


def _unwrapped(rows: Parsed) -> Parsed:
    """Yield the rows, unwrapping a file that holds them under one key, as in {"data": [...]}."""
    if not (first := next(rows, None)):
        return
    place, value = first
    if isinstance(value, dict) and KNOWN.isdisjoint(map(normalized, value)):
        keys = [key for key in _WRAPPERS if isinstance(value.get(key), list)]
        if keys and not (second := next(rows, None)):
            yield from _numbered(place.rpartition(",")[0], value[keys[0]])
            return
        rows = chain([second], rows) if keys and second else rows
    yield from chain([first], rows)


def _plain_text(lines: Lines, path: Path) -> Parsed:
    """Yield each non-blank line as an instruction."""
    for number, line in lines:
        if len(line) >= LONGEST_ROW:
            raise too_long(f"{path}, line {number}")
        if not line.isspace():
            yield f"{path}, line {number}", {"instruction": line.removesuffix("\n")}
