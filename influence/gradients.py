"""Compute per-sample gradients of the LoRA weights in one forward and backward pass of a batch.

For one sample, a linear layer's weight gradient is a sum over tokens of outer products: the
gradient at the layer's output times its input. Autograd would also sum over the batch, so this
module computes the products itself.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import torch
from torch.autograd.graph import get_gradient_edge
from torch.utils.checkpoint import checkpoint
from transformers.modeling_layers import GradientCheckpointingLayer

from core.errors import UserError
from core.system.process import release_freed_memory
from influence.losses import LOGITS_AT_ONCE, Batch, response_losses


class PerSampleGradients:
    """Computes the gradient of each sample's response loss, with dropout off.

    A gradient is one row of `width` numbers: the trainable weights, flattened, in the order of
    `named_parameters()`. A batch of more than `kept_tokens` tokens uses gradient checkpointing.
    """

    def __init__(self, model: Any, kept_tokens: int, logits_at_once: int = LOGITS_AT_ONCE) -> None:
        self._logits_at_once = logits_at_once
        self._model, self._kept_tokens = model.eval(), kept_tokens
        self._columns: dict[Any, slice] = {}
        self.shapes: list[tuple[int, ...]] = []
        self.width = 0
        for name, weight in model.named_parameters():
            if not weight.requires_grad:
                continue
            layer = model.get_submodule(name.rpartition(".")[0])
            is_lora = ".lora_A." in name or ".lora_B." in name
            if not (is_lora and isinstance(layer, torch.nn.Linear) and weight is layer.weight):
                raise _unsupported(f"This adapter also trains {name}")
            self._columns[layer] = slice(self.width, self.width + weight.numel())
            self.shapes.append(tuple(weight.shape))
            self.width += weight.numel()

    def __call__(self, batch: Batch, out: Any) -> None:
        """Write the gradient of each sample of `batch` into a row of `out`."""
        calls: list[tuple[Any, Any, Any]] = []

        def record_call(layer: Any, inputs: tuple[Any], output: Any) -> None:
            if not torch.is_grad_enabled():
                return
            if inputs[0].shape[:-1].numel() != batch.ids.numel():
                raise _unsupported("This adapter is on layers that see only some of the tokens")
            calls.append((layer, inputs[0].detach(), get_gradient_edge(output)))

        with ExitStack() as hooks:
            for layer in self._columns:
                hooks.enter_context(layer.register_forward_hook(record_call))
            if batch.ids.numel() > self._kept_tokens:
                hooks.enter_context(_gradient_checkpointing(self._model))
            losses = response_losses(self._model, batch, self._logits_at_once)
        output_grads = torch.autograd.grad(
            losses.hidden, [edge for *_, edge in calls], losses.slopes
        )
        out.zero_()
        for (layer, inputs, _), output_grad in zip(calls, output_grads, strict=True):
            inputs, output_grad = (
                tensor.reshape(*batch.ids.shape, -1).float() for tensor in (inputs, output_grad)
            )
            out[:, self._columns[layer]] += (output_grad.mT @ inputs).flatten(1)


@contextmanager
def _gradient_checkpointing(model: Any) -> Iterator[None]:
    """Turn on gradient checkpointing. transformers' own needs training mode, and so dropout."""
    layers = [
        module for module in model.modules() if isinstance(module, GradientCheckpointingLayer)
    ]
    for layer in layers:
        layer.forward = partial(
            checkpoint, partial(_release_then_call, layer.forward), use_reentrant=False
        )
    try:
        yield
    finally:
        for layer in layers:
            del layer.forward


def _release_then_call(forward: Any, *arguments: Any, **named: Any) -> Any:
    # The activations kept for each layer are scattered among gigabytes of freed memory.
    release_freed_memory()
    return forward(*arguments, **named)


def _unsupported(cause: str) -> UserError:
    return UserError(
        f"{cause}.\nInfluence needs plain LoRA on the model's inner linear layers: no DoRA, "
        "biases, embeddings, output layer or experts."
    )
