"""Detect this machine's GPUs, cores and memory, and load models.

torch is slow to import, so only the functions that need it import it.
"""

import ctypes
import os
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from core.errors import UserError
from core.system import cuda
from core.system.gpus import visible_gpus
from core.system.precision import this_hardware

_SPINS = 2000  # spins before an idle OpenMP thread sleeps: about 50 microseconds


def gpu_count() -> int:
    """Return the number of NVIDIA GPUs visible to this process, without importing torch."""
    return len(visible_gpus())


def has_gpu() -> bool:
    """Return whether an NVIDIA GPU is visible to this process."""
    return gpu_count() > 0


def cpu_count() -> int:
    """Return the number of cores that this process may use, which a scheduler may limit."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def with_short_spins(environment: Mapping[str, str]) -> dict[str, str]:
    """Return a copy of `environment` in which idle OpenMP threads go to sleep quickly.

    By default an idle thread busy-waits for milliseconds. On a loaded machine it then occupies the
    core needed by the thread that it is waiting for, and training takes many times as long.
    Sleeping at once would slow down an idle machine, so GNU OpenMP (which torch uses on Linux)
    still spins briefly. If the user has set a wait policy, nothing is changed.
    """
    if environment.keys() & {"OMP_WAIT_POLICY", "GOMP_SPINCOUNT", "KMP_BLOCKTIME"}:
        return dict(environment)
    return {**environment, "OMP_WAIT_POLICY": "PASSIVE", "GOMP_SPINCOUNT": str(_SPINS)}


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


def release_freed_memory() -> None:
    """Return freed heap memory to the OS. By itself, glibc releases only the top of the heap."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


def torch_device() -> str:
    """Return "cuda", or "cpu" if no GPU is visible. Raise UserError if torch cannot use the GPU."""
    import torch

    if torch.cuda.is_available():
        return "cuda"
    if has_gpu():
        raise UserError(cuda.version_fault() or cuda.unusable("CUDA does not start"))
    return "cpu"


def has_flash_attention() -> bool:
    """Return whether FlashAttention 2 is installed and there is a GPU with native bfloat16."""
    from transformers.utils import is_flash_attn_2_available

    return this_hardware() == "gpu-bf16" and bool(is_flash_attn_2_available())


def memory_bytes() -> int:
    """Return the total memory of the device that models run on: the GPU's, or else the RAM."""
    import psutil
    import torch

    on_gpu = torch_device() == "cuda"
    return int(torch.cuda.mem_get_info()[1] if on_gpu else psutil.virtual_memory().total)


def free_bytes() -> int:
    """Return how much of that memory is free now."""
    import psutil
    import torch

    on_gpu = torch_device() == "cuda"
    return int(torch.cuda.mem_get_info()[0] if on_gpu else psutil.virtual_memory().available)


def load_model(folder: Path, dtype: str | None, **options: Any) -> Any:
    """Load a causal language model with transformers. `dtype=None` keeps the checkpoint's dtype."""
    from transformers import AutoModelForCausalLM

    return AutoModelForCausalLM.from_pretrained(folder, dtype=dtype or "auto", **options)


def context_length(folder: Path) -> int:
    """Return a model's context length in tokens, or 2**30 if its config states none."""
    from transformers import AutoConfig

    config = AutoConfig.from_pretrained(folder).get_text_config()
    return int(getattr(config, "max_position_embeddings", 1 << 30))
