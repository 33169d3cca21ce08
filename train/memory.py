"""Estimating the memory of training, to turn on gradient checkpointing only where it is needed.

Gradient checkpointing makes training take about a third longer.
"""

from core.models.shape import Shape
from train.settings import TrainConfig

# The fraction of the device's memory that training may fill. The estimate leaves out the CUDA
# context and fragmentation, so this errs on the side of checkpointing.
_USABLE_FRACTION = 0.7
# ZeRO-3 updates this many weights at a time, and keeps up to this many gathered.
_ZERO3_GROUP = 1e9
_LOSS_TILE = 4096 * 32768  # the logits that TRL's loss holds at a time
# 4 bits for a weight, an 8-bit scale for every 64 weights, and a 32-bit one for every 256 scales.
_QUANTIZED_BYTES = (4 + 8 / 64 + 32 / (64 * 256)) / 8


def needs_checkpointing(
    shape: Shape, recipe: TrainConfig, longest: int, processes: int, bf16: bool, memory: int
) -> bool:
    """Return whether training without gradient checkpointing is likely to run out of memory.

    `longest` is the longest example in tokens, and `memory` is the memory of one device in bytes.
    """
    needed = training_bytes(shape, recipe, longest, processes, bf16, checkpointing=False)
    return bool(needed > _USABLE_FRACTION * memory)


def training_bytes(
    shape: Shape, recipe: TrainConfig, longest: int, processes: int, bf16: bool, checkpointing: bool
) -> float:
    """Return the peak size of one process's tensors, if every example has `longest` tokens."""
    tokens = longest * recipe.split_batch(processes)[0]
    held = shape.parameters * bytes_per_weight(recipe, processes, bf16)
    if recipe.quantization:
        held -= quantized_weights(shape) * (_weight_bytes(recipe, bf16) - _QUANTIZED_BYTES)
    passing = tokens * activation_bytes(shape, recipe, bf16, checkpointing)
    # The loss sums the output layer's gradient in float32.
    passing += 2 * min(_LOSS_TILE, tokens * shape.vocabulary)
    passing += 0 if recipe.lora else 4 * shape.width * shape.vocabulary
    if recipe.quantization:  # One matrix at a time is expanded.
        passing += shape.width * shape.inner * _weight_bytes(recipe, bf16)
    if recipe.parallel == "zero3":
        passing += 2 * min(_ZERO3_GROUP, shape.parameters)
        # The update copies a group's gradients and widens them, after the activations are freed.
        updating = 0 if recipe.lora else 6 * min(_ZERO3_GROUP, shape.parameters / processes)
        passing = max(passing, updating)
    return held + passing


def activation_bytes(shape: Shape, recipe: TrainConfig, bf16: bool, checkpointing: bool) -> float:
    """Return the peak size of the activations, for each token of a micro-batch."""
    # Without ZeRO, bf16 means autocast, which leaves some activations in float32.
    per_layer = shape.layer_values() * (4 if not bf16 else 2 if recipe.uses_zero else 2.4)
    if recipe.lora and recipe.lora.dropout:  # Each adapter then keeps its own copy of its input.
        per_layer *= 1.5
    gradients = 0.6 * per_layer  # in the layer that the backward pass has reached
    if not checkpointing:
        return shape.layers * per_layer + gradients
    return shape.layers * shape.width * _weight_bytes(recipe, bf16) + per_layer + gradients


def bytes_per_weight(recipe: TrainConfig, processes: int, bf16: bool) -> float:
    """Return the bytes that each process holds for one parameter of the model.

    That covers the weight and, in full fine-tuning, its gradient and Adam's state. ZeRO-2 divides
    the last two among the processes, and ZeRO-3 divides all three.
    """
    weight = _weight_bytes(recipe, bf16)
    if recipe.lora:
        return weight / (processes if recipe.parallel == "zero3" else 1)
    # ZeRO keeps a float32 copy of the weight beside Adam's two moments.
    if recipe.parallel == "zero3":
        return (2 * weight + 12) / processes
    if recipe.parallel == "zero2":  # Its update widens all of a process's gradients at once.
        return weight + (weight + 4 + 12) / processes
    # Autocast copies each weight to bfloat16, and DDP copies each gradient to its buckets.
    return 16 + 2 * bf16 + 4 * (recipe.parallel == "ddp")


def quantized_weights(shape: Shape) -> float:
    """Return how many weights QLoRA holds in 4 bits: those of attention and of the MLPs."""
    per_layer = shape.width * (2 * shape.width + 2 * shape.key_width + 3 * shape.inner)
    return max(0, min(shape.layers * per_layer, shape.parameters - shape.width * shape.vocabulary))


def _weight_bytes(recipe: TrainConfig, bf16: bool) -> int:
    return 2 if bf16 and (recipe.lora or recipe.uses_zero) else 4
