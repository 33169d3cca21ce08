"""Running Alibaba's GTE encoders, such as gte-large-en-v1.5, with transformers' own `GteModel`.

Their config.json points to code in the repository Alibaba-NLP/new-impl. Under transformers 5, that
code reads position tables that were never filled. `GteModel` is the same network and reads the same
weights, so only the config has to be translated.
"""

import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

# The original code has these options, and `GteModel` has only their default values.
_FIXED = {
    "position_embedding_type": "rope",
    "layer_norm_type": "layer_norm",
    "pack_qkv": True,
    "logn_attention_scale": False,
}
_COPIED = (
    "vocab_size",
    "hidden_size",
    "num_hidden_layers",
    "num_attention_heads",
    "intermediate_size",
    "hidden_act",
    "max_position_embeddings",
    "type_vocab_size",
    "layer_norm_eps",
    "pad_token_id",
    "torch_dtype",
    "dtype",
)


@contextmanager
def as_native(folder: Path) -> Iterator[Path]:
    """Yield `folder`, or for GTE a view of it with the translated config.

    The folder itself is not changed, since its files are part of keys.
    """
    if not (config := native_config(folder)):
        yield folder
        return
    with tempfile.TemporaryDirectory() as view:
        Path(view, "config.json").write_text(json.dumps(config))
        for path in folder.absolute().iterdir():
            if path.name != "config.json":
                Path(view, path.name).symlink_to(path)
        yield Path(view)


def native_config(folder: Path) -> dict[str, Any] | None:
    """Return the config of a `GteModel` that equals the model in `folder`, or None if none does."""
    config = json.loads((folder / "config.json").read_bytes())
    scaling = config.get("rope_scaling") or {"type": "ntk", "factor": 1.0}
    if not (
        str(config.get("auto_map", {}).get("AutoModel")).endswith("modeling.NewModel")
        and all(config.get(key, value) == value for key, value in _FIXED.items())
        and scaling.get("type") == "ntk"
        and scaling.get("mixed_b") is None
    ):
        return None
    # NTK scaling by f gives a head of width d the frequencies (f * theta)^(-2i/d) / f^(2/d). That
    # is linear scaling by f^(2/d), with a base of f * theta.
    factor, width = max(scaling["factor"], 1), config["hidden_size"] / config["num_attention_heads"]
    rope = {
        "rope_type": "linear",
        "rope_theta": float(config.get("rope_theta", 10_000) * factor),
        "factor": factor ** (2 / width),
    }
    copied = {key: config[key] for key in _COPIED if key in config}
    return {"model_type": "gte", "architectures": ["GteModel"], "rope_parameters": rope, **copied}
