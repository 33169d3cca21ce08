"""Loading a language model with transformers, and finding out how it can be run.

transformers is slow to import, so only the functions that need it import it.
"""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from core.system.precision import this_hardware

# The one thread on which a process loads and runs its generating and embedding models. Every thread
# that calls torch gets OpenMP workers of its own. Once there are more workers than cores, GNU
# OpenMP puts them to sleep after each operation, which made generation 2.7 times as slow.
MODEL_THREAD = ThreadPoolExecutor(1, "models")


def load_model(folder: Path, dtype: str | None, **options: Any) -> Any:
    """Load a causal language model with transformers. `dtype=None` keeps the checkpoint's dtype."""
    from transformers import AutoModelForCausalLM

    return AutoModelForCausalLM.from_pretrained(folder, dtype=dtype or "auto", **options)


def context_length(folder: Path) -> int:
    """Return a model's context length in tokens, or 2**30 if its config states none."""
    from transformers import AutoConfig

    config = AutoConfig.from_pretrained(folder).get_text_config()
    return int(getattr(config, "max_position_embeddings", 1 << 30))


def has_flash_attention() -> bool:
    """Return whether FlashAttention 2 is installed and there is a GPU with native bfloat16."""
    from transformers.utils import is_flash_attn_2_available

    return this_hardware() == "gpu-bf16" and bool(is_flash_attn_2_available())


def has_plain_attention(config: Any) -> bool:
    """Return whether a config means causal attention with no window, soft cap or sinks."""
    windowed = getattr(config, "sliding_window", None)
    return config.model_type in ("llama", "qwen2", "qwen3") and not windowed
