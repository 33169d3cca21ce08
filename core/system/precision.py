"""The kinds of hardware that decide which precision `auto` stands for.

Precision changes results, so it belongs in a step's key. Keys are also computed for plans and on
login nodes, so nothing here imports torch.
"""

import platform
from contextlib import suppress
from pathlib import Path
from typing import Literal, Protocol, Self, runtime_checkable

from core.errors import UserError
from core.system.console import warn_once
from core.system.hardware import lacks_bf16, visible_gpus

# "-bf16" means that bfloat16 is native. Emulated, it is many times slower than float32. Only x86
# has the kernels for int8, and "cpu" is any other processor.
Hardware = Literal["gpu-bf16", "gpu", "x86-bf16", "x86", "cpu"]


@runtime_checkable
class ChoosesPrecision(Protocol):
    """Settings that may leave their precision to the hardware."""

    def on(self, hardware: Hardware) -> Self:
        """Return a copy that names the precision to use on `hardware`."""


def is_gpu(hardware: Hardware) -> bool:
    return hardware.startswith("gpu")


def has_bf16(hardware: Hardware) -> bool:
    return hardware.endswith("bf16")


def plain_cpu() -> Hardware:
    """Return what every CPU of this machine's architecture can do."""
    return "x86" if platform.machine() == "x86_64" else "cpu"


def this_hardware() -> Hardware:
    """Return the kind of this machine's GPUs, or of its CPU if no GPU is visible."""
    if gpus := visible_gpus():
        return "gpu" if lacks_bf16(gpus) else "gpu-bf16"
    with suppress(OSError):
        if "avx512_bf16" in Path("/proc/cpuinfo").read_text():
            return "x86-bf16"
    return plain_cpu()


def check_bf16(planned: Hardware) -> None:
    """Refuse a GPU, and warn of a CPU, that lacks the bfloat16 that a run was `planned` with."""
    if has_bf16(planned) and not has_bf16(here := this_hardware()):
        fault = f"run was begun for hardware={planned}, and this machine has no native bfloat16"
        remedy = f"To use this machine's precisions in all steps, add hardware={here}."
        if is_gpu(here):
            raise UserError(f"This {fault}.\n{remedy}")
        warn_once(f"this {fault}, so it may be slow.\n{remedy}")
