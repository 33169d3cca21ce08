"""Analysis of how a data set was made: the yield of each operation and generation, and lineages."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from core.data.reading.layouts import read_samples
from core.data.writer import DATA, DROPPED
from core.schema.record import Sample
from core.store.outputs import RESULTS, RESULTS_FORMAT
from core.system.files import check_format

_COUNTS = ("kept", "failed", "set_aside", "tokens", "usd")


class Relative(NamedTuple):
    """A sample as a node of a family tree, with the samples whose first parent it is."""

    id: str
    operation: str
    kept: bool
    children: list["Relative"]


def run_beside(data: Path) -> dict[str, Any]:
    """Return the results.json of the run that wrote `data`, or {} if none is in the same folder."""
    if data.name != DATA or not (file := data.with_name(RESULTS)).is_file():
        return {}
    try:
        results = json.loads(file.read_bytes())
    except ValueError:
        return {}
    if not (isinstance(results, dict) and "format" in results):  # some other program's results.json
        return {}
    check_format(results["format"], RESULTS_FORMAT, file)
    return results


def yields(operations: list[dict[str, Any]], by: str) -> list[dict[str, Any]]:
    """Sum a run's counts by operation or generation, with acceptance and tokens per example."""
    sums: defaultdict[Any, Counter[str]] = defaultdict(Counter)
    for row in operations:
        sums[row[by]].update({key: row[key] for key in _COUNTS})
    return [
        {
            by: group,
            **{key: total[key] for key in _COUNTS},
            # Samples set aside by choice, such as a surplus, have neither passed nor failed.
            "acceptance": total["kept"] / ((total["kept"] + total["failed"]) or 1),
            "tokens_per_pair": total["tokens"] / total["kept"] if total["kept"] else None,
        }
        for group, total in sorted(sums.items())
    ]


def families(data: Path, largest: int) -> tuple[dict[str, int], list[Relative]]:
    """Return statistics of the family trees in `data`, and the `largest` biggest trees.

    A sample belongs to the tree of its first parent. Dropped samples are included if their file is
    beside `data`.
    """
    relatives: dict[str, Relative] = {}
    parent_of: dict[str, str] = {}
    for sample, kept in _kept_and_dropped(data):
        if sample.parents and sample.id not in relatives:
            relatives[sample.id] = Relative(sample.id, sample.operation, kept, [])
            parent_of[sample.id] = sample.parents[0]
    roots = {p: Relative(p, "seed", True, []) for p in parent_of.values() if p not in relatives}
    for child, parent in parent_of.items():
        (relatives.get(parent) or roots[parent]).children.append(relatives[child])
    sizes = {root: [len(level) for level in _levels(tree)] for root, tree in roots.items()}
    ranked = sorted(roots, key=lambda root: -sum(sizes[root]))
    counts = {
        "families": len(roots),
        "largest": max(map(sum, sizes.values()), default=0),
        "deepest": max(map(len, sizes.values()), default=0),
    }
    return counts, [roots[root] for root in ranked[:largest]]


def _levels(root: Relative) -> Iterator[list[Relative]]:
    """Yield the descendants of `root` level by level: its children, its grandchildren and so on."""
    level = root.children
    while level:
        yield level
        level = [child for relative in level for child in relative.children]


def _kept_and_dropped(data: Path) -> Iterator[tuple[Sample, bool]]:
    yield from ((sample, True) for sample in read_samples(str(data)))
    if data.name == DATA and (dropped := data.with_name(DROPPED)).is_file():
        yield from ((sample, False) for sample in read_samples(dropped) if sample.instruction)
