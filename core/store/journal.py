"""The on-disk cache of model responses and test results, which lets a step resume.

Each entry is written before it is used. A journal is a folder of append-only files with one writer
each, so it needs neither locks nor atomic appends, which shared file systems do not provide. The
in-memory index takes 16 bytes per entry.
"""

import json
import os
import threading
import time
import uuid
from array import array
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, TypeVar
from zipfile import BadZipFile

import numpy as np

from core.system.files import check_format, json_line, replacing

JOURNAL_FORMAT = 1
# The errors that parsing a malformed entry can raise.
BAD_ENTRY = (AttributeError, LookupError, OverflowError, RecursionError, TypeError, ValueError)
_WORTH_SAVING = 4096  # An index with fewer entries than this is not saved.
# The interval between fsyncs. A killed process loses nothing, and a power failure loses about this
# many seconds of entries at most.
_SYNC_SECONDS = 2.0
_ENTRIES_TO_A_FILE = 200_000
_OFFSET_BITS = 40  # An entry's location is (file number << _OFFSET_BITS) | byte offset.
_OPEN_FILES = 64  # the most files that are kept open for reading

T = TypeVar("T")
Entry = dict[str, Any]
Amounts = Callable[[Entry], Mapping[str, Any]]  # gives the numbers of an entry that are summed


def _short(key: str) -> int:
    """Return the first 64 bits of a hex key, which is all that an index stores."""
    return int(key[:16], 16)


@dataclass
class FileIndex:
    """The shortened key and the byte offset of each entry in one journal file.

    It is saved beside a large file, so that the file is scanned only once.
    """

    payer: str = ""  # the key of the step that wrote the file
    size: int = 0  # of the file, in bytes
    keys: "array[int]" = field(default_factory=lambda: array("Q"))
    offsets: "array[int]" = field(default_factory=lambda: array("Q"))
    sums: Counter[str] = field(default_factory=Counter)  # totals of the entries' amounts

    @classmethod
    def of(cls, path: Path, amounts: Amounts) -> "FileIndex":
        """Load the saved index of `path`, or scan the file if there is no valid one."""
        if not (index := cls.saved(path)):
            index = cls()
            index._scan(path, amounts)
            index.save(path)
        return index

    @classmethod
    def saved(cls, path: Path) -> "FileIndex | None":
        """Load the saved index of `path`. Return None if it is missing, damaged or stale."""
        with (
            suppress(OSError, ValueError, KeyError, EOFError, BadZipFile),
            path.with_suffix(".index").open("rb") as file,
            np.load(file) as saved,
        ):
            facts = json.loads(str(saved["facts"]))
            if (facts["format"], facts["size"]) == (JOURNAL_FORMAT, path.stat().st_size):
                keys, offsets = (array("Q", saved[name].tobytes()) for name in ("keys", "offsets"))
                return cls(facts["payer"], facts["size"], keys, offsets, Counter(facts["sums"]))
        return None

    def note(self, key: str, length: int, amounts: Mapping[str, Any]) -> None:
        """Add an entry of `length` bytes at the end of the file, and add `amounts` to the sums."""
        self.keys.append(_short(key))
        self.offsets.append(self.size)
        self.size += length
        for name, amount in amounts.items():
            self.sums[name] += amount

    def save(self, path: Path) -> None:
        """Save the index next to the journal file `path`, if it is large enough to be worth it."""
        facts = {"format": JOURNAL_FORMAT, "payer": self.payer, "size": self.size}
        if len(self.keys) >= _WORTH_SAVING:
            with suppress(OSError), replacing(path.with_suffix(".index")) as file:
                text = json.dumps(facts | {"sums": self.sums})
                np.savez(file, facts=text, keys=self.keys, offsets=self.offsets)

    def _scan(self, path: Path, amounts: Amounts) -> None:
        with path.open("rb") as file:
            for line in file:
                try:
                    row = json.loads(line)
                    if not self.size and "format" in row:
                        check_format(row["format"], JOURNAL_FORMAT, path)
                        self.payer = row["payer"]
                    self.note(row["key"], len(line), amounts(row["reply"]))
                except BAD_ENTRY:  # the header, or a truncated entry, which will be redone
                    self.size += len(line)


class Journal:
    """An append-only key-value cache in `folder`. Keys are hex digests.

    `payer` is the key of the step that new entries are charged to. `amounts` gives numbers for an
    entry, such as token counts, whose totals over that payer's entries are in `paid`.
    """

    def __init__(self, folder: Path, payer: str, amounts: Amounts = lambda _: {}) -> None:
        self._folder, self._payer, self._amounts = folder, payer, amounts
        self._lock = threading.Lock()
        self._paths = sorted(folder.glob("*.jsonl"))
        self._readers: dict[int, IO[bytes]] = {}
        # Parallel arrays, sorted by key: each entry's shortened key and its location.
        self._keys = self._locations = np.zeros(0, np.uint64)
        self._file: IO[bytes] | None = None
        # The index of the file being written, and the byte offset of each key in that file.
        self._current_index, self._recent = FileIndex(payer), dict[str, int]()
        self._synced = time.monotonic()
        indexes = [FileIndex.of(path, amounts) for path in self._paths]
        self._merge_indexes(dict(enumerate(indexes)))
        self._payers = [index.payer for index in indexes]  # of each file
        self.paid = sum((index.sums for index in indexes if index.payer == payer), Counter[str]())

    def get(self, key: str, parse: Callable[[Entry], T]) -> T | None:
        """Return the oldest entry under `key` that `parse` accepts, parsed, or else None.

        A malformed entry is skipped, so that it cannot hide a later valid one.
        """
        return self.get_with_payer(key, lambda entry, _: parse(entry))

    def get_with_payer(self, key: str, parse: Callable[[Entry, str], T]) -> T | None:
        """Like `get`, but `parse` is also given the key of the step that paid for the entry."""
        with self._lock:
            for number, offset in self._locations_of(key):
                with suppress(*BAD_ENTRY):
                    row = json.loads(self._line(number, offset))
                    if row["key"] == key:
                        return parse(row["reply"], self._payers[number])
            return None

    def recent(self, parse: Callable[[Entry], T]) -> T | None:
        """Return the first entry that `parse` accepts, from the newest file that has one."""
        for path in reversed(self._paths):
            with path.open("rb") as file:
                for line in file:
                    with suppress(*BAD_ENTRY):
                        return parse(json.loads(line)["reply"])
        return None

    def add(self, key: str, entry: Entry) -> None:
        """Append an entry, and flush it so that it survives if the process is killed."""
        with self._lock:
            file = self._file = self._file or self._new_file()
            line = json_line({"key": key, "reply": entry})
            file.write(line)
            file.flush()
            self._recent.setdefault(key, self._current_index.size)
            self._current_index.note(key, len(line), amounts := self._amounts(entry))
            self.paid.update(amounts)
            if len(self._recent) >= _ENTRIES_TO_A_FILE:
                self._merge_indexes({len(self._paths) - 1: self._current_index})
                self._seal()
            elif time.monotonic() - self._synced > _SYNC_SECONDS:
                os.fsync(file.fileno())
                self._synced = time.monotonic()

    def sync(self) -> None:
        """Make every entry so far survive a power failure."""
        if self._file:
            os.fsync(self._file.fileno())

    def close(self) -> None:
        while self._readers:
            self._readers.popitem()[1].close()
        self._seal()

    def _locations_of(self, key: str) -> Iterator[tuple[int, int]]:
        """Yield the file number and offset of each entry that may have `key`, oldest first."""
        wanted = np.uint64(_short(key))
        at = int(self._keys.searchsorted(wanted))
        while at < len(self._keys) and self._keys[at] == wanted:
            yield divmod(int(self._locations[at]), 1 << _OFFSET_BITS)
            at += 1
        if key in self._recent:
            yield len(self._paths) - 1, self._recent[key]

    def _line(self, number: int, offset: int) -> bytes:
        if number not in self._readers:
            if len(self._readers) == _OPEN_FILES:
                self._readers.pop(next(iter(self._readers))).close()
            self._readers[number] = self._paths[number].open("rb")
        self._readers[number].seek(offset)
        return self._readers[number].readline()

    def _merge_indexes(self, indexes: dict[int, FileIndex]) -> None:
        """Merge the indexes of some files, given by file number, into the sorted arrays."""
        keys = np.concatenate([self._keys, *(index.keys for index in indexes.values())])
        places = [np.asarray(index.offsets) | (n << _OFFSET_BITS) for n, index in indexes.items()]
        order = keys.argsort(kind="stable")
        self._keys, self._locations = keys[order], np.concatenate([self._locations, *places])[order]

    def _new_file(self) -> IO[bytes]:
        self._folder.mkdir(parents=True, exist_ok=True)
        # File names sort by age, so if a request was answered twice, the first response wins.
        self._paths.append(self._folder / f"{time.time_ns()}-{uuid.uuid4().hex[:8]}.jsonl")
        self._payers.append(self._payer)
        file = self._paths[-1].open("xb")
        header = json_line({"format": JOURNAL_FORMAT, "payer": self._payer})
        self._current_index = FileIndex(self._payer, size=file.write(header))
        return file

    def _seal(self) -> None:
        """Sync and close the file being written, and save its index."""
        file, self._file, self._recent = self._file, None, {}
        if file:
            with file:
                os.fsync(file.fileno())
            self._current_index.save(self._paths[-1])
