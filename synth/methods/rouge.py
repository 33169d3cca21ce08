"""Self-Instruct's novelty check: the highest ROUGE-L of a new instruction with those in the pool.

For texts of m and n words, the ROUGE-L F score is 2 LCS / (m + n), where LCS is the length of their
longest common subsequence. That equals RapidFuzz's Indel similarity over sequences of words.
"""

import re
import zlib
from array import array
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from rapidfuzz import process
from rapidfuzz.distance import Indel

from core.data.disk import DiskDict
from core.schema.record import Dropped, Sample
from core.system.hashing import rng

# An instruction has this many keys in the index, and each key combines this many MinHashes.
_BANDS, _ROWS = 32, 2
_SALTS = np.array([rng("rouge", n).getrandbits(64) for n in range(_BANDS * _ROWS)], np.uint64)
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # an odd multiplier that spreads bits
Candidates = tuple[
    Sequence[str], Sequence[Any], Any
]  # ids, their words, and the new sample's words


class RougePool:
    """A pool of instructions that can be searched for the highest ROUGE-L with a new one.

    While it has at most `exact_up_to` instructions (None: always), a new one is compared with all.
    After that it is compared only with the candidates from an index, which may miss a match.
    """

    def __init__(self, samples: Iterable[Sample], exact_up_to: int | None = None) -> None:
        self._exact_up_to = exact_up_to
        self._all: _Everything | None = _Everything()
        self._index = _Index() if exact_up_to is not None else None
        for sample in samples:
            self.add(sample)

    def add(self, sample: Sample) -> None:
        """Put an instruction into the pool without checking it."""
        if self._index:
            self._index.add(sample)
            if self._index.size > (self._exact_up_to or 0):
                self._all = None
        if self._all:
            self._all.add(sample)

    def admit(self, sample: Sample, max_rouge: float) -> Sample | Dropped:
        """Add and return `sample`, or return it dropped if its ROUGE-L is over `max_rouge`."""
        if match := self.closest(sample, max_rouge):
            return Dropped(sample, "too similar", f"ROUGE-L {match[1]:.2f} with {match[0]}")
        self.add(sample)
        return sample

    def closest(self, sample: Sample, above: float) -> tuple[str, float] | None:
        """Return the id and ROUGE-L of the closest instruction, if that score is over `above`."""
        source = self._all or self._index
        assert source
        ids, texts, new = source.candidates(sample)
        match = process.extractOne(
            new, texts, scorer=Indel.normalized_similarity, score_cutoff=above
        )
        return (ids[match[2]], match[1]) if match and match[1] > above + 1e-9 else None


class _Everything:
    """All instructions, in memory, with one character for each word so that a scan is fast."""

    def __init__(self) -> None:
        self._characters: dict[str, str] = {}
        self._texts: list[str] = []
        self._ids: list[str] = []

    def add(self, sample: Sample) -> None:
        self._texts.append(self._encoded(sample))
        self._ids.append(sample.id)

    def candidates(self, sample: Sample) -> Candidates:
        return self._ids, self._texts, self._encoded(sample)

    def _encoded(self, sample: Sample) -> str:
        known, words = self._characters, _words(sample.instruction)
        return "".join(known.setdefault(word, chr(len(known) % 0x110000)) for word in words)


class _Index:
    """A MinHash index on disk, which finds instructions that share words and pairs of words.

    A key remembers only the last instruction that had it. A search therefore gives at most `_BANDS`
    candidates, however large the pool is and however common its phrases are.
    """

    def __init__(self) -> None:
        self.size = 0
        self._numbers = DiskDict[int, int]()  # by key
        self._ids, self._texts = DiskDict[int, bytes](), DiskDict[int, bytes]()  # by number

    def add(self, sample: Sample) -> None:
        words, keys = _hashed(sample.instruction)
        self._numbers.update(dict.fromkeys(keys, self.size))
        self._ids.update({self.size: sample.id.encode(errors="surrogatepass")})
        self._texts.update({self.size: words.tobytes()})
        self.size += 1

    def candidates(self, sample: Sample) -> Candidates:
        words, keys = _hashed(sample.instruction)
        numbers = sorted({*self._numbers.find(keys).values()})
        ids, texts = self._ids.find(numbers), self._texts.find(numbers)
        return (
            [ids[number].decode(errors="surrogatepass") for number in numbers],
            [array("I", texts[number]) for number in numbers],
            words,
        )


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", text.lower())


@lru_cache(maxsize=1)  # An instruction is looked up and then added.
def _hashed(text: str) -> tuple["array[int]", list[int]]:
    """Return a hash of each word of `text`, and the text's keys in the index."""
    words = array("I", [zlib.crc32(word.encode()) for word in _words(text)])
    single = np.array([0, *words], np.uint64)
    shingles = np.concatenate([single, single[:-1] << np.uint64(32) | single[1:]])
    hashes = (shingles[:, None] ^ _SALTS) * _MIXER
    lowest = ((hashes ^ hashes >> np.uint64(32)) * _MIXER).min(axis=0)
    keys = (lowest * _MIXER).reshape(_BANDS, _ROWS).sum(axis=1)
    return words, keys.view(np.int64).tolist()
