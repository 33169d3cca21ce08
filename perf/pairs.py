"""Sample real examples from a file, as input for a benchmark."""

from core.data.reading.layouts import read_samples
from core.schema.record import Sample
from core.system.hashing import rng


def drawn(file: str, count: int, *, answer_words: int = 0) -> list[Sample]:
    """Return a fixed random sample of the examples whose responses have `answer_words` or more."""
    pairs = [pair for pair in read_samples(file) if len(pair.response.split()) >= answer_words]
    if len(pairs) < count:
        raise SystemExit(f"This needs {count} pairs, and {file} has {len(pairs)} that fit.")
    return rng("perf").sample(pairs, count)
