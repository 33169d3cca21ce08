"""List the NVIDIA GPUs that this process may use, by asking nvidia-smi and not torch."""

import os
import re
import shutil
import subprocess
from collections.abc import Sequence
from typing import NamedTuple

import psutil

_FIELDS = "index,uuid,memory.total,memory.free,name"
# The values of CUDA_VISIBLE_DEVICES that hide every GPU. SLURM sets the last in a job without one.
_NONE_VISIBLE = ("", "-1", "NoDevFiles")


class Gpu(NamedTuple):
    """One GPU. A gigabyte is 10^9 bytes, so a card that is sold as 80 GB has about 85."""

    name: str
    gigabytes: float
    free_gigabytes: float


def nvidia_smi_output(fields: str = _FIELDS) -> str:
    """Return nvidia-smi's list of GPUs or its error. It is empty if the GPUs are hidden."""
    if os.environ.get("CUDA_VISIBLE_DEVICES") in _NONE_VISIBLE or not shutil.which("nvidia-smi"):
        return ""
    query = f"--query-gpu={fields}", "--format=csv,noheader,nounits"
    result = subprocess.run(["nvidia-smi", *query], capture_output=True)
    return (result.stdout + result.stderr).decode(errors="replace")


def visible_gpus() -> list[Gpu]:
    """Return the GPUs that CUDA_VISIBLE_DEVICES selects, in its order, or else all of them."""
    rows = [line.split(", ", 4) for line in nvidia_smi_output().splitlines()]
    rows = [row for row in rows if len(row) == 5 and row[0].isdigit()]
    if visible := os.environ.get("CUDA_VISIBLE_DEVICES"):
        names = [name.strip() for name in visible.split(",") if name.strip()]
        named = [row for name in names for row in rows if name == row[0] or row[1].startswith(name)]
        # In a container or a SLURM job, nvidia-smi may number the same GPUs in another way.
        rows = named if len(named) == len(names) else rows[: len(names)]
    return [_gpu(name, total, free) for _, _, total, free, name in rows]


def lacks_bf16(gpus: Sequence[Gpu]) -> bool:
    """Return whether one of `gpus` has a compute capability below 8, and so no native bfloat16."""
    older = re.findall(r"^[1-7]\.\d, (.*)", nvidia_smi_output("compute_cap,name"), re.M)
    return any(gpu.name in older for gpu in gpus)


def _gpu(name: str, total_mebibytes: str, free_mebibytes: str) -> Gpu:
    if total_mebibytes.isdigit() and free_mebibytes.isdigit():
        return Gpu(name, int(total_mebibytes) * 2**20 / 1e9, int(free_mebibytes) * 2**20 / 1e9)
    memory = psutil.virtual_memory()  # A GPU that shares the machine's RAM reports "[N/A]".
    return Gpu(name, memory.total / 1e9, memory.available / 1e9)
