"""QLoRA's frozen 4-bit weights: checking for bitsandbytes, loading them, and expanding them."""

import subprocess
import sys
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from core.errors import UserError, short_message
from core.system.hardware import load_model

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
    for layer in _quantized_layers(model).values():
        # On a CPU with AVX-512, validation would repack the weights in a form only for inference.
        layer.support_avx512bf16_for_cpu = False
    return model


def dequantized(model: Any, source: Path) -> Any:
    """Load the model at `source` on the CPU, with the values of the 4-bit weights in `model`.

    These are the weights that the adapter was trained with. They are expanded one layer at a time,
    since the whole model may not fit on the GPU.
    """
    import torch
    from bitsandbytes.functional import dequantize_4bit

    whole = load_model(source, dtype=None)
    for name, layer in _quantized_layers(model.get_base_model()).items():
        values = dequantize_4bit(layer.weight.data, layer.weight.quant_state)
        target = whole.get_submodule(name.removesuffix(".base_layer"))
        # GPT-2's Conv1D layers store their weights transposed.
        target.weight.data.copy_(values if isinstance(target, torch.nn.Linear) else values.T)
    return whole


def _quantized_layers(model: Any) -> dict[str, Any]:
    from bitsandbytes.nn import Linear4bit

    return {name: layer for name, layer in model.named_modules() if isinstance(layer, Linear4bit)}


def _cannot_run(reason: str) -> UserError:
    return UserError(
        f"QLoRA needs bitsandbytes, which does not run on this machine: {reason}\n"
        "`python -m bitsandbytes` tells more. Install a build that fits, or take train=lora."
    )
