"""Finding, hashing and loading LoRA adapters in the format that PEFT saves."""

import json
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

from core.errors import UserError, short_message
from core.models.tokenizer import check_tokenizer
from core.schema.settings import HashedAs
from core.store.steps import Source, resolved_path
from core.system.hashing import digest, file_digest

CONFIG, WEIGHTS = "adapter_config.json", "adapter_model.safetensors"
# The additional files in a checkpoint of transformers' Trainer.
OPTIMIZER, TRAINER_STATE = "optimizer.pt", "trainer_state.json"
_UNHASHED_CONFIG_KEYS = ("base_model_name_or_path", "peft_version")


def adapter_folder(adapter: Source) -> Path:
    """Return an adapter's folder. Raise UserError if it lacks the config or the weights."""
    folder = Path(resolved_path(adapter)).expanduser()
    if missing := [name for name in (CONFIG, WEIGHTS) if not (folder / name).is_file()]:
        raise UserError(
            f"{adapter} is no adapter: it lacks {missing[0]}.\n"
            "Name a folder in which PEFT saved one, such as the adapter/ of train.run."
        )
    return folder


def adapter_config(adapter: Source) -> dict[str, Any]:
    """Return an adapter's PEFT config. Raise UserError if it is damaged or not for LoRA."""
    path = adapter_folder(adapter) / CONFIG
    try:
        config: dict[str, Any] = json.loads(path.read_bytes())
        if config["peft_type"] == "LORA":
            return config
    except (KeyError, TypeError, ValueError):
        pass
    raise UserError(f"{path} does not describe a LoRA adapter.\nName a complete LoRA adapter.")


def check_adapter(adapter: Source) -> None:
    """Raise UserError if `adapter` has no LoRA adapter, or a tokenizer that damages code.

    A step's output passes.
    """
    if isinstance(adapter, str):
        adapter_config(adapter)
        check_tokenizer(adapter_folder(adapter))


def adapter_digest(adapter: Source) -> str:
    """Return a hash of an adapter's config, weights, tokenizer and chat template."""
    config = {
        # PEFT writes sets as lists in arbitrary order.
        key: sorted(value, key=str) if isinstance(value, list) else value
        for key, value in adapter_config(adapter).items()
        if key not in _UNHASHED_CONFIG_KEYS
    }
    folder = adapter_folder(adapter)
    files = [folder / WEIGHTS, *sorted(folder.glob("tokenizer.json")), *folder.glob("*.jinja")]
    return digest(config, [*map(file_digest, files)])


# The type of a setting that names an adapter. A step's key depends on the contents, not the path.
Adapter = Annotated[Source, HashedAs(adapter_digest)]


def with_adapters(model: Any, adapters: Sequence[Source], *, trainable: bool = False) -> Any:
    """Load `adapters` onto `model` in order, and return the model with the first one active."""
    if not adapters:
        return model
    from peft import LoraConfig, get_peft_model
    from safetensors import SafetensorError

    for number, adapter in enumerate(adapters):
        folder, name = str(adapter_folder(adapter)), f"checkpoint{number}"
        try:
            # PEFT warns if the base model has moved, and of mismatched keys (checked below).
            with warnings.catch_warnings(action="ignore"):
                if number == 0:
                    config = LoraConfig.from_pretrained(folder)
                    config.inference_mode = not trainable
                    model = get_peft_model(model, config, name)
                loaded = model.load_adapter(folder, name, is_trainable=trainable)
            # PEFT would leave a layer that is missing from the file randomly initialized.
            if mismatched := [*loaded.missing_keys, *loaded.unexpected_keys]:
                raise ValueError(f"only one of the two has {mismatched[0]}")
        except (RuntimeError, SafetensorError, ValueError) as error:
            raise UserError(
                f"The adapter {adapter} does not fit the model: {short_message(error)}\n"
                f"Name the model that it was trained on; {CONFIG} has "
                f"{adapter_config(adapter).get('base_model_name_or_path')}."
            ) from None
    return model
