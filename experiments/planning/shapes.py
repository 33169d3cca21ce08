"""Find a model's shape for the plan, which may not download its config."""

import re
from pathlib import Path

from core.models import hub
from core.models.shape import Shape
from core.store.steps import Source
from experiments.arms.learning_rates import untuned
from experiments.planning.sizes import weights_of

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
