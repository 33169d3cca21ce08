"""Draw the examples that a report shows, and look up their relatives."""

import heapq
import json
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, islice, zip_longest
from pathlib import Path
from typing import Any
from zlib import crc32

from core.data.reading.layouts import read_samples

Entry = dict[str, Any]
SAMPLES = 1200  # on one page, however large the data
_TEXT_LENGTH, _ANCESTOR_LENGTH = 3000, 500  # in characters
# Relatives for each drawn example. Beyond the first number only first parents are followed, and
# beyond the second none.
_ALL_PARENTS, _FIRST_PARENTS = 2, 6
BLOCK_BYTES = 1 << 20
# The files that we write are ASCII JSON, with every quote inside a string escaped. A regular
# expression can therefore find a field without parsing the row.
_ID = re.compile(rb'{"id": ("(?:[^"\\]|\\.)*")')
_REASON = re.compile(rb', "reason": ("(?:[^"\\]|\\.)*")')
# The detail of an example that was dropped in favour of another one, such as "of ID (0.91)".
_RIVAL = re.compile(r"(?:of|to|beaten by|ROUGE-L \S+ with) (.+?)(?: \([\d.]+\))?")


def browsable(kept: Path, dropped: Path, seeds: Sequence[Path], count: int) -> dict[str, Any]:
    """Return up to `count` examples under "samples", and those they refer to under "relatives".

    Two thirds come from `kept`. The rest come from `dropped`, taking each reason in turn. The
    choice is by a hash of the row, so it is repeatable. The relatives are their ancestors, and the
    examples in whose favour they were dropped.
    """
    if not count:
        return {"samples": [], "relatives": []}
    lines = heapq.nsmallest(2 * count // 3, _lines(kept), key=crc32)
    by_reason: defaultdict[bytes, list[tuple[int, bytes]]] = defaultdict(list)
    for line in _lines(dropped):
        heap = by_reason[_REASON.findall(line)[-1]]
        (heapq.heappush if len(heap) < count // 3 else heapq.heappushpop)(heap, (crc32(line), line))
    interleaved = chain.from_iterable(zip_longest(*map(sorted, by_reason.values())))
    samples = [_entry(json.loads(line)) for line in lines]
    samples += [
        _entry(json.loads(line), dropped=True)
        for _, line in islice(filter(None, interleaved), count // 3)
    ]
    files = {path: path == dropped for path in (dropped, kept, *seeds) if path.exists()}
    return {"samples": samples, "relatives": [*_relatives(samples, files, count)]}


def first_rows(data: Path, count: int) -> dict[str, Any]:
    """Do as `browsable` does for a user's own file, in any layout, by taking its first rows."""
    rows = (sample.row() for sample in islice(read_samples(data), count))
    return {"samples": [*map(_entry, rows)], "relatives": []}


def _relatives(samples: list[Entry], files: Mapping[Path, bool], count: int) -> Iterator[Entry]:
    """Yield the relatives of `samples`. `files` says of each file whether its rows were dropped.

    A parent is usually written before its child, so one pass from the end finds most of them.
    """
    rivals = {sample["rival"] for sample in samples if "rival" in sample}
    seen, wanted = {sample["id"] for sample in samples}, set[bytes]()

    def want(ids: Sequence[str]) -> None:
        wanted.update(json.dumps(id_).encode() for id_ in ids if id_ not in seen)
        seen.update(ids)

    want([*rivals, *(parent for sample in samples for parent in sample["parent_ids"])])
    found_some = True
    while wanted and found_some:
        found_some = False
        for path, dropped in files.items():
            for line in _lines_from_the_end(path) if wanted else ():
                if (id_ := _ID.match(line)) and id_[1] in wanted:
                    wanted.remove(id_[1])
                    row, found_some = json.loads(line), True
                    yield _entry(row, dropped=dropped, brief=row["id"] not in rivals)
                    if len(seen) < (1 + _FIRST_PARENTS) * count:
                        has_room = len(seen) < (1 + _ALL_PARENTS) * count
                        want(row["parents"][: None if has_room else 1])


def _lines(path: Path) -> Iterator[bytes]:
    if path.exists():  # A file that would be empty is not written.
        with path.open("rb") as file:
            yield from file


def _lines_from_the_end(path: Path) -> Iterator[bytes]:
    with path.open("rb") as file:
        end, rest = file.seek(0, os.SEEK_END), b""
        while end:
            start = file.seek(max(0, end - BLOCK_BYTES))
            rest, *lines = (file.read(end - start) + rest).split(b"\n")
            yield from reversed(lines)
            end = start
        yield rest


def _entry(row: Mapping[str, Any], *, dropped: bool = False, brief: bool = False) -> Entry:
    """Return what the page shows of a row. A `brief` entry has only the start of the task."""
    entry = {key: row[key] for key in ("id", "operation", "generation")}
    entry |= {"parents": len(row["parents"]), "parent_ids": row["parents"]}
    task = "instruction" if row["instruction"] else "snippet"
    entry[task] = shortened(row.get(task, ""), _ANCESTOR_LENGTH if brief else _TEXT_LENGTH)
    # A kept row may have a column of the user's that is named "reason".
    entry["reason"] = row["reason"] if dropped else ""
    if brief:
        return entry
    entry |= {"response": shortened(row["response"], _TEXT_LENGTH), "scores": row["scores"]}
    if isinstance(tests := row.get("tests"), list):
        entry["tests"] = shortened("\n".join(map(str, tests)), _TEXT_LENGTH)
    if dropped:
        entry["detail"] = shortened(row["detail"], _TEXT_LENGTH)
        if rival := _RIVAL.fullmatch(row["detail"]):
            entry["rival"] = rival[1]
    return entry


def shortened(text: str, length: int) -> str:
    """Return the first `length` characters of `text`, with a mark if there are more."""
    more = len(text) - length
    return text if more <= 0 else f"{text[:length]} [... {more:,} more characters]"
