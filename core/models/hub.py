"""Finding a model's files on this machine, or downloading them from the Hugging Face Hub.

A name is tried as a folder, then under $BREEDER_MODELS, then in the Hugging Face cache, and finally
on the Hub. The setting type `Model` makes a step's key depend on a model's files, not on its name.
"""

import json
import math
import os
import re
import threading
import time
from concurrent.futures import Future
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator

from core.errors import UserError, short_message
from core.models.tokenizer import check_tokenizer
from core.schema.settings import HashedAs
from core.store.steps import Source, resolved_path
from core.system.console import say
from core.system.downloads import fetch_folder, may_download, refuse_download
from core.system.hashing import digest, file_digest

PATIENCE_SECONDS = 10.0  # how long to wait for the Hub to answer
_ANSWER_SECONDS = 60  # the longest time for which an answer of the Hub is reused
_TOKENIZER_FILES = ["*.json", "*.txt", "*.model", "*.jinja", "*.tiktoken"]
_MODEL_FILES = [*_TOKENIZER_FILES, "*.safetensors"]
# Some sentence-transformers models have last layers in this form only, or code of their own, which
# runs only with `trust_remote_code`. Neither is part of a model's digest.
_EMBEDDER_FILES = ["*_Dense*/pytorch_model.bin", "*.py"]
# Some repositories hold a second copy of their weights for other runtimes. It is not downloaded.
_DUPLICATE_WEIGHTS = ["consolidated*", "original/*", "onnx/*", "openvino/*", "coreml/*"]


def could_be_name(name: str) -> bool:
    """Return whether `name` has the form of a Hub repository id, `org/name`."""
    return bool(re.fullmatch(r"\w[\w.-]*/\w[\w.-]*", name))


def model_folder(model: Source) -> Path:
    """Return the folder that holds `model`, downloading the model if necessary."""
    name = resolved_path(model)
    if folder := find_local(name):
        return folder
    refuse_download(name)
    check_available(name)
    from huggingface_hub import snapshot_download

    say(f"Downloading {name}")
    models_root = fetch_folder("BREEDER_MODELS")
    partial_folder = models_root and models_root / f"{name}.partial"
    try:
        snapshot_download(
            name,
            allow_patterns=[*_MODEL_FILES, *_EMBEDDER_FILES],
            ignore_patterns=_DUPLICATE_WEIGHTS,
            local_dir=partial_folder,
        )
        if models_root and partial_folder:
            partial_folder.rename(models_root / name)
    except Exception as error:  # huggingface_hub's errors have no common base class.
        raise UserError(
            f"The download of {name} failed: {short_message(error)}\n"
            "Run the command again to go on."
        ) from None
    if folder := find_local(name):
        return folder
    raise UserError(f"{name} has no weights in safetensors form.\nChoose a model that has.")


def code_cache(folder: Path) -> str | None:
    """Return where under $BREEDER_MODELS `fetch=true` puts the code of other repositories.

    This is None unless it does so now, or has done so, for the model in `folder`.
    """
    if not (models_root := os.environ.get("BREEDER_MODELS")):
        return None
    cache = Path(models_root, ".code", folder.name).expanduser()
    return str(cache) if fetch_folder("BREEDER_MODELS") or cache.is_dir() else None


def model_digest(model: Source) -> str:
    """Return a hash of a model's weights, config and tokenizer files."""
    return _digest_of(model_folder(model), _MODEL_FILES)


def parameter_count(folder: Path) -> int:
    """Return a model's number of parameters, read from the headers of its safetensors files."""
    count = 0
    for path in folder.glob("model*.safetensors"):
        with path.open("rb") as file:
            header = json.loads(file.read(int.from_bytes(file.read(8), "little")))
        count += sum(math.prod(tensor["shape"]) for tensor in header.values() if "shape" in tensor)
    return count


def saved_dtype(model: Source) -> str:
    """Return the type of a model's weights by its config, or "float32" if that is not 16-bit."""
    config = json.loads((model_folder(model) / "config.json").read_bytes())
    config = (config.get("text_config") or {}) | {key: v for key, v in config.items() if v}
    dtype = config.get("dtype") or config.get("torch_dtype")
    return str(dtype) if dtype in ("bfloat16", "float16") else "float32"


def tokenizer_folder(name: str) -> Path:
    """Return a folder with a model's tokenizer, without downloading the model's weights."""
    for folder in _candidate_folders(name):
        if any(folder.glob("tokenizer*")):
            return folder
    from huggingface_hub import snapshot_download
    from huggingface_hub.utils.tqdm import disable_progress_bars

    reason = ask_hub(name, "model") if could_be_name(name) else "there is no such folder"
    try:
        with disable_progress_bars():
            downloaded = snapshot_download(
                name,
                allow_patterns=_TOKENIZER_FILES,
                ignore_patterns=_DUPLICATE_WEIGHTS,  # An extra file would change `model_digest`.
                local_files_only=bool(reason),
            )
        return Path(downloaded)
    except Exception as error:
        raise UserError(
            f"The tokenizer of {name} is not available: {reason or short_message(error)}.\n"
            "Check the name, or give a folder that holds it."
        ) from None


def tokenizer_digest(name: str) -> str:
    """Return a hash of a model's tokenizer and config files."""
    return _digest_of(tokenizer_folder(name), _TOKENIZER_FILES)


def _digest_of(folder: Path, patterns: list[str]) -> str:
    files = {path for pattern in patterns for path in folder.glob(pattern)}
    return digest({path.name: file_digest(path) for path in files})


def first_available(model: Any) -> Any:
    """Choose from "A or B" the first model on this machine, or else the first on the Hub.

    If none is available, return the last, so that `check_model` reports why. Any other value is
    returned unchanged.
    """
    if not (isinstance(model, str) and " or " in model) or find_local(model):
        return model
    names = model.split(" or ")
    served = (name for name in names[:-1] if not why_unavailable(name))
    return next(filter(find_local, names), None) or next(served, names[-1])


# The type of a setting that names a model, or alternatives. A step's key depends on the model's
# files, not on its name.
Model = Annotated[Source, BeforeValidator(first_available), HashedAs(model_digest)]


def check_model(model: Source) -> None:
    """Raise UserError if `model` is unavailable, or is a language model that would damage code.

    This downloads the tokenizer if downloads are on, but never the weights. A step's output passes.
    """
    check_available(model)
    if not isinstance(model, str):
        return
    folder = find_local(model) or (tokenizer_folder(model) if may_download() else None)
    if folder and _generates_text(folder):
        check_tokenizer(folder)


def _generates_text(folder: Path) -> bool:
    """Return whether `folder` has a language model. An embedder's tokenizer may well be lossy."""
    with suppress(OSError, ValueError, AttributeError):
        classes = str(json.loads((folder / "config.json").read_bytes()).get("architectures"))
        is_generator = re.search("CausalLM|LMHead|ConditionalGeneration", classes)
        return bool(is_generator) and not (folder / "modules.json").exists()
    return False


def check_available(model: Source) -> None:
    """Raise UserError if `model` is unavailable, without downloading it. A step's output passes."""
    if isinstance(model, str) and (reason := why_unavailable(model)):
        raise UserError(
            f"The model {model} is not available: {reason}.\n"
            "Check the name, give a folder that holds the model, or put a copy in "
            "$BREEDER_MODELS/<org>/<name>. To try the pipeline without models, add scale=demo."
        )


def why_unavailable(name: str) -> str | None:
    """Return why a model is neither on this machine nor downloadable, or None if it is either."""
    if find_local(name):
        return None
    if Path(name).expanduser().is_dir():
        return "that folder lacks config.json or some of the .safetensors weights"
    if not (could_be_name(name) or re.fullmatch(r"\w[\w.-]*", name)):
        return "there is no such folder"
    return ask_hub(name, "model")


def _candidate_folders(name: str) -> list[Path]:
    models_root = os.environ.get("BREEDER_MODELS")
    return [Path(folder, name).expanduser() for folder in ("", models_root) if folder is not None]


def find_local(name: str) -> Path | None:
    """Return the folder of a complete copy of the model on this machine, or None.

    While models are being fetched into $BREEDER_MODELS, a copy in the Hugging Face cache does not
    count.
    """
    if folder := next(filter(_is_complete, _candidate_folders(name)), None):
        return folder
    if fetch_folder("BREEDER_MODELS"):
        return None
    from huggingface_hub import try_to_load_from_cache

    with suppress(ValueError):  # not a valid name on the hub
        config = try_to_load_from_cache(name, "config.json")
        if isinstance(config, str) and _is_complete(cached := Path(config).parent):
            # An interrupted download may have the weights but not the tokenizer.
            return cached if any(cached.glob("tokenizer*")) else None
    return None


def _is_complete(folder: Path) -> bool:
    """Return whether `folder` has config.json and every shard of the weights."""
    index = folder / "model.safetensors.index.json"
    weights = {"model.safetensors"}
    if index.is_file():
        weights = set(json.loads(index.read_bytes())["weight_map"].values())
    return all((folder / file).is_file() for file in ("config.json", *weights))


def ask_hub(name: str, kind: str) -> str | None:
    """Return why the Hub will not serve `name`, or None if it will.

    `kind` is "model" or "dataset". The answer is cached briefly, because many steps may ask about
    the same name.
    """
    return _cached_hub_answer(name, kind, time.monotonic() // _ANSWER_SECONDS)


@lru_cache
def _cached_hub_answer(name: str, kind: str, _period: float) -> str | None:
    """Ask the Hub. `_period` serves only as part of the cache key, so that answers expire."""
    from huggingface_hub import constants, dataset_info, errors, get_hf_file_metadata, hf_hub_url

    if constants.HF_HUB_OFFLINE:
        return "it is not on this machine, and HF_HUB_OFFLINE is set"
    answer: Future[str | None] = Future()

    def ask() -> None:
        try:
            # Request only what a download also requests, since a mirror may serve nothing else.
            if kind == "dataset":
                dataset_info(name)
            else:
                get_hf_file_metadata(hf_hub_url(name, "config.json"))
            answer.set_result(None)
        except errors.GatedRepoError:
            answer.set_result("it is gated; accept its licence on the hub, then `hf auth login`")
        except errors.RepositoryNotFoundError:
            answer.set_result("the hub has nothing by that name, or it needs `hf auth login`")
        except Exception as error:
            answer.set_result(f"the hub refused or could not be reached ({short_message(error)})")

    # huggingface_hub's timeouts and retries add up to minutes, so a thread allows a shorter wait.
    threading.Thread(target=ask, daemon=True).start()
    try:
        return answer.result(PATIENCE_SECONDS)
    except TimeoutError:
        return f"the hub did not answer within {PATIENCE_SECONDS:g} seconds"
