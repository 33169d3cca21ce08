"""Continuous batching without padding, and with shared prefixes computed once.

Each forward pass takes the next token of every running request, followed by the prompts of new
ones. The weights are so read once for all of them.
"""

from collections import deque
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch

from core.llm.local.log_probabilities import logits_only_at
from core.llm.local.sampling import Continuation
from core.llm.local.shared_cache import ATTENTION, Feed, JoinedPass, Piece, Span, SplitPass
from core.llm.messages import Completion, Request
from core.models.chat import ChatFormat, shared_start
from core.models.loading import has_plain_attention

_RECENT_PROMPTS = 8  # how many stay in the cache after their requests have finished
_SHORTEST_PIECE = 8  # Computing fewer tokens again is cheaper than attending to them separately.


class Tuning(NamedTuple):
    """How `PackedDecoder` suits a kind of device. Any tuning computes the same function."""

    attention: type[SplitPass | JoinedPass]
    prompt_tokens: int  # the most in one forward pass


FOR_CPU = Tuning(SplitPass, 256)  # With more tokens, the activations outgrow the CPU's cache.
FOR_GPU = Tuning(JoinedPass, 1024)


def can_pack(model: Any) -> bool:
    """Return whether `PackedDecoder` can run a model with its adapters."""
    adapters = getattr(model, "peft_config", {}).values()
    # PEFT mixes adapters in a batch only if they are plain LoRA, on layers that see every token.
    mixes = type(model.get_output_embeddings()) is torch.nn.Linear and not any(
        adapter.use_dora for adapter in adapters
    )
    return has_plain_attention(model.config) and (len(adapters) <= 1 or mixes)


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
    """Generates responses for a changing batch of requests, one token per step.

    It replaces the attention of the model that it is given.
    """

    seconds_between_steps = 0.0

    def __init__(self, model: Any, chat: ChatFormat, context: int, tuning: Tuning) -> None:
        model.set_attn_implementation(ATTENTION)
        self._model, self._chat, self._context = model.eval(), chat, context
        self._tuning, self._adapters = tuning, list(getattr(model, "peft_config", ()))
        # In order of arrival, so a prefix is computed no later than the rows that share it.
        self._rows: list[_Row] = []
        self._recent: deque[_Row] = deque(maxlen=_RECENT_PROMPTS)

    @property
    def busy(self) -> bool:
        return bool(self._rows)

    def step(self, arrivals: list[Request]) -> list[tuple[Request, Completion]]:
        """Add the new requests, run one forward pass, and return the requests that finished."""
        ended = []
        with torch.inference_mode():
            for request in arrivals:
                if (sequence := Continuation.of(request, self._chat, self._context)).completion:
                    ended.append((request, sequence.completion))
                else:
                    self._admit(sequence)
            for row, logits in self._forward() if self._rows else ():
                row.sequence.extend(logits)
                if completion := row.sequence.completion:
                    ended.append((row.sequence.request, completion))
                    self._rows.remove(row)
        return ended

    def _admit(self, sequence: Continuation) -> None:
        start = sequence.prompt[:-1]  # The last token is always computed, for its logits.
        common = {
            row: shared_start(start, row.sequence.prompt)
            if row.sequence.request.checkpoint == sequence.request.checkpoint
            else 0
            for row in {*self._recent, *self._rows}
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
        checkpoints: list[int] = []
        feeds, last_tokens, allowance = [], {}, self._tuning.prompt_tokens
        for row in self._rows:
            taken = unread = row.unread
            if not row.sequence.tokens:
                if not (taken := unread[:allowance]):
                    break
                allowance -= len(taken)
            ids += taken
            positions += range(row.position, row.position + len(taken))
            checkpoints += [row.sequence.request.checkpoint] * len(taken)
            feeds.append(Feed(row.shared, row.own, len(taken)))
            if len(taken) == len(unread):
                last_tokens[row] = len(ids) - 1
        options: dict[str, Any] = {"shared_pass": self._tuning.attention(feeds, self._model)}
        if len(self._adapters) > 1:
            options["adapter_names"] = [self._adapters[number] for number in checkpoints]
        # Each token is a row of the model's batch, because PEFT chooses an adapter for each row.
        column, places = torch.tensor([ids, positions], device=self._model.device)[..., None]
        with logits_only_at([*last_tokens.values()] or [0], self._model):
            logits = self._model(column, position_ids=places, use_cache=False, **options).logits
        return list(zip(last_tokens, logits[:, 0], strict=False))
