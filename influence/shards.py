"""Read and write shards: numbered .npz files with one gradient or loss per sample, in order."""

from collections.abc import Iterator, Sequence
from itertools import count, takewhile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from core.store.steps import Source, resolved_path
from core.system.files import check_format, replacing

SHARDS_FORMAT = 1
SHARDS = "shards"
NOT_FINITE = "not finite"


def shard_path(folder: Path, number: int) -> Path:
    """Return the path of a shard, such as FOLDER/000012.npz."""
    return folder / f"{number:06}.npz"


def write_shard(path: Path, rows: NDArray[Any], faults: Sequence[str], **more: Any) -> None:
    """Write a shard atomically, with any further arrays in `more`.

    `faults` has an entry for each sample: the reason why it has no value, or "". The row of such a
    sample is zeros. A row that holds NaN or infinity is zeroed and gets the reason "not finite".
    """
    finite = np.isfinite(rows).all(axis=1)
    faults = [fault or ("" if ok else NOT_FINITE) for fault, ok in zip(faults, finite, strict=True)]
    with replacing(path) as file:
        rows = np.where(finite[:, None], rows, 0)
        np.savez(file, format=SHARDS_FORMAT, rows=rows, faults=faults, **more)


def read_shard(path: Path) -> dict[str, Any]:
    """Return a shard's arrays by name, after checking the version of its format."""
    with np.load(path) as arrays:
        check_format(int(arrays["format"]), SHARDS_FORMAT, path)
        return dict(arrays)


def read_shards(source: Source) -> Iterator[dict[str, Any]]:
    """Yield the shards of a folder in order, up to the first number that is missing."""
    paths = (shard_path(Path(resolved_path(source)), number) for number in count())
    return map(read_shard, takewhile(Path.exists, paths))
