"""Continuous batching on a CPU, without padding, and with shared prefixes computed once.

Each forward pass takes one row of input: the next token of every running request, followed by the
prompts of new ones. The weights are so read once for all of them.
"""

from collections import deque
from dataclasses import dataclass
from typing import Any

import torch

from core.llm.local.decoder import PREFIX_CACHE_SIZE, Continuation
from core.llm.local.shared_cache import ATTENTION, Feed, Pass, Piece, Span
from core.llm.messages import Completion, Request
from core.models.chat import ChatFormat, shared_start
from core.models.loading import has_plain_attention

_PROMPT_TOKENS_PER_PASS = 256  # With more, the activations outgrow the CPU's cache.
_SHORTEST_PIECE = 8  # Computing fewer tokens again is cheaper than attending to them separately.


def can_pack(model: Any) -> bool:
    """Return whether `PackedDecoder` can run a model. One row of input allows only one adapter."""
    return (
        model.device.type == "cpu"
        and has_plain_attention(model.config)
        and len(getattr(model, "peft_config", ())) <= 1
    )


@dataclass(eq=False)
class _Row:
    """A request with its part of the cache."""

    sequence: Continuation
    shared: list[Piece]
    own: Span

    @property
    def position(self) -> int:
        return sum(piece.length for piece in self.shared) + self.own.length

    @property
    def unread(self) -> list[int]:
        """Return the tokens that the model has yet to see."""
        return self.sequence.tokens[-1:] or self.sequence.prompt[self.position :]

    def pieces(self, tokens: int) -> list[Piece]:
        """Return the pieces that are worth sharing among the first `tokens` of the prompt."""
        found = []
        for span, length in (*self.shared, (self.own, tokens)):
            if min(length, tokens) >= _SHORTEST_PIECE:
                found.append(Piece(span, min(length, tokens)))
            tokens -= length
        return found


class PackedDecoder:
    """Has the interface of `Decoder`. It replaces the attention of the model that it is given."""

    def __init__(self, model: Any, chat: ChatFormat, context: int) -> None:
        model.set_attn_implementation(ATTENTION)
        self._model, self._chat, self._context = model.eval(), chat, context
        # In order of arrival, so a prefix is computed no later than the rows that share it.
        self._rows: list[_Row] = []
        self._recent: deque[_Row] = deque(maxlen=PREFIX_CACHE_SIZE)

    @property
    def busy(self) -> bool:
        return bool(self._rows)

    def step(self, arrivals: list[Request]) -> list[tuple[Request, Completion]]:
        """Add the new requests, run one forward pass, and return the requests that finished."""
        ended = []
        with torch.inference_mode():
            for request in arrivals:
                if (sequence := Continuation.of(request, self._chat, self._context)).room > 0:
                    self._admit(sequence)
                else:
                    ended.append((request, Completion("", "too_long")))
            for row, logits in self._forward() if self._rows else ():
                if completion := row.sequence.extend(logits):
                    ended.append((row.sequence.request, completion))
                    self._rows.remove(row)
        return ended

    def _admit(self, sequence: Continuation) -> None:
        start = sequence.prompt[:-1]  # The last token is always computed, for its logits.
        common = {
            row: shared_start(start, row.sequence.prompt) for row in {*self._recent, *self._rows}
        }
        best = max((*self._recent, *self._rows), key=common.__getitem__, default=None)
        row = _Row(sequence, best.pieces(common[best]) if best else [], Span(self._model))
        similar = max(self._recent, key=common.__getitem__, default=None)
        if similar and common[similar] > len(start) // 4:
            self._recent.remove(similar)
        self._recent.append(row)
        self._rows.append(row)

    def _forward(self) -> list[tuple[_Row, Any]]:
        """Run the model, and return the next token's logits for each row that has read all."""
        ids: list[int] = []
        positions: list[int] = []
        feeds, last_tokens, allowance = [], {}, _PROMPT_TOKENS_PER_PASS
        for row in self._rows:
            taken = unread = row.unread
            if not row.sequence.tokens:
                if not (taken := unread[:allowance]):
                    break
                allowance -= len(taken)
            ids += taken
            positions += range(row.position, row.position + len(taken))
            feeds.append(Feed(row.shared, row.own, len(taken)))
            if len(taken) == len(unread):
                last_tokens[row] = len(ids) - 1
        logits = self._model(
            torch.tensor([ids]),
            position_ids=torch.tensor([positions]),
            use_cache=False,
            logits_to_keep=torch.tensor([*last_tokens.values()] or [0]),
            shared_pass=Pass(feeds, self._model),
        ).logits[0]
        return list(zip(last_tokens, logits, strict=False))
