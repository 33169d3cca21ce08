"""Cheaper forms of the loss and of a model's layers, for training on a CPU.

They compute the same gradients. A small model otherwise spends over half of its time outside the
large matrix products: in masked attention, and in the temporary tensors of LoRA and of RMSNorm.
"""

import re
from collections.abc import Iterable
from functools import partial
from statistics import fmean
from typing import Any

import torch
from peft.tuners.lora import Linear as LoraLinear
from torch.nn.functional import linear, scaled_dot_product_attention
from transformers import AttentionInterface
from trl import SFTTrainer

from core.llm.local.log_probabilities import cross_entropy_, logits_only_at
from core.models.chat import IGNORED
from core.models.loading import has_plain_attention

# The arguments of `SFTConfig` that are known to leave the forward pass and the loss as they are.
_BESIDE_THE_LOSS = re.compile("adam_.*|optim(_args)?|max_steps|neftune_noise_alpha|dataloader_.*")
_ATTENTION = "by_example"


def has_plain_loss(arguments: Iterable[str]) -> bool:
    """Return whether `LabelledLogits` honours these names from `train.sft_config`."""
    return all(map(_BESIDE_THE_LOSS.fullmatch, arguments))


class LabelledLogits(SFTTrainer):  # type: ignore[misc]
    """An SFTTrainer that computes logits only at the positions that have a label.

    Without Triton, TRL computes float32 logits at every position, and again for the gradient.
    """

    def __init__(self, **arguments: Any) -> None:
        super().__init__(**arguments)
        self._accuracies: list[float] = []  # of the micro-batches since the last log

    def log(self, logs: dict[str, float], *more: Any, **named: Any) -> None:
        if self._accuracies:
            logs["mean_token_accuracy"], self._accuracies = fmean(self._accuracies), []
        super().log(logs, *more, **named)

    def compute_loss(
        self, model: Any, inputs: Any, return_outputs: bool = False, num_items_in_batch: Any = None
    ) -> Any:
        if self.aux_loss_enabled:  # Leave a mixture of experts' auxiliary loss to TRL.
            return super().compute_loss(model, inputs, return_outputs, num_items_in_batch)
        logits, targets = self._labelled(model, inputs)
        likeliest = logits.detach().amax(-1) == logits.detach()[range(len(targets)), targets]
        counts = torch.tensor([likeliest.sum(), len(targets)])
        correct, total = self.accelerator.reduce(counts).tolist()
        self._accuracies.append(correct / max(total, 1))
        # `num_items_in_batch` already counts the tokens of all processes. Their gradients are then
        # averaged, so multiply by the number of processes to undo that.
        weight = float(self.accelerator.num_processes / num_items_in_batch)
        return _CrossEntropy.apply(logits, targets, weight)

    def summed_loss(self, model: Any, inputs: Any) -> Any:
        return _CrossEntropy.apply(*self._labelled(model, inputs), 1.0)

    def _labelled(self, model: Any, inputs: Any) -> tuple[Any, Any]:
        """Return the logits and the labels of the labelled positions."""
        next_labels = torch.nn.functional.pad(inputs["labels"][:, 1:], (0, 1), value=IGNORED)
        targets = next_labels[labelled := next_labels != IGNORED]
        model_inputs = {name: value for name, value in inputs.items() if name != "labels"}
        # Under mixed precision, accelerate's wrapper would copy the logits to float32.
        self.accelerator.unwrap_model(model, keep_fp32_wrapper=False)
        with logits_only_at(labelled, self.model), self.accelerator.autocast():
            return model(**model_inputs, use_cache=False).logits, targets


class _CrossEntropy(torch.autograd.Function):  # type: ignore[misc]
    """The summed loss times a weight. It overwrites the logits, which are the largest tensor."""

    @staticmethod
    def forward(ctx: Any, logits: Any, targets: Any, weight: float) -> Any:
        ctx.slopes = logits.data
        return cross_entropy_(ctx.slopes, targets, torch.full(targets.shape, weight)).sum()

    @staticmethod
    def backward(ctx: Any, grad: Any) -> tuple[Any, None, None]:
        slopes, ctx.slopes = ctx.slopes, None
        return slopes if grad == 1 else slopes.mul_(grad), None, None


def speed_up(model: Any) -> None:
    """Replace the model's layers in place, if the architecture is a known one."""
    if not has_plain_attention(model.config):
        return
    model.set_attn_implementation(_ATTENTION)
    norm = type(model.get_decoder().norm)
    for name, layer in list(model.named_modules()):
        if type(layer) is LoraLinear and _is_plain(layer):
            layer.forward = partial(_adapted, layer)
        elif type(layer) is norm and not layer.weight.requires_grad:
            model.set_submodule(name, _Norm(layer))


def _attention(
    module: Any, query: Any, key: Any, value: Any, _: Any, *, position_ids: Any, **options: Any
) -> tuple[Any, None]:
    """Attend within each example, without a mask. Padding is on the right, so no token sees it."""
    starts = (position_ids[0] == 0).nonzero()[:, 0]
    lengths = starts.diff(append=torch.tensor([query.shape[2]])).tolist()
    attend = partial(
        scaled_dot_product_attention,
        dropout_p=options["dropout"],
        scale=options["scaling"],
        is_causal=True,
        enable_gqa=True,
    )
    # On short examples, the kernel's backward pass is several times slower in bfloat16.
    with torch.autocast("cpu", enabled=False):
        examples = (tensor.float().split(lengths, 2) for tensor in (query, key, value))
        outputs = [attend(*example).transpose(1, 2) for example in zip(*examples, strict=True)]
    return torch.cat(outputs, 1).to(value.dtype), None


AttentionInterface.register(_ATTENTION, _attention)


def _is_plain(layer: Any) -> bool:
    return (
        type(layer.base_layer) is torch.nn.Linear
        and type(layer.lora_dropout["default"]) is torch.nn.Identity
    )


def _adapted(layer: Any, inputs: Any) -> Any:
    base, dtype = layer.base_layer, layer.base_layer.weight.dtype
    down, up = (side["default"].weight.to(dtype) for side in (layer.lora_A, layer.lora_B))
    rows = inputs.to(dtype).flatten(0, -2)
    outputs = _Lora.apply(rows, down, up, base.weight, base.bias, layer.scaling["default"])
    return outputs.unflatten(0, inputs.shape[:-1])


class _Lora(torch.autograd.Function):  # type: ignore[misc]
    """A frozen linear layer and its adapter, whose product is added to the output in place."""

    @staticmethod
    def forward(ctx: Any, rows: Any, down: Any, up: Any, weight: Any, bias: Any, scale: Any) -> Any:
        narrow = linear(rows, down).mul_(scale)
        ctx.save_for_backward(rows, narrow, down, up, weight)
        ctx.scale = scale
        return linear(rows, weight, bias).addmm_(narrow, up.T)

    @staticmethod
    def backward(ctx: Any, grad: Any) -> tuple[Any, ...]:
        rows, narrow, down, up, weight = ctx.saved_tensors
        narrow_grad = (grad @ up).mul_(ctx.scale)
        rows_grad = (grad @ weight).addmm_(narrow_grad, down) if ctx.needs_input_grad[0] else None
        return rows_grad, narrow_grad.T @ rows, grad.T @ narrow, None, None, None


class _Norm(torch.nn.Module):  # type: ignore[misc]
    """A module of its own, since the trainer undoes a change to the `forward` of an RMSNorm."""

    def __init__(self, norm: Any) -> None:
        super().__init__()
        self.weight, self._epsilon = norm.weight, norm.variance_epsilon

    def forward(self, inputs: Any) -> Any:
        return _FrozenNorm.apply(self.weight, self._epsilon, inputs)


class _FrozenNorm(torch.autograd.Function):  # type: ignore[misc]
    """RMSNorm whose weight is not trained."""

    @staticmethod
    def forward(ctx: Any, weight: Any, epsilon: float, inputs: Any) -> Any:
        wide = inputs.to(torch.float32, copy=True)
        squares = torch.linalg.vector_norm(wide, dim=-1, keepdim=True).square_()
        scale = squares.div_(inputs.shape[-1]).add_(epsilon).rsqrt_()
        normed = wide.mul_(scale).to(inputs.dtype)
        ctx.save_for_backward(weight, normed, scale)
        return weight * normed

    @staticmethod
    def backward(ctx: Any, grad: Any) -> tuple[None, None, Any]:
        weight, normed, scale = ctx.saved_tensors
        grad = grad * weight
        along = (grad * normed).mean(-1, keepdim=True)
        return None, None, grad.addcmul_(normed, along, value=-1).mul_(scale.to(grad.dtype))
