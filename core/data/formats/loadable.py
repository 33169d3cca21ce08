"""Writing JSON Lines that `datasets.load_dataset` loads at any size, and reading them in order.

`load_dataset` infers the columns and their types from the first 10 MB of a file, and fails on a
later row that does not fit them. In such a file we move the few rows that first show each column
and type to the top. Each moved row notes where it was, and `in_order` puts it back, because a
method sends other requests if its seeds come in another order.

`load_dataset` also refuses a file without rows, and a few values that only Python's JSON allows.
"""

import heapq
import json
import math
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from core.data.formats.column_types import infer_schema
from core.system.console import warn
from core.system.files import json_line, replacing, write_jsonl

MOVED_FROM = "breeder_row"  # in a moved row: the number of rows that belong before it
INFERRED_FROM = 10 << 20  # bytes. It is the default `chunksize` of `load_dataset`.
# A line without any of these has no value that `_storable` would change.
_SUSPECTS = (b"NaN", b"Infinity", b"\\ud", b"0" * 19)
_DIGITS_AS_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
_SURROGATE = re.compile("[\ud800-\udfff]")


def copy_loadable(sources: Sequence[Path], target: Path, *, reorder: bool = True) -> None:
    """Join the JSON Lines files `sources` into `target`, or remove `target` if they have no rows.

    Rows that `load_dataset` takes as they are keep their bytes. Without `reorder`, none is moved.
    """
    if not (size := sum(source.stat().st_size for source in sources)):
        target.unlink(missing_ok=True)
    elif size <= INFERRED_FROM or not reorder:
        _copy(sources, target)
    else:
        write_loadable(sources, target)


def write_rows(target: Path, rows: Iterable[Mapping[str, Any]]) -> None:
    """Write `rows` to `target` as `copy_loadable` does, for a file that is the user's to load."""
    write_jsonl(target, rows)
    copy_loadable([target], target)


def write_loadable(sources: Sequence[Path], target: Path) -> Any:
    """Write the rows of `sources` to `target` so that it loads, and return its Arrow schema."""
    import pyarrow as pa

    schema, telling = infer_schema(_lines(sources))
    if all(line.offset < INFERRED_FROM for line in telling):
        _copy(sources, target)
        return schema
    with replacing(target) as file:
        # The longest goes last, since a line counts if it only begins in the first 10 MB.
        for number, _, text in sorted(telling, key=lambda line: len(line.text)):
            is_late = file.tell() >= INFERRED_FROM
            file.write(text.rstrip()[:-1] + f', "{MOVED_FROM}": {number}}}\n'.encode())
        moved, lines = {line.number for line in telling}, enumerate(_lines(sources, target))
        file.writelines(text for number, text in lines if number not in moved)
    if is_late:
        warn(
            f"{target.name} has rows of many megabytes that differ in their fields. To load it "
            f"with load_dataset, pass chunksize={target.stat().st_size}."
        )
    return schema.append(pa.field(MOVED_FROM, pa.int64()))


def in_order(rows: Iterable[tuple[str, Any]]) -> Iterator[tuple[str, Any]]:
    """Yield the (place, values) of `rows`, with each moved row back where it belongs."""
    held: list[tuple[int, int, tuple[str, Any]]] = []
    for number, row in enumerate(rows):
        position = row[1].pop(MOVED_FROM, None) if isinstance(row[1], dict) else None
        if isinstance(position, int):
            heapq.heappush(held, (position, number, row))
            continue
        while held and held[0][0] <= number - len(held):
            yield heapq.heappop(held)[2]
        yield row
    yield from (row for *_, row in sorted(held))


def storable_line(line: bytes, note: Callable[[str], None]) -> bytes:
    """Return a line of JSON that any reader takes. `note` is told of each value that changes."""
    text, notes = line.translate(_DIGITS_AS_ZEROS), list[str]()
    if not any(suspect in text for suspect in _SUSPECTS):
        return line
    row = _storable(json.loads(line), notes.append)
    for change in dict.fromkeys(notes):
        note(change)
    return json_line(row) if notes else line


def _storable(value: Any, note: Callable[[str], None]) -> Any:
    """Return `value` without what Python's JSON allows but Arrow or other JSON readers do not."""
    if isinstance(value, dict):
        return {_storable(name, note): _storable(item, note) for name, item in value.items()}
    if isinstance(value, list):
        return [_storable(item, note) for item in value]
    if isinstance(value, str) and _SURROGATE.search(value):
        note("half of a Unicode character (a lone surrogate) is written as U+FFFD")
        return _SURROGATE.sub("\ufffd", value)
    if isinstance(value, float) and not math.isfinite(value):
        note("a NaN or an infinity is written as null")
        return None
    if isinstance(value, int) and not -(2**63) <= value < 2**63:
        note("an integer of more than 64 bits is written as text")
        return str(value)
    return value


def _copy(sources: Sequence[Path], target: Path) -> None:
    with replacing(target) as file:
        file.writelines(_lines(sources, target))


def _lines(sources: Sequence[Path], target: Path | None = None) -> Iterator[bytes]:
    """Yield the storable lines of `sources`, and warn of the changes if they go to a `target`."""
    changes: list[str] = []
    for source in sources:
        with source.open("rb") as file:
            yield from (storable_line(line, changes.append) for line in file)
    for change, rows in Counter(changes).items() if target else ():
        warn(f"In {rows:,} of the rows of {target}, {change}, so that load_dataset takes the file")
