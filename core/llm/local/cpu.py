"""Speeding up a transformers model's linear layers for generation on a CPU."""

from functools import partial
from typing import Any

import torch

_PLAIN_LAYER_NAMES = {
    "q_proj",
    "k_proj",
    "v_proj",
    "o_proj",
    "gate_proj",
    "up_proj",
    "down_proj",
    "lm_head",
}


def plain_linear_layers(model: Any) -> list[Any]:
    """Return the linear layers whose weights can safely be replaced with a packed form.

    Architectures only call layers with these names, and never read their weights directly.
    """
    return [
        layer
        for name, layer in model.named_modules()
        if type(layer) is torch.nn.Linear and name.rpartition(".")[2] in _PLAIN_LAYER_NAMES
    ]


def pack_weights(model: Any, batch_size: int) -> None:
    """Pack the weights into oneDNN's layout once, in place, if it has kernels for their type.

    By default they are repacked for every token, which takes up to twice as long.
    """
    if not _has_kernels(model.dtype):
        return
    for layer in plain_linear_layers(model):
        packed = torch.ops.mkldnn._reorder_linear_weight(layer.weight.detach(), batch_size)
        layer.forward = partial(_linear, packed, layer.bias)
        layer.weight = torch.nn.Parameter(torch.empty(0), requires_grad=False)


def _has_kernels(dtype: torch.dtype) -> bool:
    return torch.backends.mkldnn.is_available() and (
        dtype == torch.float32
        or (dtype == torch.bfloat16 and bool(torch.ops.mkldnn._is_mkldnn_bf16_supported()))
    )


def _linear(packed: Any, bias: Any, inputs: Any) -> Any:
    return torch.ops.mkldnn._linear_pointwise(inputs, packed, bias, "none", [], "")
