"""Cheaper forms of a model's layers, for training on a CPU. They compute the same gradients.

A small model otherwise spends over half of its time outside the large matrix products: in masked
attention, and in the temporary tensors of LoRA and of RMSNorm.
"""

from functools import partial
from typing import Any

import torch
from peft.tuners.lora import Linear as LoraLinear
from torch.nn.functional import linear, scaled_dot_product_attention
from transformers import AttentionInterface

from core.models.shape import has_plain_attention

_ATTENTION = "by_example"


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
