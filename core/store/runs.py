"""Reading a run's folder: the settings that it saved, its store, and the steps that it used."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from core.store.outputs import CONFIG, RERUN, RESULTS
from core.store.usage import RunRecord

Config = dict[str, Any]
_KEYS_OF_EVERY_RUN = {"scale", "out", "store", "tag", "wandb", "launcher", "fetch"}
_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


def config_in(folder: Path) -> Config:
    """Return the contents of the folder's config.yaml, or `{}` unless one of our runs wrote it."""
    with suppress(OSError, yaml.YAMLError):
        config = yaml.load((folder / CONFIG).read_bytes(), _LOADER)
        if isinstance(config, dict) and config.keys() >= _KEYS_OF_EVERY_RUN:
            return config
    return {}


def home_of(folder: Path) -> Path:
    """Return the folder in which the outputs of the run in `folder` end up."""
    return folder.parent if folder.name == RERUN else folder


def root_of(folder: Path, config: Config) -> Path:
    """Return what `out` is for the run in `folder`, wherever that has been moved to."""
    home = home_of(folder)
    return home.parent if config["tag"] or "exp" in config else home


def working_folder_of(folder: Path, config: Config) -> Path:
    """Return the folder from which the run's relative paths start."""
    if saved := config.get("run", {}).get("working_folder"):
        return Path(home_of(folder), saved).resolve()
    root = root_of(folder, config).resolve()
    out = Path(config["out"] or ("runs" if "exp" in config else f"runs/{root.name}"))
    above = Path(*root.parts[: len(root.parts) - len(out.parts)])
    return above if not out.is_absolute() and above / out == root else Path.cwd()


def store_of(folder: Path, config: Config) -> Path:
    """Return the store of the run in `folder`. It need not exist on this machine."""
    if not config["store"]:
        return root_of(folder, config) / "store"
    return working_folder_of(folder, config) / Path(config["store"]).expanduser()


def steps_of(folder: Path, store: Path, command: str) -> list[str]:
    """Return the keys of the steps that the run in `folder` is known to have used or begun."""
    with suppress(OSError, LookupError, TypeError, ValueError):
        return [step["key"] for step in json.loads((folder / RESULTS).read_bytes())["steps"]]
    return RunRecord(store, home_of(folder), command).steps()
