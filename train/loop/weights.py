"""Loading a student for training, and saving the result as a model that `from_pretrained` loads."""

from pathlib import Path
from typing import Any

from transformers import AutoConfig, GenerationConfig, set_seed
from transformers.integrations.deepspeed import (
    is_deepspeed_zero3_enabled,
    unset_hf_deepspeed_config,
)

from core.errors import UserError
from core.models.adapters import with_adapters
from core.models.chat import ChatFormat
from core.models.loading import has_flash_attention, load_model
from core.system.precision import this_hardware
from train.loop.parallel import is_first, whole_weights
from train.quantization import dequantized_and_merged, load_quantized
from train.settings import TrainConfig


def uses_bf16(recipe: TrainConfig) -> bool:
    """Return whether training uses bfloat16. "auto" does so on hardware where that is fast."""
    return recipe.on(this_hardware()).precision == "bf16"


def trainable(folder: Path, recipe: TrainConfig, seed: int) -> Any:
    """Load the model in `folder` for training, with a new LoRA adapter if `recipe` has one."""
    # Trained weights stay in float32: at a learning rate of 5e-6, bfloat16 rounds most updates
    # away.
    dtype = "bfloat16" if recipe.lora and uses_bf16(recipe) else "float32"
    flash = uses_bf16(recipe) and has_flash_attention()
    attention = "flash_attention_2" if flash else None
    if recipe.quantization:
        model = load_quantized(folder, dtype, recipe.quantization, attn_implementation=attention)
    else:
        model = load_model(folder, dtype, attn_implementation=attention)
    if not (lora := recipe.lora):
        return model
    from peft import LoraConfig, get_peft_model

    layers = {name.rpartition(".")[2] for name, _ in model.named_modules()}
    if unknown := [target for target in lora.targets if target.rpartition(".")[2] not in layers]:
        known = ", ".join(sorted(name for name in layers if name and not name.isdigit()))
        raise UserError(
            f"train.lora.targets: no layer is called {unknown[0]}.\nThere are: {known}."
        )
    config = LoraConfig(
        task_type="CAUSAL_LM",
        r=lora.rank,
        lora_alpha=lora.alpha,
        lora_dropout=lora.dropout,
        target_modules=list(lora.targets) or "all-linear",
    )
    set_seed(seed)
    # ZeRO needs all weights in one dtype, and keeps float32 copies of its own.
    return get_peft_model(model, config, autocast_adapter_dtype=not recipe.uses_zero)


def save(model: Any, chat: ChatFormat, source: Path, whole: Path, adapter: Path) -> None:
    """Save the trained model to `whole`, in the dtype of the original model at `source`.

    A LoRA adapter is merged into that model, and is also saved by itself to `adapter`. With QLoRA,
    it is merged into the values of the 4-bit weights, so `whole` is the model that was trained.
    """
    if not hasattr(model, "peft_config"):
        save_whole(model, whole_weights(model), chat, source, whole)
        return
    save_adapter(model, chat, adapter)
    if not is_first():
        return
    if is_deepspeed_zero3_enabled():  # No process holds the full model, so reload it for merging.
        unset_hf_deepspeed_config()
        model = with_adapters(load_model(source, dtype=None), [str(adapter)])
    is_quantized = getattr(model, "is_loaded_in_4bit", False)
    merged = dequantized_and_merged(model, source) if is_quantized else model.merge_and_unload()
    save_whole(merged, merged.state_dict(), chat, source, whole)


def save_adapter(model: Any, chat: ChatFormat, folder: Path) -> None:
    """Save the LoRA adapter and the tokenizer to `folder`. Every process must call this."""
    weights = whole_weights(model, trained_only=True)
    if is_first():
        model.save_pretrained(folder, state_dict=weights, save_embedding_layers=False)
        chat.tokenizer.save_pretrained(folder)


def save_whole(
    model: Any, weights: dict[str, Any], chat: ChatFormat, source: Path, folder: Path
) -> None:
    """Save `weights` in the dtype of `source`, with the tokenizer and a generation config.

    Only rank 0 writes. `model` is left unchanged, so that training can continue.
    """
    if not is_first():
        return
    dtype = AutoConfig.from_pretrained(source).dtype or model.dtype
    cast: dict[int, Any] = {}  # keyed by memory address, so that tied weights stay tied
    weights = {
        name: cast.setdefault(
            weight.data_ptr(), weight.to("cpu", dtype if weight.is_floating_point() else None)
        )
        for name, weight in weights.items()
    }
    model.save_pretrained(folder, state_dict=weights)
    AutoConfig.from_pretrained(folder, dtype=dtype, use_cache=True).save_pretrained(folder)
    GenerationConfig(
        bos_token_id=chat.tokenizer.bos_token_id,
        eos_token_id=chat.end_tokens,
        pad_token_id=chat.tokenizer.pad_token_id,
    ).save_pretrained(folder)
    chat.tokenizer.save_pretrained(folder)
