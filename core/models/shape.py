"""The dimensions of a language model that determine its memory use."""

import json
from pathlib import Path
from typing import Any, NamedTuple

from core.models.hub import parameter_count


class Shape(NamedTuple):
    """The size of a decoder-only transformer."""

    parameters: float
    layers: float
    width: float
    inner: float  # the width inside the MLP, over all the experts that serve one token
    key_width: float  # the key heads times their size, which is below `width` with grouped queries
    vocabulary: float
    weight_bytes: float = 2  # per parameter when it is served; fewer in a quantized checkpoint

    @classmethod
    def typical(cls, parameters: float, active: float | None = None) -> "Shape":
        """Guess a shape by scaling Llama-3.1-8B's to the parameters that are `active` per token."""
        scale = ((active or parameters) / 8e9) ** (1 / 3)
        return cls(parameters, 32 * scale, 4096 * scale, 14336 * scale, 1024 * scale, 128_256)

    @classmethod
    def read(cls, folder: Path) -> "Shape":
        """Read the shape from a model's files without transformers. Guess what they do not say."""
        config = json.loads((folder / "config.json").read_bytes())
        config |= config.get("text_config") or {}
        guess = cls.typical(parameter_count(folder) or 1)

        def size(*names: str, otherwise: float) -> Any:
            sizes = (config.get(name) for name in names)
            return next((size for size in sizes if isinstance(size, int) and size > 0), otherwise)

        width = size("hidden_size", "n_embd", "d_model", otherwise=guess.width)
        heads = size("num_attention_heads", "n_head", otherwise=1)
        inner = size("moe_intermediate_size", "intermediate_size", "n_inner", otherwise=4 * width)
        stored = sum(path.stat().st_size for path in folder.glob("model*.safetensors"))
        return cls(
            guess.parameters,
            size("num_hidden_layers", "n_layer", otherwise=guess.layers),
            width,
            inner * size("num_experts_per_tok", otherwise=1),
            size("num_key_value_heads", otherwise=heads)
            * size("head_dim", otherwise=width / heads),
            size("vocab_size", otherwise=guess.vocabulary),
            stored / guess.parameters if config.get("quantization_config") else 2,
        )

    def cache_bytes(self, tokens: float) -> float:
        """Return the size of a 16-bit KV cache for this many tokens."""
        return 2 * 2 * tokens * self.layers * self.key_width

    def layer_values(self) -> float:
        """Return how many numbers one layer keeps for the backward pass, for each token."""
        return 13 * self.width + 4 * self.inner
