"""A KV cache for a CPU, in which a prefix that prompts share is stored once and read once.

On a CPU, generation waits mostly for the cache to come from memory. A padded batch reads every
row's copy of a prefix, and its padding too. Here each sequence owns only the tokens that it added,
and attends to the others where they lie. The partial results are then merged by their softmax
weights (Juravsky et al. 2024, Hydragen).
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from transformers import AttentionInterface

ATTENTION = "shared_cache"  # the name under which transformers finds `_attention`
_SPARE_TOKENS = 64  # A span that is full grows by this much.


class Span:
    """The keys and values of consecutive tokens."""

    def __init__(self, model: Any) -> None:
        config = model.config
        size = getattr(config, "head_dim", None) or config.hidden_size // config.num_attention_heads
        shape = (config.num_hidden_layers, 2, 1, config.num_key_value_heads, 0, size)
        self._data = torch.empty(shape, dtype=model.dtype)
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


class Pass:
    """The attention of one forward pass, whose input is the feeds' tokens in one row."""

    def __init__(self, feeds: Sequence[Feed], model: Any) -> None:
        self._group = model.config.num_attention_heads // model.config.num_key_value_heads
        self._counts = [feed.tokens for feed in feeds]
        self._slots = list(zip(*(f.own.extend(f.tokens).unbind() for f in feeds), strict=True))
        # For each span, the input tokens that attend to it and how much of it each may see.
        readers: dict[Span, dict[int, int]] = {}
        end = 0
        for shared, own, tokens in feeds:
            end += tokens
            for token in range(end - tokens, end):
                for span, length in (*shared, (own, own.length - (end - 1 - token))):
                    readers.setdefault(span, {})[token] = length
        self._order = torch.tensor([token for seen in readers.values() for token in seen])
        self._rows = [len(seen) * self._group for seen in readers.values()]
        self._masks = [self._mask([*seen.values()], model.dtype) for seen in readers.values()]
        self._cached = [
            span.first(max(seen.values())).flatten(0, 1).unbind() for span, seen in readers.items()
        ]

    def _mask(self, lengths: list[int], dtype: Any) -> Any:
        if min(lengths) == max(lengths):
            return None
        limits = torch.tensor(lengths).repeat_interleave(self._group)
        hidden = torch.arange(max(lengths)) >= limits[:, None]
        return torch.zeros(hidden.shape, dtype=dtype).masked_fill_(hidden, -torch.inf)

    def attend(self, layer: int, query: Any, key: Any, value: Any, scale: float) -> Any:
        """Store a layer's new keys and values, and return its attention output."""
        torch._foreach_copy_(self._slots[layer], torch.stack([key, value]).split(self._counts, -2))
        _, heads, tokens, size = key.shape
        # The query heads that share a key head are treated as further queries.
        by_token = query.reshape(heads, self._group, tokens, size).transpose(1, 2)
        queries = by_token[:, self._order].reshape(1, heads, -1, size).split(self._rows, 2)
        parts = [
            torch._scaled_dot_product_flash_attention_for_cpu(
                rows, cached[2 * layer], cached[2 * layer + 1], attn_mask=mask, scale=scale
            )
            for rows, cached, mask in zip(queries, self._cached, self._masks, strict=True)
        ]
        outputs, log_sums = (
            torch.cat([part[0].transpose(0, 1) for part in kind]).unflatten(0, (-1, self._group))
            for kind in zip(*parts, strict=True)
        )
        merged = self._merged(outputs, log_sums, tokens).to(query.dtype)
        return merged.transpose(1, 2).reshape(1, tokens, -1, size)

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


def _attention(
    module: Any, query: Any, key: Any, value: Any, _: Any, *, shared_pass: Pass, **options: Any
) -> tuple[Any, None]:
    return shared_pass.attend(module.layer_idx, query, key, value, options["scaling"]), None


AttentionInterface.register(ATTENTION, _attention)
