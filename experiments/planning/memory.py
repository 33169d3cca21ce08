"""Estimate the GPU memory that a step needs, and say what to change if it does not fit."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from core.llm.local.gpu_sharing import least_gigabytes
from core.llm.local.vllm import CONTEXT_GB, VllmTeacher
from core.llm.teacher import LocalTeacher
from core.models import hub
from core.models.embedding import Embedder, SentenceEmbedder
from core.models.shape import Shape
from core.schema.settings import fields_of
from core.store.steps import Source, Step, parts_of
from core.system.hardware import Gpu, visible_gpus
from eval.steps.generation import Generate
from eval.steps.likelihood import Likelihood
from experiments.arms.learning_rates import untuned
from experiments.planning.sizes import weights_of
from influence.measuring import AtCheckpoint, ModelPass
from synth.analysis.ambiguity import Ambiguity
from synth.runtime.roles import RoleModels, embedder_gigabytes
from train.memory import training_bytes
from train.settings import TrainConfig
from train.sft import FineTune

_OVERHEAD_GB = 2  # CUDA's context, and either NCCL's buffers or the logits of a batch
_ABSENT_EMBEDDER_GB = 2  # assumed for an embedder whose files are not on this machine
_INFLUENCE_RANK = 128  # the assumed rank of the reference model's adapter, on q, k, v and o
_USABLE_FRACTION = 0.94  # of a GPU's true size, which for an "80 GB" card leaves 80 GB
# The models that the shipped experiments load on a GPU, by a pattern for the start of their names.
KNOWN = {
    "CodeLlama-7b": Shape(6.74e9, 32, 4096, 11008, 4096, 32016),
    "CodeLlama-13b": Shape(13.02e9, 40, 5120, 13824, 5120, 32016),
    "CodeLlama-34b": Shape(33.74e9, 48, 8192, 22016, 1024, 32000),
    "deepseek-coder-6.7b": Shape(6.74e9, 32, 4096, 11008, 4096, 32256),
    "Llama-3.1-8B": Shape(8.03e9, 32, 4096, 14336, 1024, 128256),
    "Mistral-7B": Shape(7.25e9, 32, 4096, 14336, 1024, 32768),
    "Mixtral-8x7B": Shape(46.7e9, 32, 4096, 2 * 14336, 1024, 32000),
    "Mixtral-8x22B": Shape(140.6e9, 56, 6144, 2 * 16384, 1024, 32768),
    "Qwen2.5-(Coder-)?1.5B": Shape(1.54e9, 28, 1536, 8960, 256, 151936),
    "Qwen2.5-(Coder-)?3B": Shape(3.09e9, 36, 2048, 11008, 256, 151936),
    "Qwen2.5-(Coder-)?7B": Shape(7.62e9, 28, 3584, 18944, 512, 152064),
    "Qwen2.5-(Coder-)?14B": Shape(14.77e9, 48, 5120, 13824, 1024, 152064),
    "Qwen2.5-(Coder-)?32B": Shape(32.76e9, 64, 5120, 27648, 1024, 152064),
    "Qwen2.5-72B": Shape(72.71e9, 80, 8192, 29568, 1024, 152064),
    "starcoder2-15b": Shape(15.96e9, 40, 6144, 24576, 512, 49152),
}


def gpu_gigabytes(step: Step, gpus: int) -> float:
    """Return the least memory that `step` needs on each of its `gpus` GPUs, which have bf16.

    Training counts with examples of `max_length`, and with gradient checkpointing unless that is
    turned off. vLLM counts with the KV cache of one full context.
    """
    if not step.holds_model:
        return 0
    match step:
        case FineTune(recipe=recipe):
            shape, bf16 = shape_of(step.student.model), recipe.precision != "fp32"
            checkpointing = recipe.gradient_checkpointing is not False
            needed = training_bytes(shape, recipe, recipe.max_length, gpus, bf16, checkpointing)
        case ModelPass():
            needed = _pass_bytes(step)
        case Likelihood():
            needed = 2 * shape_of(step.model).parameters
        case Ambiguity(probe=probe):
            needed = (4 if probe.precision == "fp32" else 2) * shape_of(step.model).parameters
        case _:
            return sum(map(_to_embed, _distinct(step, Embedder))) + sum(
                least_gigabytes(teacher, shape_of(teacher.model)) + CONTEXT_GB
                for teacher in _distinct(step, LocalTeacher)
            )
    return needed / 1e9 + _OVERHEAD_GB


def misfit(step: Step, gpus: int, gpu_gb: float) -> str | None:
    """If `step` needs more than `gpu_gb` on each of its `gpus` GPUs, say so and give a remedy."""
    if (needed := gpu_gigabytes(step, gpus)) <= gpu_gb:
        return None
    fitting = (
        remedy
        for remedy, changed, count in _layouts(step, gpus)
        if gpu_gigabytes(changed, count) <= gpu_gb
    )
    return (
        f"{step.title} needs about {needed:.0f} GB on each GPU, not {gpu_gb:.0f}. "
        f"{next(fitting, 'Choose a smaller model, or GPUs with more memory.')}"
    )


def usable_gigabytes(gpus: Iterable[Gpu]) -> float:
    """Return the memory that a step can count on in each of `gpus`."""
    return _USABLE_FRACTION * min(gpu.gigabytes for gpu in gpus)


def misfits_here(steps: Iterable[Step]) -> list[str]:
    """Return the `misfit` of each step that is too large for this machine's GPUs, if it has any."""
    if not (gpus := visible_gpus()):
        return []
    usable = usable_gigabytes(gpus)
    notes = (
        misfit(step, (step.needs.gpus or len(gpus)) * step.needs.nodes, usable) for step in steps
    )
    return [note for note in notes if note]


def _layouts(step: Step, gpus: int) -> Iterator[tuple[str, Step, int]]:
    """Yield other ways to run `step`, cheapest first: the remedy, the changed step and its GPUs."""
    if isinstance(step, FineTune):
        for count in (gpus * factor for factor in (1, 2, 4, 8, 16)):
            for changes in _training_changes(step.recipe, count):
                words = " and ".join(f"{key}={value}".lower() for key, value in changes.items())
                parts = [f"use {count} GPUs (`processes` times `nodes`)"] * (count > gpus)
                parts += [f"set {words}"] * bool(words)
                changed = replace(step, recipe=replace(step.recipe, **changes))
                yield f"In its `train` settings, {' and '.join(parts)}.", changed, count
    elif _distinct(step, VllmTeacher):
        section = "`engine`" if isinstance(step, Generate) else "its teachers"
        for count in (2, 4, 8):
            yield f"Set tensor_parallel={count} for {section}.", _split(step, count), count


def _training_changes(recipe: TrainConfig, gpus: int) -> Iterator[dict[str, Any]]:
    """Yield changes to `recipe` that save memory and leave the trained model as it is."""
    checkpointing = (
        {"gradient_checkpointing": True} if recipe.gradient_checkpointing is False else {}
    )
    sharding = {"parallel": "zero3"} if gpus > 1 and recipe.parallel != "zero3" else {}
    yield checkpointing | sharding
    size = recipe.split_batch(gpus)[0]
    while size := size // 2:
        yield checkpointing | sharding | {"micro_batch": size}


def _split(value: Any, gpus: int) -> Any:
    """Return a copy of a step or a setting in which each vLLM teacher has `gpus` GPUs."""
    if isinstance(value, VllmTeacher):
        return replace(value, tensor_parallel=gpus)
    if isinstance(value, Step | RoleModels):
        return replace(value, **_split(fields_of(value), gpus))
    if isinstance(value, dict):
        return {key: _split(item, gpus) for key, item in value.items()}
    return value


def _distinct(step: Step, kind: type) -> list[Any]:
    parts = [part for part in parts_of(step) if isinstance(part, kind)]
    return [part for number, part in enumerate(parts) if part not in parts[:number]]


def _to_embed(embedder: Embedder) -> float:
    """Return an embedder's memory in GB, without downloading its model."""
    if isinstance(embedder, SentenceEmbedder) and not (
        isinstance(embedder.model, str) and hub.find_local(embedder.model)
    ):
        return _ABSENT_EMBEDDER_GB
    return embedder_gigabytes([embedder])


def _pass_bytes(step: ModelPass) -> float:
    """Return the peak size of the tensors of a step that takes losses or gradients."""
    forward, shape = step.forward, shape_of(step.forward.model)
    size = 4 if forward.precision == "fp32" else 2
    longest, layer = max(forward.max_length, forward.batch_tokens), size * shape.layer_values()
    needed = size * shape.parameters + 1.5 * longest * layer
    if not isinstance(step, AtCheckpoint):
        return needed
    # Beyond `batch_tokens`, gradient checkpointing leaves only each layer's input, and in float32
    # each adapter's input and the gradient at its output.
    sides = 6 * shape.width + 2 * shape.key_width
    kept = max(forward.batch_tokens * layer, longest * (size * shape.width + 4 * sides))
    # With the sums, moments or buckets of the same length, the adapter takes 24 bytes a weight.
    per_layer = kept + 24 * _INFLUENCE_RANK * sides
    return needed + shape.layers * per_layer + forward.gradients_gb * 2**30


def shape_of(model: Source) -> Shape:
    """Return the shape from the model's files if they are here, or else from its name.

    A fine-tuned model counts as its base model.
    """
    if isinstance(model := untuned(model), str):
        if folder := hub.find_local(model):
            return Shape.read(folder)
        for pattern, shape in KNOWN.items():
            if re.match(pattern, Path(model).name):
                return shape
    return Shape.typical(*weights_of(model))
