"""Estimate the GPU memory of local teachers, and divide a GPU among those of one step.

vLLM takes a fixed fraction of a GPU when it starts, by default nearly all. A second engine would
then refuse to start, and an embedder would run out of memory.
"""

from collections.abc import Sequence
from dataclasses import replace

from core.llm.local.vllm import CONTEXT_GB, VllmTeacher, gigabytes_for_engines
from core.llm.teacher import LocalTeacher, Teacher
from core.models import hub
from core.models.shape import Shape
from core.system.hardware import visible_gpus

# vLLM's limits on a batch. They are two and four times as high on an H100, where there is room.
_BATCH_TOKENS, _BATCH_SEQUENCES = 8192, 256
_GRAPHS_GB = 1.0  # vLLM's CUDA graphs and communication buffers
_CONTEXT = 8192  # the assumed context length in tokens, for a teacher that sets none
_TOKENS_PER_REQUEST = 1024  # the assumed mean, for the KV cache of a `transformers` teacher


def least_gigabytes(teacher: LocalTeacher, shape: Shape) -> float:
    """Return the memory that a teacher needs on each of its GPUs, apart from its CUDA context.

    For vLLM, this counts the KV cache of one full context. With more, it runs larger batches.
    """
    weights = shape.parameters * shape.weight_bytes
    if not isinstance(teacher, VllmTeacher):
        cache = shape.cache_bytes(teacher.concurrency * _TOKENS_PER_REQUEST)
        return (weights + cache) * (2 if getattr(teacher, "dtype", "") == "float32" else 1) / 1e9
    weights *= 2 if teacher.dtype in ("float32", "float") else 1
    cache = shape.cache_bytes(teacher.max_model_len or _CONTEXT)
    activations = 2 * _BATCH_TOKENS * (4 * shape.width + 3 * shape.inner / teacher.gpus())
    logits = 3 * 4 * _BATCH_SEQUENCES * shape.vocabulary  # Sampling holds three float32 copies.
    return ((weights + cache) / teacher.gpus() + activations + logits) / 1e9 + _GRAPHS_GB


def sharing_gpus(teachers: Sequence[Teacher], reserved_gb: float) -> list[Teacher]:
    """Return `teachers` with a `gpu_memory_utilization` for each vLLM teacher that has none.

    `reserved_gb` is left free, as is the memory of the other local teachers. Each engine gets what
    it needs and an equal part of the rest. The setting is not part of any cache key.
    """
    engines = [teacher for teacher in teachers if isinstance(teacher, VllmTeacher)]
    unset = [engine for engine in engines if engine.chosen_utilization is None]
    others = [one for one in teachers if isinstance(one, LocalTeacher) and one not in engines]
    alone = len(engines) == 1 and not (others or reserved_gb)
    if alone or not unset or not (gpus := visible_gpus()):
        return list(teachers)
    gpus = gpus[: max(engine.gpus() for engine in engines)]
    total = min(gpu.gigabytes for gpu in gpus)
    reserved_gb += sum(map(_needed, others)) + CONTEXT_GB * bool(others)
    room = gigabytes_for_engines(gpus, len(engines), reserved_gb)
    room -= total * sum(engine.chosen_utilization or 0 for engine in engines)
    needs = [_needed(engine) for engine in unset]
    spare = room - sum(needs)
    # The needs are estimates, so vLLM gets to try even if they exceed the room.
    shares = [need + spare * (1 / len(needs) if spare > 0 else need / sum(needs)) for need in needs]
    return [
        replace(teacher, gpu_memory_utilization=max(0.01, shares[unset.index(teacher)] / total))
        if isinstance(teacher, VllmTeacher) and teacher in unset
        else teacher
        for teacher in teachers
    ]


def _needed(teacher: LocalTeacher) -> float:
    return least_gigabytes(teacher, Shape.read(hub.model_folder(teacher.model)))
