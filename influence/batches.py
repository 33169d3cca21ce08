"""Split samples into shards in input order, and each shard into padded batches by length."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

import torch

from core.data.reading.layouts import read_samples
from core.data.reading.rows import read_rows
from core.models.chat import IGNORED, ChatFormat
from core.schema.record import Dropped, Sample
from core.store.steps import Source
from core.system.console import Progress
from train.examples import Example, example_of

# Padding costs as much as real tokens do, so a batch may have at most this much per real token.
_MAX_PADDING = 0.1


class Batch(NamedTuple):
    """Tokenized samples, padded to one length."""

    rows: list[int]  # each sample's index in its shard
    ids: Any  # padded on the right, so a causal model needs no attention mask
    targets: Any  # the next token at each position, or IGNORED where there is no loss


class Shard:
    """Consecutive samples, tokenized as for training.

    `faults` has an entry for each sample: the reason why it cannot be used, or "".
    """

    def __init__(self, samples: Sequence[Sample], chat: ChatFormat, max_length: int) -> None:
        outcomes = [example_of(sample, chat, max_length) for sample in samples]
        self.faults = [
            outcome.reason if isinstance(outcome, Dropped) else "" for outcome in outcomes
        ]
        self._examples = {
            n: outcome for n, outcome in enumerate(outcomes) if not isinstance(outcome, Dropped)
        }

    def batches(self, tokens: int, most_rows: int | None = None) -> Iterator[Batch]:
        """Yield batches of at most `tokens` tokens, with padding, and at most `most_rows` samples.

        A sample longer than `tokens` gets its own batch. The longest samples come first, so that
        running out of memory happens at once.
        """
        lengths = {row: len(example["labels"]) for row, example in self._examples.items()}
        rows: list[int] = []
        for row in sorted(lengths, key=lambda row: -lengths[row]):
            padded = (len(rows) + 1) * lengths[rows[0]] if rows else 0
            real = sum(lengths[member] for member in (*rows, row))
            if padded > min(tokens, real * (1 + _MAX_PADDING)) or len(rows) == most_rows:
                yield _padded(rows, self._examples)
                rows = []
            rows.append(row)
        if rows:
            yield _padded(rows, self._examples)


def shards(data: Source, size: int) -> Iterator[list[Sample]]:
    """Yield the samples of `data` in order, in lists of up to `size`."""
    samples = read_samples(data, answered=True)
    while shard := list(islice(samples, size)):
        yield shard


def progress_through(data: Source) -> Progress:
    """Return a progress bar whose total is the number of rows in `data`."""
    return Progress("samples", sum(1 for _ in read_rows(data)))


def _padded(rows: list[int], examples: dict[int, Example]) -> Batch:
    def table(lines: list[list[int]], padding: int) -> Any:
        return torch.tensor([line + [padding] * (len(lines[0]) - len(line)) for line in lines])

    return Batch(
        rows,
        table([examples[row]["input_ids"][:-1] for row in rows], 0),
        table([examples[row]["labels"][1:] for row in rows], IGNORED),
    )
