"""A list, a dictionary and a matrix that live in temporary files, for data larger than memory."""

import json
import os
import random
import sqlite3
import tempfile
import weakref
from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import copy
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from core.errors import UserError
from core.schema.record import Sample, packed, unpacked
from core.system.files import json_line

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

_LIST_IN_MEMORY = 8 << 20  # bytes; a smaller list is not written to disk
K = TypeVar("K", bytes, int)
V = TypeVar("V", bytes, int)
_ENTRIES_IN_MEMORY = 20_000
_CACHE_KIB = 8192


class _File:
    """An unnamed temporary file. It disappears with the last list that uses it, or on a kill."""

    def __init__(self, folder: Path | None) -> None:
        directory = None
        if folder and "TMPDIR" not in os.environ:  # /tmp is often small, or held in memory.
            folder.mkdir(parents=True, exist_ok=True)
            directory = str(folder)
        self.stream = tempfile.SpooledTemporaryFile(_LIST_IN_MEMORY, dir=directory)  # noqa: SIM115
        self.size, self.at_end = 0, True
        weakref.finalize(self, self.stream.close)


class DiskList(Sequence[Sample]):
    """A sequence of samples that keeps only their file offsets in memory.

    The samples are in a temporary file in `folder`, or in the default temporary folder if TMPDIR is
    set or `folder` is None. Slices and random samples share that file.
    """

    def __init__(self, folder: Path | None, samples: Iterable[Sample] = ()) -> None:
        self._file, self._offsets = _File(folder), array("Q")
        for sample in samples:
            self.append(sample)

    def append(self, sample: Sample) -> None:
        file = self._file
        if not file.at_end:
            file.stream.seek(file.size)
        self._offsets.append(file.size)
        file.size, file.at_end = file.size + file.stream.write(json_line(packed(sample))), True

    def draw(self, draws: random.Random, count: int | None = None) -> "DiskList":
        """Return `count` random samples (by default all, shuffled) without reading any of them.

        The result is the same as that of `draws.sample` on an ordinary list.
        """
        if count is not None:
            indices = draws.sample(range(len(self)), count)
            return self._with_offsets(array("Q", map(self._offsets.__getitem__, indices)))
        # This is `random.sample`'s algorithm, without its two lists of Python integers.
        left, shuffled = self._offsets[:], array("Q")
        while left:
            shuffled.append(left[place := draws.randrange(len(left))])
            left[place] = left[-1]
            left.pop()
        return self._with_offsets(shuffled)

    def __len__(self) -> int:
        return len(self._offsets)

    def __getitem__(self, place: Any) -> Any:
        if isinstance(place, slice):
            return self._with_offsets(self._offsets[place])
        return self._read_at(self._offsets[place])

    def __iter__(self) -> Iterator[Sample]:
        return map(self._read_at, self._offsets)

    def _read_at(self, offset: int) -> Any:
        self._file.at_end = False
        self._file.stream.seek(offset)
        return unpacked(json.loads(self._file.stream.readline()))

    def _with_offsets(self, offsets: "array[int]") -> "DiskList":
        other = copy(self)
        other._offsets = offsets
        return other


class DiskDict(Generic[K, V]):
    """A mapping that holds only its latest entries in memory, and the rest in a temporary file.

    Keys and values are bytes or signed 64-bit integers. The file is an unnamed SQLite database in
    TMPDIR or /var/tmp. It is made only if needed, and disappears with the process.
    """

    def __init__(self) -> None:
        self._latest: dict[K, V] = {}
        self._database: sqlite3.Connection | None = None

    def get(self, key: K) -> V | None:
        """Return the value of `key`, or None if it has none."""
        return self.find([key]).get(key) if self._database else self._latest.get(key)

    def find(self, keys: Sequence[K]) -> dict[K, V]:
        """Return the entries of those `keys` that are present. This is faster than many `get`s."""
        found: dict[K, V] = {}
        if self._database:
            query = f"SELECT key, value FROM entries WHERE key IN ({','.join('?' * len(keys))})"
            found.update(self._database.execute(query, keys))
        return found | {key: self._latest[key] for key in keys if key in self._latest}

    def update(self, entries: Mapping[K, V]) -> None:
        """Add `entries`, replacing the values of keys that are present."""
        self._latest.update(entries)
        if len(self._latest) >= _ENTRIES_IN_MEMORY:
            try:
                self._move_to_disk()
            except sqlite3.OperationalError as error:
                raise UserError(
                    f"A temporary file cannot be written: {error}.\n"
                    "Set TMPDIR to a folder with more room."
                ) from None

    def _move_to_disk(self) -> None:
        if not self._database:
            self._database = sqlite3.connect("", check_same_thread=False)
            weakref.finalize(self, self._database.close)
            self._database.executescript(
                f"PRAGMA journal_mode = OFF; PRAGMA cache_size = -{_CACHE_KIB};"
                "CREATE TABLE entries (key PRIMARY KEY, value) WITHOUT ROWID"
            )
        with self._database:
            self._database.executemany(
                "INSERT OR REPLACE INTO entries VALUES (?, ?)", sorted(self._latest.items())
            )
        self._latest.clear()


class DiskVectors:
    """Rows of float32 in an unnamed temporary file. Indexing with a slice or a list reads them."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._rows = self._row_bytes = 0
        weakref.finalize(self, self._file.close)

    def extend(self, vectors: "NDArray[np.float32]") -> None:
        """Append the rows of `vectors`."""
        if len(vectors):
            self._file.write(vectors.astype("float32", copy=False).tobytes())
            self._file.flush()
            self._rows, self._row_bytes = self._rows + len(vectors), 4 * vectors.shape[1]

    def __len__(self) -> int:
        return self._rows

    def __getitem__(self, rows: slice | Iterable[int]) -> "NDArray[np.float32]":
        import numpy as np

        numbers = range(self._rows)[rows] if isinstance(rows, slice) else list(rows)
        vectors = np.empty((len(numbers), self._row_bytes // 4), np.float32)
        for vector, number in zip(vectors, numbers, strict=True):
            os.preadv(self._file.fileno(), [vector.data], number * self._row_bytes)
        return vectors
