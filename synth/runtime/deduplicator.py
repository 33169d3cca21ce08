"""Detecting exact duplicates of instructions that were seen before."""

import hashlib
from collections.abc import Iterable

from core.data.disk import DiskDict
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
