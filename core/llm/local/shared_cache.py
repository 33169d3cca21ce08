"""A KV cache in which a prefix that prompts share is stored once and read once.

Generation waits mostly for the cache to come from memory. A padded batch reads every row's copy of
a prefix, and its padding too. Here each sequence owns only the tokens that it added.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import torch
from torch.nn.functional import scaled_dot_product_attention
from transformers import AttentionInterface

ATTENTION = "shared_cache"  # the name under which transformers finds `_attention`
_SPARE_TOKENS = 64  # A span that is full grows by this much.


class Span:
    """The keys and values of consecutive tokens."""

    def __init__(self, model: Any) -> None:
        config = model.config
        size = getattr(config, "head_dim", None) or config.hidden_size // config.num_attention_heads
        shape = (config.num_hidden_layers, 2, 1, config.num_key_value_heads, 0, size)
        self._data = torch.empty(shape, dtype=model.dtype, device=model.device)
        self.length = 0

    def extend(self, tokens: int) -> Any:
        """Add room for more tokens, and return it to be filled."""
        start, self.length = self.length, self.length + tokens
        *leading, capacity, size = self._data.shape
        if self.length > capacity:
            larger = self._data.new_empty(*leading, self.length + _SPARE_TOKENS, size)
            larger[..., :start, :] = self.first(start)
            self._data = larger
        return self._data[..., start : self.length, :]

    def first(self, tokens: int) -> Any:
        """Return a view of shape [layers, 2, 1, heads, tokens, head size]."""
        return self._data[..., :tokens, :]


class Piece(NamedTuple):
    """The first `length` tokens of a span."""

    span: Span
    length: int


class Feed(NamedTuple):
    """A sequence's part in one forward pass, which adds `tokens` tokens to its `own` span."""

    shared: Sequence[Piece]
    own: Span
    tokens: int


class Pass(ABC):
    """The attention of one forward pass, whose input is the feeds' tokens in order."""

    def __init__(self, feeds: Sequence[Feed]) -> None:
        self._counts = [feed.tokens for feed in feeds]
        self._slots = list(zip(*(f.own.extend(f.tokens).unbind() for f in feeds), strict=True))
        readers: dict[Span, dict[int, int]] = {}
        end = 0
        for shared, own, tokens in feeds:
            end += tokens
            for token in range(end - tokens, end):
                for span, length in (*shared, (own, own.length - (end - 1 - token))):
                    readers.setdefault(span, {})[token] = length
        # For each span, the input tokens that attend to it and how much of it each may see.
        self._readers = list(readers.values())
        # Each layer's keys, then its values, as one [1, heads, tokens, head size] for each span.
        parts = (span.first(max(seen.values())).flatten(0, 1) for span, seen in readers.items())
        self._cached = list(zip(*(part.unbind() for part in parts), strict=True))

    def attend(self, layer: int, query: Any, key: Any, value: Any, scale: float) -> Any:
        """Store a layer's new keys and values, and return its output as [tokens, heads, size].

        The arguments have the shape [1, heads, tokens, head size].
        """
        new = torch.stack([key, value])
        torch.split_with_sizes_copy(new, self._counts, -2, out=self._slots[layer])
        # The query heads that share a key head: [key heads, group, tokens, head size].
        grouped = query[0].unflatten(0, (key.shape[1], -1))
        keys, values = self._cached[2 * layer : 2 * layer + 2]
        return self._output(grouped, keys, values, scale).flatten(1, 2)

    @abstractmethod
    def _output(self, query: Any, keys: Sequence[Any], values: Sequence[Any], scale: float) -> Any:
        """Return the attention over the spans, as [tokens, key heads, group, head size]."""


class JoinedPass(Pass):
    """For a GPU: one masked attention over all spans, since there each call takes time to start."""

    def __init__(self, feeds: Sequence[Feed], model: Any) -> None:
        super().__init__(feeds)
        tensor = partial(torch.tensor, device=model.device)
        lengths = [max(seen.values()) for seen in self._readers]
        # For each of the joined keys, its place in its span, and how much of that each token sees.
        places = torch.cat([torch.arange(length, device=model.device) for length in lengths])
        limits = tensor(
            [[seen.get(token, 0) for seen in self._readers] for token in range(sum(self._counts))]
        ).repeat_interleave(tensor(lengths), dim=1, output_size=len(places))
        self._mask = _additive(places >= limits, model.dtype)

    def _output(self, query: Any, keys: Sequence[Any], values: Sequence[Any], scale: float) -> Any:
        # With a mask, `enable_gqa` would choose the kernel that holds all the scores in memory.
        key, value = (
            torch.cat(spans, 2).transpose(0, 1).expand(-1, query.shape[1], -1, -1)
            for spans in (keys, values)
        )
        output = scaled_dot_product_attention(query, key, value, self._mask, scale=scale)
        return output.permute(2, 0, 1, 3)


class SplitPass(Pass):
    """For a CPU: each token attends only to its own spans, where they lie.

    The partial results are merged by their softmax weights (Juravsky et al. 2024, Hydragen).
    """

    def __init__(self, feeds: Sequence[Feed], model: Any) -> None:
        super().__init__(feeds)
        self._group = model.config.num_attention_heads // model.config.num_key_value_heads
        self._order = torch.tensor([token for seen in self._readers for token in seen])
        self._rows = [len(seen) * self._group for seen in self._readers]
        self._masks = [self._mask([*seen.values()], model.dtype) for seen in self._readers]

    def _mask(self, lengths: list[int], dtype: Any) -> Any:
        if min(lengths) == max(lengths):
            return None
        limits = torch.tensor(lengths).repeat_interleave(self._group)
        return _additive(torch.arange(max(lengths)) >= limits[:, None], dtype)

    def _output(self, query: Any, keys: Sequence[Any], values: Sequence[Any], scale: float) -> Any:
        heads, _, tokens, size = query.shape
        # The query heads that share a key head are treated as further queries.
        queries = query.transpose(1, 2)[:, self._order].reshape(1, heads, -1, size)
        # No public function returns the softmax's denominators, short of compiling one.
        kernel = torch._scaled_dot_product_flash_attention_for_cpu
        spans = zip(queries.split(self._rows, 2), keys, values, self._masks, strict=True)
        parts = [kernel(*inputs, attn_mask=mask, scale=scale) for *inputs, mask in spans]
        outputs, log_sums = (
            torch.cat([part[0].transpose(0, 1) for part in kind]).unflatten(0, (-1, self._group))
            for kind in zip(*parts, strict=True)
        )
        return self._merged(outputs, log_sums, tokens).to(query.dtype).transpose(1, 2)

    def _merged(self, outputs: Any, log_sums: Any, tokens: int) -> Any:
        """Average each token's outputs over its spans, weighted by the attention that each got."""
        order = self._order
        zeros = log_sums.new_zeros(tokens, *log_sums.shape[1:])
        index = order[:, None, None].expand_as(log_sums)
        largest = zeros.scatter_reduce(0, index, log_sums, "amax", include_self=False)
        weights = (log_sums - largest[order]).exp_()
        weights /= zeros.index_add(0, order, weights)[order]
        merged = weights.new_zeros(tokens, *outputs.shape[1:])
        return merged.index_add_(0, order, outputs * weights[..., None])


def _additive(hidden: Any, dtype: Any) -> Any:
    return torch.zeros_like(hidden, dtype=dtype).masked_fill_(hidden, -torch.inf)


def _attention(
    module: Any, query: Any, key: Any, value: Any, _: Any, *, shared_pass: Pass, **options: Any
) -> tuple[Any, None]:
    """Attend across the model's batch, in which each token is a row of its own."""
    query, key, value = (tensor.transpose(0, 2) for tensor in (query, key, value))
    return shared_pass.attend(module.layer_idx, query, key, value, options["scaling"])[
        :, None
    ], None


AttentionInterface.register(ATTENTION, _attention)
