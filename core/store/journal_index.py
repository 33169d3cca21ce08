"""The index of one file of the response cache. It is saved, so a large file is scanned once."""

import json
from array import array
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from core.system.files import check_format, replacing

JOURNAL_FORMAT = 1
# The errors that parsing a malformed entry can raise.
BAD_ENTRY = (AttributeError, LookupError, OverflowError, RecursionError, TypeError, ValueError)
_WORTH_SAVING = 4096  # An index with fewer entries than this is not saved.

Entry = dict[str, Any]
Amounts = Callable[[Entry], Mapping[str, Any]]  # gives the numbers of an entry that are summed


def short(key: str) -> int:
    """Return the first 64 bits of a hex key, which is all that an index stores."""
    return int(key[:16], 16)


@dataclass
class FileIndex:
    """The shortened key and the byte offset of each entry in one journal file."""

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
        self.keys.append(short(key))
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
