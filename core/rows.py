"""Reading rows from whatever the user calls a data file. Every reader goes through here."""

import codecs
import gzip
import io
import json
import re
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from core import hub, hub_data
from core.digests import digest, file_digest, folder_digests
from core.errors import UserError
from core.steps import Source, located

_FILE_ENDING = re.compile(r"\.(jsonl?|ndjson|parquet|gz|zst|csv|tsv|txt)$", re.I)


class Row(NamedTuple):
    place: str  # the file and line, for messages
    values: dict[str, Any]


def read_rows(source: Source | Path) -> Iterator[Row]:
    """The rows of a JSONL, JSON or Parquet file, a `save_to_disk` folder or a hub data set."""
    name = str(source) if isinstance(source, Path) else located(source)
    path = _local(name)
    if path is None:
        rows = _numbered(name, hub_data.dataset(name))
    elif path.is_dir():
        rows = _numbered(name, _saved_dataset(path))
    elif path.suffix.lower() == ".parquet":
        rows = _numbered(name, _parquet(path))
    else:
        rows = _json(path)
    for place, values in rows:
        if not isinstance(values, dict):
            raise UserError(f"{place} is not an object with named fields.")
        yield Row(place, values)


def data_digest(source: Source | None) -> str | None:
    """What stands for a data set's contents."""
    if source is None:
        return None
    path = _local(located(source))
    if path is None:
        return str(hub_data.dataset(located(source))._fingerprint)
    return digest(folder_digests(path)) if path.is_dir() else file_digest(path)


def is_on_hub(name: str) -> bool:
    """Whether `name` can only mean a data set on the hub."""
    like_a_file = Path(name).expanduser().exists() or _FILE_ENDING.search(name)
    return hub.could_be_name(name) and not like_a_file


def is_saved_dataset(folder: Path) -> bool:
    return any((folder / name).is_file() for name in ("dataset_info.json", "dataset_dict.json"))


def _local(name: str) -> Path | None:
    """The file or folder called `name`, or None if it is a name on the hub."""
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


def _parquet(path: Path) -> Iterator[Any]:
    from pyarrow import ArrowInvalid, parquet

    try:
        for batch in parquet.ParquetFile(path).iter_batches(batch_size=1024):
            yield from batch.to_pylist()
    except ArrowInvalid as error:
        raise UserError(f"{path} is not a whole Parquet file: {error}") from None


def _json(path: Path) -> Iterator[tuple[str, Any]]:
    lines = ((number, line) for number, line in _lines(path) if line.strip())
    for index, (number, line) in enumerate(lines):
        if index == 0 and line.lstrip().startswith("["):
            whole = "".join(line for _, line in _lines(path))
            yield from _numbered(str(path), _parse(whole, path, 1))
            return
        yield f"{path}, line {number}", _parse(line.rstrip(), path, number)


def _parse(text: str, path: Path, first_line: int) -> Any:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise UserError(
            f"{path}, line {first_line + error.lineno - 1} is not JSON: {error.msg}.\n"
            "Mend or remove it. Data files are JSON Lines, a JSON array or Parquet."
        ) from None
    except (RecursionError, ValueError):
        raise UserError(f"{path}, line {first_line} is nested too deeply to be data.") from None


def _lines(path: Path) -> Iterator[tuple[int, str]]:
    with path.open("rb") as plain:
        raw: Any = gzip.open(plain) if plain.peek(2)[:2] == b"\x1f\x8b" else plain  # noqa: SIM115
        try:
            wide = raw.peek(2)[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
            yield from enumerate(io.TextIOWrapper(raw, "utf-16" if wide else "utf-8-sig"), 1)
        except UnicodeError:
            raise UserError(f"{path} is not UTF-8 text.\nSave it as UTF-8.") from None
        except (EOFError, zlib.error, gzip.BadGzipFile):
            raise UserError(f"{path} is cut short or damaged.\nFetch it again.") from None
