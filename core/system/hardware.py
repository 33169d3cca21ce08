"""This machine's GPUs, cores and memory, and whether torch can use the GPUs.

When the driver does not fit, torch only warns and then runs on the CPU. Each `fault` here is the
text of a `UserError`, or None if nothing is wrong. torch is slow to import, so the GPUs are listed
by nvidia-smi, and only `torch_device` and the functions that call it import torch.
"""

import ctypes
import os
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import psutil

from core.errors import UserError

_FIELDS = "index,uuid,memory.total,memory.free,name"
# The values of CUDA_VISIBLE_DEVICES that hide every GPU. SLURM sets the last in a job without one.
_NONE_VISIBLE = ("", "-1", "NoDevFiles")
_CPU_ON_PURPOSE = "To use the CPU on purpose, set CUDA_VISIBLE_DEVICES to an empty string."
INSTALL_FOR_GPUS = (
    "Install a CUDA build of torch. With ./run, delete .venv and run `BREEDER_GPU=1 ./run --help`."
)
_FIRST_DRIVER = {12: 525, 13: 580}  # the oldest Linux driver for each major version of CUDA
_TRIAL_SECONDS = 300
_TORCH_TRIAL = """
import torch
square = torch.ones(8, 8, device="cuda")
(square @ square).sum().item()
print("torch works", flush=True)
"""
# Triton compiles a C module when it first looks at the GPU.
_TRITON_TRIAL = """
from triton.runtime.driver import driver
driver.active.get_current_target()
"""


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


def gpu_count() -> int:
    """Return the number of NVIDIA GPUs visible to this process, without importing torch."""
    return len(visible_gpus())


def has_gpu() -> bool:
    """Return whether an NVIDIA GPU is visible to this process."""
    return gpu_count() > 0


def cpu_count() -> int:
    """Return the number of cores that this process may use, which a scheduler may limit."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def matmul_gflops() -> float:
    """Measure the CPU's current float32 matmul speed in GFLOPS. This takes about 0.3 seconds."""
    import numpy as np

    size, times = 1024, [time.perf_counter()]
    matrix = np.ones((size, size), np.float32)
    while times[-1] - times[0] < 0.3:
        np.matmul(matrix, matrix)
        times.append(time.perf_counter())
    # Use the median, because the first products also wait for threads to start and for memory.
    return 2e-9 * size**3 / float(np.median(np.diff(times)))


def torch_device() -> str:
    """Return "cuda", or "cpu" if no GPU is visible. Raise UserError if torch cannot use the GPU."""
    import torch

    if torch.cuda.is_available():
        return "cuda"
    if has_gpu():
        raise UserError(version_fault() or _unusable("CUDA does not start"))
    return "cpu"


def memory_bytes() -> int:
    """Return the total memory of the device that models run on: the GPU's, or else the RAM."""
    import torch

    on_gpu = torch_device() == "cuda"
    return int(torch.cuda.mem_get_info()[1] if on_gpu else psutil.virtual_memory().total)


def free_bytes() -> int:
    """Return how much of that memory is free now."""
    import torch

    on_gpu = torch_device() == "cuda"
    return int(torch.cuda.mem_get_info()[0] if on_gpu else psutil.virtual_memory().available)


def torch_build() -> str:
    """Return what torch was built for: a CUDA version like "13.0", "rocm" or "cpu"."""
    spec = find_spec("torch")
    text = Path(spec.origin).with_name("version.py").read_text() if spec and spec.origin else ""
    versions: dict[str, str] = dict(re.findall(r"^(cuda|hip)\b.*= *['\"](.+)['\"]", text, re.M))
    return versions.get("cuda", "rocm" if versions else "cpu")


def driver_cuda() -> str | None:
    """Return the newest version of CUDA that the driver supports, or None without a driver."""
    version = ctypes.c_int()
    with suppress(OSError, AttributeError):
        ctypes.CDLL("libcuda.so.1").cuDriverGetVersion(ctypes.byref(version))
    return f"{version.value // 1000}.{version.value % 1000 // 10}" if version.value else None


def version_fault() -> str | None:
    """Compare the driver's version of CUDA with torch's, if a GPU is visible. This is quick."""
    if not (gpus := visible_gpus()):
        if "version mismatch" not in nvidia_smi_output():
            return None
        return (
            "The NVIDIA driver's kernel module and libraries have different versions.\n"
            f"Restart the machine, which completes the driver's update. {_CPU_ON_PURPOSE}"
        )
    if not (build := torch_build())[0].isdigit():
        return (
            f"This machine has a GPU ({gpus[0].name}), but torch was built without CUDA.\n"
            f"{INSTALL_FOR_GPUS} {_CPU_ON_PURPOSE}"
        )
    # A driver runs every minor version of its own major version of CUDA.
    if (driver := driver_cuda()) and _major(driver) < _major(build):
        first = _FIRST_DRIVER.get(_major(build))
        return (
            f"The NVIDIA driver supports CUDA {driver}, and torch was built for CUDA {build}, so "
            f"it cannot use the GPU.\nUpdate the driver{f' to {first} or later' if first else ''}, "
            f"or install builds of torch and vLLM for CUDA {_major(driver)}. {_CPU_ON_PURPOSE}"
        )
    return None


def trial_fault(*, triton: bool = True) -> str | None:
    """Check the versions, then compute on the GPU in a new process, which takes some seconds.

    This also finds a GPU that is too old for torch, and a driver that fails to start. With
    `triton`, it tries Triton too, which vLLM and TRL's loss need.
    """
    if (fault := version_fault()) or not visible_gpus():
        return fault
    program = _TORCH_TRIAL + (_TRITON_TRIAL if triton and find_spec("triton") else "")
    try:
        trial = subprocess.run(
            [sys.executable, "-P", "-c", program], capture_output=True, timeout=_TRIAL_SECONDS
        )
    except subprocess.TimeoutExpired:  # A slow file system says nothing about the GPU.
        return None
    printed = trial.stderr.decode(errors="replace")
    if not trial.returncode or "out of memory" in printed:  # A full GPU may be free in time.
        return None
    errors = re.findall(r"^[\w.]*(?:Error|Exception): (.+)", printed, re.M)
    reason = errors[-1][:200] if errors else f"the trial ended with status {trial.returncode}"
    if b"torch works" not in trial.stdout:
        return _unusable(reason)
    return (
        f"Triton, which vLLM and training use on a GPU, does not start: {reason}\nIt needs a C "
        "compiler and Python's headers. On Debian: apt install gcc python3-dev"
    )


def _unusable(reason: str) -> str:
    """Return the fault for a visible GPU that torch fails to use."""
    return (
        f"This machine has a GPU, but torch cannot use it: {reason.rstrip('.')}.\nCheck that the "
        f"driver works and that this build of torch supports the GPU. {_CPU_ON_PURPOSE}"
    )


def _major(version: str) -> int:
    return int(version.partition(".")[0])
