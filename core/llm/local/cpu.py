"""Faster linear layers for generation on a CPU: with packed weights, or in int8 on x86.

int8 has about twice the speed of float32. A few channels of a language model's activations are far
larger than the rest, so plain quantization would leave the rest with almost no precision. Part of
each channel's scale is therefore moved into the weights (Xiao et al. 2023, SmoothQuant), and the
remaining outliers are spread out by a Hadamard rotation (Ashkboos et al. 2024, QuaRot). Neither
changes the matrix product. docs/performance.md says how close the results are to float32.

torch has no public interface to these kernels, other than through `torch.compile`.
"""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import torch
from scipy.linalg import hadamard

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
_BLOCK = 32  # the number of channels that are rotated together
_ROTATION = torch.tensor(hadamard(_BLOCK) / _BLOCK**0.5, dtype=torch.float32)
# The largest quantized magnitudes. Activations get only 7 bits, because without VNNI the kernel
# adds pairs of products in 16 bits, which could overflow.
_WEIGHT_STEPS, _ACTIVATION_STEPS = 127, 63
_ZERO = _ACTIVATION_STEPS + 1  # The kernels take unsigned activations.
_TINY = 1e-8
# Weight rows per chunk. Chunks that fit in the CPU cache are converted several times faster.
_ROWS_AT_ONCE = 64

# The activation scales are measured on this text, which mixes prose and code.
CALIBRATION = (
    "Here is a task for you. Write a function that takes a list of orders, each with a price "
    "and a quantity, and returns the 3 most expensive ones. Is the following answer right?\n\n"
    "```python\ndef dearest(orders, n=3):\n    totals = {}\n    for name, price, count in orders:\n"
    "        if count > 0 and name != '':\n            totals[name] = price * count\n"
    "    return sorted(totals, key=lambda k: -totals[k])[:n]\n```\n\n"
    '1. Yes, it is: assert dearest([("tea", 2.5, 14)]) == ["tea"] holds.'
)


def _plain_linear_layers(model: Any) -> list[Any]:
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
    for layer in _plain_linear_layers(model):
        packed = torch.ops.mkldnn._reorder_linear_weight(layer.weight.detach(), batch_size)
        layer.forward = partial(_linear, packed, layer.bias)
        layer.weight = torch.nn.Parameter(layer.weight.new_empty(0), requires_grad=False)


def _has_kernels(dtype: torch.dtype) -> bool:
    return torch.backends.mkldnn.is_available() and (
        dtype == torch.float32
        or (dtype == torch.bfloat16 and bool(torch.ops.mkldnn._is_mkldnn_bf16_supported()))
    )


def _linear(packed: Any, bias: Any, inputs: Any) -> Any:
    return torch.ops.mkldnn._linear_pointwise(inputs, packed, bias, "none", [], "")


def has_int8_kernels() -> bool:
    """Return whether this build of torch has the int8 kernels that `quantize` needs.

    torch has FBGEMM only on x86, and has announced that it will drop quantized tensors.
    """
    return "fbgemm" in torch.backends.quantized.supported_engines and hasattr(
        torch, "_make_per_channel_quantized_tensor"
    )


def quantize(model: Any, tokens: Sequence[int]) -> None:
    """Convert the linear layers to int8 and the rest to float32, calibrating on `tokens`.

    The layers are converted in place, one at a time during a single forward pass, so the complete
    model is never in memory in float32.
    """
    for layer in _plain_linear_layers(model):
        if layer.in_features % _BLOCK == 0:
            layer.forward = _Int8Linear(layer)
            layer.weight = torch.nn.Parameter(layer.weight.new_empty(0), requires_grad=False)
    with torch.no_grad():
        model.float().eval()(torch.tensor([tokens]), use_cache=False)


class _Int8Linear:
    """An int8 replacement for a linear layer's `forward`, calibrated on its first input.

    Activations are scaled per token, so a token's result does not depend on the rest of its batch.
    """

    def __init__(self, layer: Any) -> None:
        self._weight = layer.weight.detach()
        self._bias = None if layer.bias is None else layer.bias.detach().float()
        self._multiply: Any = None

    def __call__(self, inputs: Any) -> Any:
        if self._multiply is None:
            self._pack(inputs)
        rotated = _rotated(inputs / self._channel_scales)
        scales = rotated.abs().amax(-1, keepdim=True).clamp_min_(_TINY)
        outputs = self._multiply(rotated.div_(scales)).mul_(scales)
        return outputs if self._bias is None else outputs.add_(self._bias)

    def _pack(self, inputs: Any) -> None:
        """Choose the channel scales from the calibration `inputs`, and quantize the weights."""
        weight, self._weight = self._weight, None
        parts = weight.split(_ROWS_AT_ONCE)
        # Skip the first token: it is an attention sink, with atypical activations.
        input_mean_squares = inputs.flatten(0, -2)[1:].square().mean(0)
        weight_mean_squares = sum(part.float().square().sum(0) for part in parts) / len(weight)
        self._channel_scales = (
            (input_mean_squares + _TINY) / (weight_mean_squares + _TINY)
        ) ** 0.25
        rounded, steps = zip(
            *(_rounded(part * self._channel_scales) for part in parts), strict=True
        )
        kernel = _onednn if has_vnni() else _fbgemm
        self._multiply = kernel(torch.cat(rounded), torch.cat(steps))


def has_vnni() -> bool:
    """Return whether the CPU has AVX-512 VNNI. oneDNN is the faster with it, and FBGEMM without."""
    return bool(torch.cpu.get_capabilities().get("avx512_vnni"))


def _fbgemm(weight: Any, steps: Any) -> Callable[[Any], Any]:
    """Return a function that multiplies activations between -1 and 1 by quantized weights."""
    zeros = torch.zeros(len(weight), dtype=torch.long)
    with warnings.catch_warnings(action="ignore"):  # torch's deprecation warning
        quantized = torch._make_per_channel_quantized_tensor(weight, steps.double(), zeros, 0)
    packed = torch.ops.quantized.linear_prepack(quantized, None)
    linear = torch.ops.quantized.linear_with_input_q_dq_qweight_dq_output_fp32
    return lambda inputs: linear(inputs, 1 / _ACTIVATION_STEPS, _ZERO, packed)


def _onednn(weight: Any, steps: Any) -> Callable[[Any], Any]:
    """Return the same function as `_fbgemm`."""
    zeros = torch.zeros(len(weight), dtype=torch.long)
    packed = torch.ops.onednn.qlinear_prepack(weight, None)
    # There is no bias and no fused operation.
    plain_output: tuple[Any, ...] = (None, 1.0, 0, torch.float32, "none", [], "")

    def multiply(inputs: Any) -> Any:
        rounded = inputs.mul_(_ACTIVATION_STEPS).round_().add_(_ZERO).to(torch.uint8)
        return torch.ops.onednn.qlinear_pointwise(
            rounded, 1 / _ACTIVATION_STEPS, _ZERO, packed, steps, zeros, *plain_output
        )

    return multiply


def _rounded(rows: Any) -> tuple[Any, Any]:
    """Rotate and quantize rows of weights. Return them in int8, with each row's step size."""
    rotated = _rotated(rows)
    steps = rotated.abs().amax(1).clamp_min_(_TINY) / _WEIGHT_STEPS
    return rotated.div_(steps[:, None]).round_().to(torch.int8), steps


def _rotated(rows: Any) -> Any:
    return (rows.reshape(-1, _BLOCK) @ _ROTATION).view(rows.shape)
