"""Writing JSON Lines that `datasets.load_dataset` loads at any size, and reading them in order.

`load_dataset` infers the columns and their types from the first 10 MB of a file, and fails on a
later row that does not fit them. In such a file we move the few rows that first show each column
and type to the top. No value is changed or made up. Each moved row notes where it was, and
`in_order` puts it back, because a method sends other requests if its seeds come in another order.
"""

import heapq
import json
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from core.data.column_types import Columns, add_row
from core.system.console import warn
from core.system.files import concatenate, replacing

MOVED_FROM = "breeder_row"  # in a moved row: the number of rows that belong before it
INFERRED_FROM = 10 << 20  # bytes. It is the default `chunksize` of `load_dataset`.


def copy_loadable(sources: Sequence[Path], target: Path) -> None:
    """Join the JSON Lines files `sources` into `target`. If no row has to move, no byte changes."""
    if sum(source.stat().st_size for source in sources) <= INFERRED_FROM:
        concatenate(sources, target)
    else:
        write_loadable(sources, target)


def write_loadable(sources: Sequence[Path], target: Path) -> Columns:
    """Do what `copy_loadable` does, and return the columns of `target`."""
    columns: Columns = {}
    telling: dict[int, bytes] = {}  # the lines that show a new column or type, by their position
    offset, is_late = 0, False
    for position, line in enumerate(_lines(sources)):
        if add_row(columns, json.loads(line)):
            telling[position], is_late = line, offset >= INFERRED_FROM
        offset += len(line)
    if not is_late:
        concatenate(sources, target)
        return columns
    add_row(columns, {MOVED_FROM: 0})
    with replacing(target) as file:
        # The longest goes last, since a line counts if it only begins in the first 10 MB.
        for position, line in sorted(telling.items(), key=lambda item: len(item[1])):
            is_late = file.tell() >= INFERRED_FROM
            file.write(line.rstrip()[:-1] + f', "{MOVED_FROM}": {position}}}\n'.encode())
        file.writelines(line for n, line in enumerate(_lines(sources)) if n not in telling)
    if is_late:
        warn(
            f"{target.name} has rows of many megabytes that differ in their fields. To load it "
            f"with load_dataset, pass chunksize={target.stat().st_size}."
        )
    return columns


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


def _lines(sources: Sequence[Path]) -> Iterator[bytes]:
    for source in sources:
        with source.open("rb") as file:
            yield from file
