"""QLoRA's frozen 4-bit weights: checking for bitsandbytes, loading them, and expanding them."""

import subprocess
import sys
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from core.errors import UserError, short_message
from core.models.loading import load_model

_SECONDS = 120
_TRIAL = """
from bitsandbytes.nn import Linear4bit
import torch
device = "cuda" if torch.cuda.is_available() else "cpu"
layer = Linear4bit(64, 64, quant_type="nf4").to(device)
layer(torch.ones(2, 64, device=device, requires_grad=True)).sum().backward()
"""


def check_installed() -> None:
    """Raise `UserError` if bitsandbytes is missing. This imports nothing."""
    if not find_spec("bitsandbytes"):
        raise UserError(
            "QLoRA needs bitsandbytes.\n"
            "Install it with `pip install '.[bitsandbytes]'`, or take train=lora."
        )


@cache
def check_runs() -> None:
    """Raise `UserError` unless a 4-bit layer runs on this machine, tried in another process."""
    try:
        trial = subprocess.run(
            [sys.executable, "-P", "-c", _TRIAL], capture_output=True, text=True, timeout=_SECONDS
        )
    except subprocess.TimeoutExpired:  # A slow file system says nothing about the library.
        return
    if trial.returncode and "out of memory" not in trial.stderr:  # A full GPU may be free in time.
        lines = trial.stderr.strip().splitlines() or [f"exit status {trial.returncode}"]
        raise _cannot_run(next((line for line in lines[::-1] if "Error" in line), lines[-1]))


def load_quantized(folder: Path, dtype: str, kind: str, **options: Any) -> Any:
    """Load a model with its linear layers in the 4-bit format `kind`, and the rest in `dtype`."""
    from transformers import AutoConfig, BitsAndBytesConfig

    if getattr(AutoConfig.from_pretrained(folder), "quantization_config", None):
        raise UserError(
            f"The model in {folder} is quantized already.\n"
            "Name the original as student.model. QLoRA quantizes it while loading it."
        )
    config = BitsAndBytesConfig(
        load_in_4bit=True,
        bnb_4bit_quant_type=kind,
        bnb_4bit_use_double_quant=True,
        bnb_4bit_compute_dtype=dtype,
    )
    try:
        model = load_model(folder, dtype, quantization_config=config, **options)
    except ImportError as error:
        raise _cannot_run(short_message(error)) from None
    # On a CPU with AVX-512, validation would repack the weights in a form only for inference.
    for layer in model.modules():
        if hasattr(layer, "support_avx512bf16_for_cpu"):
            layer.support_avx512bf16_for_cpu = False
    return model


def dequantized_and_merged(model: Any, source: Path) -> Any:
    """Return the model at `source`, with the 4-bit weights of `model` plus its adapter's update.

    It is built on the CPU, a layer at a time, since it may not fit on the GPU. Each sum is rounded
    only once: added to a weight that is already in bfloat16, a small update would be lost.
    """
    import torch
    from bitsandbytes.functional import dequantize_4bit
    from bitsandbytes.nn import Linear4bit

    whole = load_model(source, dtype=None)
    for name, layer in model.get_base_model().named_modules():
        frozen = getattr(layer, "base_layer", layer)
        is_quantized, is_adapted = isinstance(frozen, Linear4bit), frozen is not layer
        if name.endswith(".base_layer") or not (is_quantized or is_adapted):
            continue
        values, target = frozen.weight.data, whole.get_submodule(name)
        if is_quantized:
            values = dequantize_4bit(values, frozen.weight.quant_state)
        if is_adapted:
            values = values.float() + layer.get_delta_weight(model.active_adapter).detach()
        # GPT-2's Conv1D layers store their weights transposed, and their 4-bit copies do not.
        is_transposed = is_quantized and not isinstance(target, torch.nn.Linear)
        target.weight.data.copy_(values.T if is_transposed else values)
    return whole


def _cannot_run(reason: str) -> UserError:
    return UserError(
        f"QLoRA needs bitsandbytes, which does not run on this machine: {reason}\n"
        "`python -m bitsandbytes` tells more. Install a build that fits, or take train=lora."
    )
