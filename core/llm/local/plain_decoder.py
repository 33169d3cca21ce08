"""Generation with transformers' `generate`, for models whose cache `Decoder` cannot batch.

These are models with recurrent or convolutional layers, such as Qwen3.5 and LFM2. Requests are
answered one at a time, which is several times slower.
"""

from typing import Any

import torch
from transformers import GenerationConfig, LogitsProcessorList, StoppingCriteriaList

from core.llm.local.decoder import Continuation
from core.llm.messages import Completion, Request
from core.models.chat import ChatFormat

_ATTENTION = {"full_attention", "sliding_attention", "chunked_attention", "attention"}


def has_only_attention(model: Any) -> bool:
    """Return whether a model's only state is its attention KV cache, as `Decoder` requires."""
    config = model.config.get_text_config()
    kinds = getattr(config, "layer_types", None) or getattr(config, "layers_block_type", None) or ()
    return _ATTENTION.issuperset(kinds) and not getattr(model, "_is_stateful", False)


class PlainDecoder:
    """A fallback with the same interface as `Decoder`, which answers one request per step."""

    def __init__(self, model: Any, chat: ChatFormat, context: int) -> None:
        self._model, self._chat, self._context = model.eval(), chat, context
        self._adapters = list(getattr(model, "peft_config", ()))
        self._waiting: list[Request] = []
        # The model's default penalties and end tokens would alter the requested sampling.
        (model.get_base_model() if self._adapters else model).generation_config = GenerationConfig()

    @property
    def busy(self) -> bool:
        return bool(self._waiting)

    def step(self, arrivals: list[Request]) -> list[tuple[Request, Completion]]:
        """Queue the new requests, then generate the complete response to the oldest one."""
        self._waiting += arrivals
        request = self._waiting.pop(0)
        return [(request, self._generate(request))]

    def _generate(self, request: Request) -> Completion:
        sequence, completions = (
            Continuation.of(request, self._chat, self._context),
            list[Completion](),
        )
        if sequence.room <= 0:
            return Completion("", "too_long")

        def choose(_: Any, logits: Any) -> Any:
            """Sample a token as `Decoder` would, and mask all others so `generate` picks it."""
            if not completions and (completion := sequence.extend(logits[0])):
                completions.append(completion)
            chosen = torch.full_like(logits, -torch.inf)
            chosen[0, sequence.tokens[-1]] = 0
            return chosen

        def has_ended(ids: Any, _: Any, **__: Any) -> Any:
            return torch.tensor([bool(completions)], device=ids.device)

        if self._adapters:
            self._model.set_adapter(self._adapters[request.checkpoint])
        ids = torch.tensor([sequence.prompt], device=self._model.device)
        self._model.generate(
            input_ids=ids,
            attention_mask=torch.ones_like(ids),
            max_new_tokens=sequence.room,
            logits_processor=LogitsProcessorList([choose]),
            stopping_criteria=StoppingCriteriaList([has_ended]),
        )
        return completions[0]
