"""What a method has seen: the instructions so far, and what the data set held before it grew."""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import chain
from pathlib import Path

from core.data.disk import DiskDict, DiskList
from core.data.reading.layouts import read_samples
from core.data.writer import DATA, DROPPED
from core.schema.record import Dropped, Sample

DUPLICATE = "duplicate"


class Deduplicator:
    """The set of instructions seen so far, compared without regard to case and spacing.

    A conversation is compared by all turns but the assistant's, and a sample without an instruction
    by its snippet.
    """

    def __init__(self, samples: Iterable[Sample] = ()) -> None:
        # Sample ids by the hash of the text: this object's own, then those that it branched from.
        self._ids = [DiskDict[bytes, bytes]()]
        for sample in samples:
            self.admit(sample)

    def admit(self, sample: Sample) -> Sample | Dropped:
        """Remember and return `sample` if it is new. Otherwise return it dropped as a duplicate."""
        text = " ".join(" ".join(sample.prompts()).casefold().split()) or sample.snippet
        key = hashlib.blake2b(text.encode(errors="surrogatepass"), digest_size=16).digest()
        for ids in self._ids:
            if (first := ids.get(key)) is not None:
                return Dropped(sample, DUPLICATE, f"of {first.decode(errors='surrogatepass')}")
        self._ids[0].update({key: sample.id.encode(errors="surrogatepass")})
        return sample

    def branch(self) -> "Deduplicator":
        """Return a deduplicator that sees this one's entries, but keeps its own additions apart."""
        branch = Deduplicator()
        branch._ids += self._ids
        return branch


class Earlier:
    """The outcomes of the synthesis step in `folder`. With None, there are none.

    Nothing is read before it is needed. `scratch` is the folder for temporary files. `is_pilot`
    means that the step made only a few examples, to measure their cost.
    """

    def __init__(
        self, folder: Path | None = None, scratch: Path | None = None, *, is_pilot: bool = False
    ) -> None:
        self.folder, self._scratch, self.is_pilot = folder, scratch, is_pilot

    @cached_property
    def pairs(self) -> DiskList:
        """The examples that were kept, in order."""
        return DiskList(self._scratch, self._read(DATA))

    def dropped(self) -> Iterator[Dropped]:
        """Yield the samples that were dropped, in order."""
        for sample in self._read(DROPPED):
            extra = dict(sample.extra)
            reason, detail = extra.pop("reason"), extra.pop("detail")
            yield Dropped(replace(sample, extra=extra), reason, detail)

    def samples(self) -> Iterator[Sample]:
        """Yield the kept samples, and then the dropped ones."""
        return chain(self.pairs, (dropped.sample for dropped in self.dropped()))

    def has_tried(self, sample: Sample) -> bool:
        """Return whether a sample with this id was kept or dropped."""
        return self._was_kept.get(id_bytes(sample)) is not None

    def has_kept(self, sample: Sample) -> bool:
        """Return whether a sample with this id was kept."""
        return bool(self._was_kept.get(id_bytes(sample)))

    def seen(self, others: Iterable[Sample] = ()) -> Deduplicator:
        """Return a deduplicator that knows the kept examples and `others`, such as the seeds."""
        return Deduplicator(chain(others, self.pairs))

    def unused(self, seeds: Iterable[Sample], operation: str) -> Iterator[Sample]:
        """Yield the seeds that `operation` has not been tried on, and that were not passed on."""
        children = (sample for sample in self.samples() if sample.operation == operation)
        parents = {parent for child in children for parent in child.parents}
        return (seed for seed in seeds if seed.id not in parents and not self.has_tried(seed))

    @cached_property
    def generations(self) -> int:
        """The highest generation among the samples, or 0 if there are none."""
        return max((sample.generation for sample in self.samples()), default=0)

    @cached_property
    def _was_kept(self) -> DiskDict[bytes, int]:
        ids = DiskDict[bytes, int]()
        for dropped in self.dropped():
            ids.update({id_bytes(dropped.sample): 0})
        for pair in self.pairs:
            ids.update({id_bytes(pair): 1})
        return ids

    def _read(self, name: str) -> Iterator[Sample]:
        if self.folder and (self.folder / name).stat().st_size:
            yield from read_samples(self.folder / name)


def id_bytes(sample: Sample) -> bytes:
    """Return a sample's id as a key for a `DiskDict`."""
    return sample.id.encode(errors="surrogatepass")
