"""Nearest-neighbour search among unit vectors, with FAISS."""

from itertools import pairwise
from math import isqrt
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from core.models.embedding import Vectors

_MIN_VECTORS_PER_LIST = 39  # FAISS's recommendation for training an inverted index
_LISTS_SEARCHED = 32
_QUERIES_AT_ONCE = 4096  # FAISS's own block size


class Queries(Protocol):
    """Vectors that are read a slice at a time, so that they may be on disk."""

    def __len__(self) -> int: ...
    def __getitem__(self, rows: slice, /) -> Vectors: ...


def nearest(
    entries: Vectors, queries: Queries, k: int, exact_up_to: int | None = None
) -> tuple[Vectors, NDArray[np.int64]]:
    """Return the squared distances and indices of each query's `k` nearest entries, nearest first.

    With more than `exact_up_to` entries, the search uses an approximate IVFFlat index, which may
    miss some neighbours.
    """
    import faiss

    size, width = entries.shape
    k = min(k, size)
    index: Any = None
    if exact_up_to is not None and size > exact_up_to:
        lists = max(1, min(4 * isqrt(size), size // _MIN_VECTORS_PER_LIST))
        index = faiss.index_factory(width, f"IVF{lists},Flat")
        index.train(entries)
        index.add(entries)
        index.nprobe = _LISTS_SEARCHED
    # The last block takes the remainder. FAISS would round a block of a few queries differently.
    starts = range(0, max(1, len(queries) - _QUERIES_AT_ONCE + 1), _QUERIES_AT_ONCE)
    found = [
        _search(entries, index, queries[start:end], k)
        for start, end in pairwise([*starts, len(queries)])
    ]
    distances, rows = map(np.concatenate, zip(*found, strict=True))
    return np.maximum(distances, 0), rows


def _search(entries: Vectors, index: Any, queries: Vectors, k: int) -> tuple[Any, Any]:
    """Search `index`, or all of `entries` if it is None."""
    import faiss

    distances, rows = index.search(queries, k) if index else faiss.knn(queries, entries, k)
    # FAISS pads with -1 when it finds fewer than k neighbours. Search those queries exactly.
    if (incomplete := (rows < 0).any(axis=1)).any():
        distances[incomplete], rows[incomplete] = faiss.knn(queries[incomplete], entries, k)
    return distances, rows


def cosine(squared_distances: Vectors) -> Vectors:
    """Convert squared distances between unit vectors to cosine similarities."""
    return (1 - squared_distances / 2).astype(np.float32)
