"""Tracing a few kept pairs back to their seeds."""

import heapq
from itertools import chain
from pathlib import Path

from core.layouts import read_samples
from core.record import Sample

_EXAMPLES = 4
_MOST_ANCESTORS = 6


def example_lineages(kept: Path, *ancestry: Path) -> list[list[Sample]]:
    """Lines of descent by first parent, oldest first. `ancestry` holds every possible parent."""
    # Ids are hashes, so the smallest of the last generation are a fair draw from it.
    examples = heapq.nsmallest(_EXAMPLES, read_samples(kept), key=lambda s: (-s.generation, s.id))
    lines = [[example] for example in examples]
    for _ in range(_MOST_ANCESTORS):  # One pass over the files for each, so that none is held.
        wanted = {line[0].parents[0] for line in lines if line[0].parents}
        if not wanted:
            break
        everyone = chain.from_iterable(map(read_samples, ancestry))
        found = {sample.id: sample for sample in everyone if sample.id in wanted}
        for line in lines:
            if line[0].parents and line[0].parents[0] in found:
                line.insert(0, found[line[0].parents[0]])
    return lines
