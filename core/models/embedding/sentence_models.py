"""Loading and running a sentence-transformers model in a bounded amount of GPU memory.

The model may share its GPU with vLLM. So it is kept in RAM, and is on the GPU only while it embeds.
"""

import json
from collections.abc import Iterator, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from core.errors import UserError, short_message
from core.models import hub
from core.models.embedding import gte

BATCH_TOKENS = 8192  # the most tokens in a batch, with padding. A longer text is a batch by itself.
_CUDA_GIGABYTES = 0.6  # an allowance for the CUDA context and the workspaces of its libraries


@lru_cache(maxsize=1)
def load(folder: Path, trust_remote_code: bool, code_cache: str | None) -> Any:
    """Load the model in `folder` into RAM.

    Code that it takes from other repositories goes to `code_cache`, or the Hugging Face cache.
    """
    from sentence_transformers import SentenceTransformer

    with gte.as_native(folder) as loadable:
        try:
            return SentenceTransformer(
                str(loadable),
                device="cpu",
                trust_remote_code=trust_remote_code,
                cache_folder=code_cache,
            )
        except (ImportError, OSError, ValueError) as error:
            needs_code = not trust_remote_code and "trust_remote_code" in str(error)
            remedy = "Allow its code with embedder.trust_remote_code=true, or take" * needs_code
            raise UserError(
                f"The embedder in {folder} cannot be loaded: {short_message(error)}\n"
                f"{remedy or 'Take'} another, such as embedder=minilm."
            ) from None


def encode(model: Any, texts: list[str], batch_size: int) -> NDArray[np.float32]:
    """Return a unit vector for each text, and free the GPU memory that this took."""
    import torch
    from sentence_transformers.util import get_device_name

    try:
        model.to(get_device_name())
        vectors: dict[int, Any] = {}
        for group, size in _groups(model, texts, batch_size):
            found = model.encode(
                [texts[number] for number in group], batch_size=size, normalize_embeddings=True
            )
            vectors.update(zip(group, found, strict=True))
        return np.asarray([vectors[number] for number in range(len(texts))], np.float32)
    except torch.OutOfMemoryError:
        raise UserError(
            "The GPU has too little free memory for the embedder.\n"
            "Lower teacher.gpu_memory_utilization or embedder.batch_size, or take embedder=minilm."
        ) from None
    finally:
        model.to("cpu")
        torch.cuda.empty_cache()


def _groups(model: Any, texts: list[str], batch_size: int) -> Iterator[tuple[Sequence[int], int]]:
    """Yield groups of the texts' indices, each with the batch size that is safe for it."""
    limit = model.max_seq_length
    if not texts or not limit or limit * batch_size <= BATCH_TOKENS or limit == float("inf"):
        yield range(len(texts)), batch_size
        return
    lengths = [
        len(model.tokenizer.encode(text, truncation=True, max_length=limit)) for text in texts
    ]
    waiting = sorted(range(len(texts)), key=lambda number: -lengths[number])
    while waiting:
        size = min(batch_size, max(1, BATCH_TOKENS // max(1, lengths[waiting[0]])))
        yield waiting[:size], size
        del waiting[:size]


def gpu_gigabytes(folder: Path) -> float:
    """Estimate the GPU memory that `encode` takes at most, from the config and weights' headers."""
    config = json.loads((folder / "config.json").read_bytes())
    is_half = (config.get("dtype") or config.get("torch_dtype")) in ("bfloat16", "float16")
    width = config.get("hidden_size") or config.get("d_model") or config.get("dim") or 1024
    inner = config.get("intermediate_size") or 4 * width
    settings_file = folder / "sentence_bert_config.json"
    settings = json.loads(settings_file.read_bytes()) if settings_file.is_file() else {}
    longest = settings.get("max_seq_length") or config.get("max_position_embeddings") or 512
    # For each token, one layer at a time holds its MLP's activations, a few copies of the hidden
    # state, and a row of the attention mask. Half as much again is allowed for fragmentation.
    per_token = 4 * inner + 8 * width + min(longest, BATCH_TOKENS)
    numbers = hub.parameter_count(folder) + 1.5 * per_token * max(longest, BATCH_TOKENS)
    return float(numbers * (2 if is_half else 4) / 1e9 + _CUDA_GIGABYTES)
