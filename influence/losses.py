"""Batch samples by length, and compute each one's response loss, with logits only at labels."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

import torch

from core.data.reading.layouts import read_samples
from core.data.reading.rows import read_rows
from core.llm.local.log_probabilities import cross_entropy_
from core.models import hub
from core.models.chat import IGNORED, ChatFormat
from core.models.loading import context_length, load_model
from core.schema.record import Dropped, Sample
from core.store.steps import Source
from core.system.console import Progress
from core.system.hardware import torch_device
from core.system.precision import this_hardware
from influence.settings import ForwardConfig
from train.examples import Example, example_of

# Padding costs as much as real tokens do, so a batch may have at most this much per real token.
_MAX_PADDING = 0.1
# With a large vocabulary the logits take most of the memory, so they are computed for this many
# tokens at a time.
LOGITS_AT_ONCE = 1024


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


class Losses(NamedTuple):
    """The losses of a batch, and what is needed to backpropagate them from the output layer."""

    values: Any  # each sample's mean loss over its response and its end token
    hidden: Any  # the output layer's input at the labelled positions
    slopes: Any  # the gradient of sum(values) with respect to `hidden`; None if gradients are off


class LossModel:
    """The loaded model that `forward` names, with the same chat format as in training."""

    def __init__(self, forward: ForwardConfig) -> None:
        folder = hub.model_folder(forward.model)
        bf16 = forward.on(this_hardware()).precision == "bf16"
        self.model = load_model(folder, "bfloat16" if bf16 else "float32").to(torch_device())
        self._chat = ChatFormat.for_training(folder, forward.prompting)
        self._max_length = min(forward.max_length, context_length(folder))

    def shard(self, samples: list[Sample]) -> Shard:
        """Tokenize `samples` for this model."""
        return Shard(samples, self._chat, self._max_length)


def response_losses(model: Any, batch: Batch, logits_at_once: int = LOGITS_AT_ONCE) -> Losses:
    """Run `batch` through `model`, and return each sample's mean loss on its response."""
    targets = batch.targets.to(model.device)
    labelled = targets != IGNORED
    sample_of_token = labelled.nonzero()[:, 0]
    targets, token_weights = targets[labelled], 1 / labelled.sum(1)[sample_of_token]
    needs_grad, ids = torch.is_grad_enabled(), batch.ids.to(model.device)
    hidden = part = None
    by_token, slopes = [], []

    # This hook replaces the output layer's input with one span of the labelled positions. Calling
    # that layer directly would skip any capping or scaling that the model applies to its logits.
    def replace_head_input(_: Any, inputs: tuple[Any]) -> Any:
        nonlocal hidden, part
        hidden = inputs[0][labelled] if hidden is None else hidden
        torch.set_grad_enabled(needs_grad)
        part = hidden[None, span].detach().requires_grad_(needs_grad)
        return part

    with model.get_output_embeddings().register_forward_pre_hook(replace_head_input):
        for start in range(0, len(targets), logits_at_once):
            span = slice(start, start + logits_at_once)
            # Only the first pass runs the batch. Later ones run one token, just to reach the hook.
            with torch.set_grad_enabled(needs_grad and not start):
                logits = model(input_ids=ids[:1, :1] if start else ids, use_cache=False).logits
            by_token.append(cross_entropy_(logits.detach()[0], targets[span], token_weights[span]))
            if needs_grad:
                slopes += torch.autograd.grad(logits, part, logits.detach())[0]
            del logits
    values = torch.zeros(len(ids), device=model.device).index_add_(
        0, sample_of_token, torch.cat(by_token)
    )
    return Losses(values, hidden, torch.cat(slopes) if slopes else None)
