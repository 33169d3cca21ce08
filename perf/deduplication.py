"""Compare near-duplicate removal with datasketch, in time and in recall of planted copies.

python -m perf.deduplication PAIRS

Each text joins a random instruction and a random response from the file PAIRS, with some of the
words replaced. A tenth of the texts are light edits of an earlier one. Both sides start from raw
text, and use the same shingle size, number of permutations, bands and threshold.
"""

import argparse
import random

import numpy as np

from core.data.reading.layouts import read_samples
from perf.peers import make_importable
from perf.timing import ratio, spread, take_turns
from synth.filters import minhash
from synth.filters.duplicates import TEXTS_AT_ONCE, NearDuplicates
from synth.filters.overlap import runs, tokens

_JACCARD, _SHINGLE = NearDuplicates.jaccard, NearDuplicates.shingle


def corpus(pairs: str, size: int) -> tuple[list[str], set[int]]:
    """Return the texts, and the indices of the copies that truly reach the Jaccard threshold."""
    real, draws = list(read_samples(pairs)), random.Random(0)
    texts: list[str] = []
    copies = set()

    def edited(text: str, share: float) -> str:
        words = text.split(" ")
        return " ".join(f"w{draws.getrandbits(24)}" if draws.random() < share else w for w in words)

    while len(texts) < size:
        if texts and draws.random() < 0.1:
            copy = edited(original := draws.choice(texts), 0.01)
            ours, theirs = (runs(tokens(text), _SHINGLE) for text in (copy, original))
            if len(ours & theirs) >= _JACCARD * len(ours | theirs):
                copies.add(len(texts))
            texts.append(copy)
        else:
            texts.append(
                edited(f"{draws.choice(real).instruction}\n{draws.choice(real).response}", 0.15)
            )
    return texts, copies


def ours(texts: list[str]) -> set[int]:
    starts = range(0, len(texts), TEXTS_AT_ONCE)
    signed = np.concatenate(
        [minhash.signatures(texts[n : n + TEXTS_AT_ONCE], _SHINGLE) for n in starts]
    )
    return {number for number, match in enumerate(minhash.first_alike(signed, _JACCARD)) if match}


def datasketch(texts: list[str]) -> set[int]:
    from datasketch import MinHash, MinHashLSH

    bands = minhash.bands_for(_JACCARD)
    index = MinHashLSH(num_perm=minhash.PERMUTATIONS, params=(bands, minhash.PERMUTATIONS // bands))
    shingles = ([" ".join(run).encode() for run in runs(tokens(text), _SHINGLE)] for text in texts)
    kept: dict[int, MinHash] = {}
    dropped = set()
    for number, signature in enumerate(MinHash.generator(shingles, num_perm=minhash.PERMUTATIONS)):
        if any(signature.jaccard(kept[other]) >= _JACCARD for other in index.query(signature)):
            dropped.add(number)
        else:
            index.insert(number, signature, check_duplication=False)
            kept[number] = signature
    return dropped


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pairs")
    parser.add_argument("--size", type=int, default=200_000)
    parser.add_argument("--turns", type=int, default=3)
    options = parser.parse_args()
    make_importable("datasketch==1.6.5")
    texts, copies = corpus(options.pairs, options.size)
    found: dict[str, set[int]] = {}
    contenders = {
        "ours": lambda: found.update(ours=ours(texts)),
        "datasketch": lambda: found.update(datasketch=datasketch(texts)),
    }
    seconds = take_turns(contenders, options.turns)
    length = sum(map(len, texts)) // len(texts)
    print(f"{len(texts):,} texts of {length} characters, {len(copies):,} copies")
    for name, dropped in found.items():
        recall, others = len(dropped & copies) / len(copies), len(dropped - copies)
        print(f"{name}: {spread(seconds[name])} s, recall {recall:.1%}, {others:,} others dropped")
    print(f"speed over datasketch: {ratio(seconds['datasketch'], seconds['ours'])}")


if __name__ == "__main__":
    main()
