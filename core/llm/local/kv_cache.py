"""A KV cache for continuous batching, which is not copied at every token as rows come and go.

Rows are padded on the left, so they all end in the same column of preallocated buffers.
"""

from typing import Any

import torch
from transformers.cache_utils import Cache, DynamicLayer

# The free columns in a new buffer, and the fewest with which an existing buffer is reused.
_SPARE_COLUMNS, _FEWEST_SPARE_COLUMNS = 192, 32


class BatchCache:
    """The keys and values of up to `capacity` sequences. `cache` is what the model is given."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._lengths: list[int] = []
        self._end = 0  # the column after the last token of every row
        # Each layer's keys, then its values, with shape [capacity, heads, columns, head size].
        self._buffers: list[Any] = []
        self.cache: Any = None

    def join(self, prompt_cache: Any) -> None:
        """Add a row that holds one prompt's keys and values."""
        parts = [part for layer in prompt_cache.layers for part in (layer.keys, layer.values)]
        length = parts[0].shape[2]
        if not self._buffers:
            self._buffers = [p.new_zeros(0, p.shape[1], 0, p.shape[3]) for p in parts]
        if length > self._end:
            self._move_end(length)
        for buffer, part in zip(self._buffers, parts, strict=True):
            buffer[len(self._lengths), :, self._end - length : self._end] = part[0]
        self._lengths.append(length)

    def leave(self, row: int) -> None:
        """Remove a row, and move the last row into its place."""
        length = self._lengths.pop()
        if row < (last := len(self._lengths)):
            self._lengths[row] = length
            used = slice(self._end - length, self._end)
            for buffer in self._buffers:
                buffer[row, :, used] = buffer[last, :, used]

    def next_column(self, device: Any) -> tuple[Any, Any]:
        """Prepare `cache` for one more token per row. Return position ids and attention mask."""
        width = max(self._lengths)
        if self._end == self._buffers[0].shape[2]:
            self._move_end(width)
        views = [
            b[: len(self._lengths), :, self._end - width : self._end + 1] for b in self._buffers
        ]
        self.cache = Cache(layers=[_Window(*views[i : i + 2]) for i in range(0, len(views), 2)])
        positions = torch.tensor(self._lengths, device=device)[:, None]
        mask = torch.arange(width + 1, device=device) >= width - positions
        self._lengths = [length + 1 for length in self._lengths]
        self._end += 1
        return positions, mask

    def _move_end(self, end: int) -> None:
        """Shift all rows so that they end at column `end`.

        A buffer is reused if it has room, since the buffers take gigabytes and seconds to allocate.
        """
        rows, width = len(self._lengths), max(self._lengths, default=0)
        for index, buffer in enumerate(self._buffers):
            _, heads, columns, size = buffer.shape
            kept = buffer[:rows, :, self._end - width : self._end].clone()
            if columns < end + _FEWEST_SPARE_COLUMNS:
                buffer = buffer.new_zeros(self._capacity, heads, end + _SPARE_COLUMNS, size)
            buffer[:rows, :, end - width : end] = kept
            self._buffers[index] = buffer
        self._end = end


class _Window(DynamicLayer):  # type: ignore[misc]
    """A view of one layer's buffers, whose last column the model fills with the new token."""

    def __init__(self, keys: Any, values: Any) -> None:
        super().__init__()
        self.keys, self.values, self.is_initialized = keys, values, True

    def update(self, keys: Any, values: Any, *_: Any, **__: Any) -> tuple[Any, Any]:
        self.keys[:, :, -1:], self.values[:, :, -1:] = keys, values
        return self.keys, self.values

    def get_seq_length(self) -> int:
        return int(self.keys.shape[2]) - 1
