"""Compute each sample's response loss in a batch, with logits only at labelled positions."""

from typing import Any, NamedTuple

import torch

from core.llm.local.log_probabilities import cross_entropy_
from core.models import hub
from core.models.chat import IGNORED, ChatFormat
from core.schema.record import Sample
from core.system.hardware import context_length, load_model, torch_device
from core.system.precision import this_hardware
from influence.batches import Batch, Shard
from influence.settings import ForwardConfig

# With a large vocabulary the logits take most of the memory, so they are computed for this many
# tokens at a time.
_LOGITS_AT_ONCE = 1024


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


def response_losses(model: Any, batch: Batch) -> Losses:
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
        for start in range(0, len(targets), _LOGITS_AT_ONCE):
            span = slice(start, start + _LOGITS_AT_ONCE)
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
