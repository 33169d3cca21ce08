"""Generation with transformers' `generate` on padded batches, for any model that it can run.

`generate` cannot add a request to a running batch. So it is stopped once half of the batch has
finished, and the other half goes on in the next batch, together with the requests that have come.
"""

from typing import Any

import torch
from transformers import GenerationConfig, LogitsProcessorList, StoppingCriteriaList

from core.llm.local.sampling import Continuation
from core.llm.messages import Completion, Request
from core.models.chat import ChatFormat
from core.system.console import warn

_BATCH_TOKENS = 16_384  # with padding. All of a batch's prompts go through the model at once.
_TOLERANCE = 1e-3  # how far padding may move the logits, relative to their spread


class PaddedDecoder:
    """Has the interface of `PackedDecoder`, but a step lasts for many tokens."""

    # A request that misses a step waits long, so callers get time to send their next ones.
    seconds_between_steps = 0.05

    def __init__(self, model: Any, chat: ChatFormat, context: int) -> None:
        self._model, self._chat, self._context = model.eval(), chat, context
        self._adapters = list(getattr(model, "peft_config", ()))
        self._waiting: list[Continuation] = []
        # The model's default penalties and end tokens would alter the requested sampling.
        (model.get_base_model() if self._adapters else model).generation_config = GenerationConfig()
        self._batches = self._ignores_padding()
        if not self._batches:
            warn("padding changes this model's output, so it answers one request at a time")

    @property
    def busy(self) -> bool:
        return bool(self._waiting)

    def step(self, arrivals: list[Request]) -> list[tuple[Request, Completion]]:
        """Add the new requests, run one batch, and return the requests that finished."""
        new = [Continuation.of(request, self._chat, self._context) for request in arrivals]
        self._waiting += [sequence for sequence in new if not sequence.completion]
        if batch := self._next_batch():
            self._run(batch)
        self._waiting = [sequence for sequence in self._waiting if not sequence.completion]
        done = dict.fromkeys([*new, *batch])
        return [(one.request, one.completion) for one in done if one.completion]

    def _next_batch(self) -> list[Continuation]:
        """Return the oldest request, and those that can share a batch with it."""
        batch = self._waiting[:1]
        for sequence in self._waiting[1:] if self._batches else ():
            lengths = [len(one.prompt) + len(one.tokens) for one in (*batch, sequence)]
            if (
                sequence.request.checkpoint == batch[0].request.checkpoint
                and len(lengths) * max(lengths) <= _BATCH_TOKENS
            ):
                batch.append(sequence)
        return batch

    def _run(self, batch: list[Continuation]) -> None:
        def choose(_: Any, logits: Any) -> Any:
            """Let each request sample its token, and mask all others so `generate` picks it."""
            chosen = torch.full_like(logits, -torch.inf)
            for row, sequence in enumerate(batch):
                if not sequence.completion:
                    sequence.extend(logits[row])
                chosen[row, sequence.tokens[-1]] = 0
            return chosen

        def half_has_finished(ids: Any, _: Any, **__: Any) -> Any:
            finished = sum(bool(sequence.completion) for sequence in batch)
            return ids.new_full([len(batch)], 2 * finished >= len(batch), dtype=torch.bool)

        if self._adapters:
            self._model.set_adapter(self._adapters[batch[0].request.checkpoint])
        rows = [sequence.prompt + sequence.tokens for sequence in batch]
        self._model.generate(
            **self._padded(rows),
            # Finished rows run on with the others, and must not outgrow the context either.
            max_new_tokens=min(max(one.room for one in batch), self._context - max(map(len, rows))),
            logits_processor=LogitsProcessorList([choose]),
            stopping_criteria=StoppingCriteriaList([half_has_finished]),
        )

    def _padded(self, rows: list[list[int]]) -> dict[str, Any]:
        """Return the inputs of `generate` for rows of tokens, padded on the left."""
        width = max(map(len, rows))

        def table(lines: list[list[int]]) -> Any:
            padded = [[0] * (width - len(line)) + line for line in lines]
            return torch.tensor(padded, device=self._model.device)

        return {"input_ids": table(rows), "attention_mask": table([[1] * len(row) for row in rows])}

    def _ignores_padding(self) -> bool:
        """Return whether masked tokens have no effect. RWKV and RecurrentGemma read them."""
        text = self._chat.text("x = 1")
        inputs = self._padded([[token] * 8 + text for token in (text[0], text[-1])])
        inputs["attention_mask"][:, :8] = 0
        with torch.no_grad():
            one, other = self._model(**inputs, use_cache=False).logits[:, -1]
        return bool((one - other).std() <= _TOLERANCE * one.std())
