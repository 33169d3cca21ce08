"""Filters that remove exact, near and semantic duplicates. The first occurrence is kept."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from zlib import crc32

import numpy as np

from core.models.embedding import Embedder
from core.schema.record import Dropped, Sample
from core.schema.settings import Count, Proportion
from synth.filters import DatasetFilter, FilterContext, Filtered, batches, minhash
from synth.runtime.seen import Deduplicator

TEXTS_AT_ONCE = 64  # few enough for MinHash's arrays to stay in the CPU cache
_CHARACTERS_AT_ONCE = 1 << 20  # A batch of long texts ends early, once it has this many.


@dataclass(frozen=True, kw_only=True)
class ExactDuplicates(DatasetFilter):
    """Drops a sample whose instruction equals an earlier one's, ignoring case and spacing."""

    def filter(self, samples: Iterable[Sample], ctx: FilterContext) -> Filtered:
        return map(Deduplicator().admit, samples)


@dataclass(frozen=True, kw_only=True)
class NearDuplicates(DatasetFilter):
    """Drops a sample whose text, response included, is nearly that of an earlier kept sample.

    The measure is the Jaccard similarity of the two sets of token n-grams, estimated by MinHash.
    A system prompt is no part of the text, since a long one would make all samples alike. Only
    samples with the same system prompt are compared.
    """

    code_version = 2

    jaccard: Proportion = 0.85  # A sample is dropped at this similarity or above.
    shingle: Count = 5  # tokens per n-gram

    def filter(self, samples: Iterable[Sample], ctx: FilterContext) -> Filtered:
        stored, signatures = ctx.disk_list(), bytearray()
        for batch in _small_batches(samples):
            texts, salts = zip(*map(_text_and_salt, batch), strict=True)
            salted = minhash.signatures(texts, self.shingle) ^ np.array(salts, np.uint16)[:, None]
            signatures += salted.tobytes()
            for sample in batch:
                stored.append(sample)
        matrix = np.frombuffer(signatures, np.uint16).reshape(-1, minhash.PERMUTATIONS)
        for sample, match in zip(stored, minhash.first_alike(matrix, self.jaccard), strict=True):
            if match:
                yield Dropped(
                    sample, "near duplicate", f"of {stored[match[0]].id} ({match[1]:.2f})"
                )
            else:
                yield sample


def _text_and_salt(sample: Sample) -> tuple[str, int]:
    """Return the text to compare, and a 16-bit hash of the system prompt, which is 0 for none."""
    texts = sample.texts()
    has_system = sample.instruction and sample.conversation()[0]["role"] == "system"
    system = " ".join(texts.pop(0).casefold().split()) if has_system else ""
    return "\n".join(texts), crc32(system.encode(errors="surrogatepass")) & 0xFFFF


def _small_batches(samples: Iterable[Sample]) -> Iterator[list[Sample]]:
    batch, size = list[Sample](), 0
    for sample in samples:
        batch.append(sample)
        size += sum(map(len, sample.texts()))
        if len(batch) == TEXTS_AT_ONCE or size >= _CHARACTERS_AT_ONCE:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


@dataclass(frozen=True, kw_only=True)
class SimilarInstructions(DatasetFilter):
    """Drops a sample whose instruction embedding is close to that of an earlier kept sample."""

    code_version = 2

    embedder: Embedder
    cosine: Proportion = 0.95  # A sample is dropped at this cosine similarity or above.

    def filter(self, samples: Iterable[Sample], ctx: FilterContext) -> Filtered:
        import faiss

        index, ids = None, list[str]()
        for batch in batches(samples, self.samples_per_batch):
            vectors = ctx.embed(self.embedder, [sample.task for sample in batch])
            index = index or faiss.IndexFlatIP(vectors.shape[1])
            best, rows = (column[:, 0] for column in index.search(vectors, 1))
            in_batch, kept = vectors @ vectors.T, []
            for number, sample in enumerate(batch):
                if best[number] >= self.cosine - 1e-6:
                    detail = f"to {ids[rows[number]]} ({best[number]:.3f})"
                    yield Dropped(sample, "similar instruction", detail)
                    continue
                # The index gets this sample only after the batch, so compare the rest of the batch
                # with it here.
                closer = in_batch[number] > best
                best, rows = (
                    np.where(closer, in_batch[number], best),
                    np.where(closer, len(ids), rows),
                )
                ids.append(sample.id)
                kept.append(number)
                yield sample
            index.add(vectors[kept])
