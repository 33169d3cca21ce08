"""What a run saves in its config.yaml beside its settings, and reading that back for `from=`."""

import os
import re
import shutil
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import yaml

from core import __version__
from core.errors import UserError
from core.migration.names import with_current_names, with_nodes
from core.migration.runs import upgraded_config
from core.schema.settings import TARGET, OutputNotReady, Verbatim, build, named_inputs
from core.store.origins import Origin
from core.store.outputs import CONFIG, RERUN
from core.store.runs import (
    Config,
    config_in,
    home_of,
    root_of,
    steps_of,
    store_of,
    working_folder_of,
)
from core.store.steps import Output, RequestTarget, Step, parts_of, upstream
from core.store.store import Store, manifest_of
from core.system.downloads import without_downloads
from core.system.files import check_format, replacing, write_text
from core.system.precision import Hardware

CONFIG_FORMAT = 1
# The files that record spending against the budget: one per run folder, and one shared by sweeps.
SPENT, SPENT_BY_SWEEPS = ".spent.json", ".spent-by-sweeps.json"
# The settings that may be a path, or a group of paths.
_PATH_KEYS = {
    *("data", "datasets", "released", "seeds", "samples", "reference", "train_on", "validation"),
    *("compare", "file", "folder", "prompts", "weights", "deepspeed"),
    *("model", "tokenizer", "adapters", "others", "scorer_from"),
}
_OUR_FILES = Path(__file__).parents[2] / "synth"  # The built-in seeds are not the user's.
_IN_A_STORE = re.compile(r"(?:^|/)steps/(\w+-[0-9a-f]{20})/(.+)$")


@dataclass(frozen=True, kw_only=True)
class Replay:
    """What a command that was built by `from=` knows of the saved run."""

    store: str  # the saved run's store, whose responses are reused
    release: str  # the release whose defaults gave the settings
    changed: tuple[str, ...] = ()  # the keys to which the user has given other values
    hardware: Hardware | None = None
    migration: dict[str, bool] = field(default_factory=dict)  # the notes of `core.migration`
    # The file in which the seeds of each arm and random seed are stored.
    seeds: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class SavedRun:
    """The run in `folder`. Its `config` has today's names, whichever release saved it."""

    folder: Path
    config: Config

    @classmethod
    def at(cls, name: str, store: str | None = None, *, latest: bool = True) -> Self:
        """Read the run that `name` names by its folder or its config.yaml.

        With `latest`, an unfinished later run in that folder is taken before the finished one.
        `store` stands in for the run's own, if that is not where it was.
        """
        path = Path(name).expanduser()
        home = path.parent if path.name == CONFIG else path
        home = home.resolve() if home.name in ("", "..") else home
        for folder in (*[home / RERUN] * latest, home):
            if config := config_in(folder):
                _check_readable(config, folder / CONFIG)
                if store and not store_of(folder, config).exists():
                    config["store"] = str(Path(store).expanduser().absolute())
                return cls(folder, upgraded_config(folder, config))
        if (home / CONFIG).is_file():
            raise UserError(
                f"{home / CONFIG} is damaged, or was not written by CodeBreeder.\n"
                "Restore it, or repeat the run's command."
            )
        inside = sorted(str(one.parent) for one in home.glob(f"*/{CONFIG}"))
        raise UserError(
            f"{name} is not the folder of a run, which holds a {CONFIG} of CodeBreeder's.\n"
            + (f"Name one of these: {', '.join(inside)}." if inside else "Check its name.")
        )

    @property
    def facts(self) -> dict[str, Any]:
        """The entries under `run`, which are no settings."""
        return dict(self.config["run"])

    @property
    def notes(self) -> dict[str, bool]:
        """What `core.migration` has noted about the run."""
        return dict(self.facts.get("migration", {}))

    @cached_property
    def store(self) -> Path:
        return store_of(self.folder, self.config)

    @property
    def shares_its_budget(self) -> bool:
        """Whether the run was a job of a sweep."""
        shared = root_of(self.folder, self.config) / SPENT_BY_SWEEPS
        return shared.exists() and not (home_of(self.folder) / SPENT).exists()

    def path(self, name: str) -> str:
        """Return a saved path as this process has to write it, whose working folder may differ."""
        base = working_folder_of(self.folder, self.config)
        is_moved = base != Path.cwd() and not Path(name).is_absolute()
        return os.path.relpath(base / name) if is_moved and os.path.lexists(base / name) else name

    def edited(self, hashes: dict[str, str]) -> list[str]:
        """Return the inputs in `hashes` that had other contents when the run read them."""
        expected = {self.path(name): hash_ for name, hash_ in self.facts["inputs"].items()}
        return [name for name, hash_ in hashes.items() if expected.get(name, hash_) != hash_]

    def settings(self) -> Config:
        """Return a copy of the saved settings, with paths that hold in this process."""

        def verbatim(node: Config) -> Config:  # A class's default, as in Sampling(temperature=0).
            return {k: Verbatim(v) if type(v) is int else v for k, v in node.items()}

        return dict(with_nodes(self._with_moved_paths(self.config), verbatim))

    def steps(self, command: str) -> list[str]:
        """Return the keys of the run's steps, or of all in its store if it has no list of them."""
        keys = steps_of(self.folder, self.store, command)
        folders = sorted(self.store.glob("steps/*"), key=lambda path: -path.stat().st_mtime)
        stored = dict.fromkeys(folder.name.removesuffix(".partial") for folder in folders)
        return [key for key in stored if key in keys or not keys]

    def step(self, key: str) -> Step | None:
        """Rebuild the step `key` with its upstream steps, if the store has their settings."""
        with suppress(UserError, OSError, LookupError, ValueError):
            return build(Step, self._described(key))  # type: ignore[type-abstract]
        return None

    def _described(self, key: str) -> Any:
        """Return the settings of a stored step, with `Output`s in place of paths in the store."""

        def linked(value: Any) -> Any:
            if isinstance(value, dict):
                return {name: linked(item) for name, item in value.items()}
            if isinstance(value, str) and (found := _IN_A_STORE.search(value)):
                with suppress(FileNotFoundError):
                    target = f"{Output.__module__}.{Output.__name__}"
                    return {TARGET: target, "step": self._described(found[1]), "name": found[2]}
            return value

        origin = Origin.read(self.store, key)
        folder = self.store / "steps" / key
        settings = (
            origin.settings if origin and origin.settings else manifest_of(folder)["settings"]
        )
        return linked(self._with_moved_paths(with_current_names(settings)))

    def _with_moved_paths(self, tree: Any, is_path: bool = False) -> Any:
        if isinstance(tree, dict):
            own = _PATH_KEYS - {"model"} if "base_url" in tree else _PATH_KEYS
            is_group = is_path and TARGET not in tree
            return {k: self._with_moved_paths(v, is_group or k in own) for k, v in tree.items()}
        if isinstance(tree, list):
            return [self._with_moved_paths(item, is_path) for item in tree]
        return self.path(tree) if is_path and isinstance(tree, str) and tree else tree


def _check_readable(config: Config, path: Path) -> None:
    """Refuse a config.yaml from a later release, or one whose entries have been spoiled."""
    kinds = {"format": int, "command": str, "release": str, "inputs": dict}
    facts = config.get("run")
    if isinstance(facts, dict) and isinstance(facts.get("format"), int):
        check_format(facts["format"], CONFIG_FORMAT, path)
    wrong = [key for key in ("out", "store", "tag") if not isinstance(config[key], str | None)]
    if "run" in config:
        own = facts if isinstance(facts, dict) else {}
        wrong += [f"run.{key}" for key, kind in kinds.items() if not isinstance(own.get(key), kind)]
    if wrong:
        raise UserError(
            f"{path} is damaged at {wrong[0]}.\nRestore it, or repeat the run's command."
        )


def facts_to_save(
    kind: type, words: str, replay: Replay | None, home: Path, steps: Iterable[Step]
) -> dict[str, Any]:
    """Return the entries under `run` in the config.yaml of a command of the class `kind`."""
    kept = {"seeds": replay.seeds, "migration": replay.migration} if replay else {}
    return {
        "format": CONFIG_FORMAT,
        "command": f"{kind.__module__}.{kind.__name__}",
        "words": words,
        "release": replay.release if replay else __version__,
        "working_folder": os.path.relpath(Path.cwd(), home.resolve()),
        "inputs": input_hashes(steps),
        **kept,
    }


def save_config(folder: Path, config: Config) -> None:
    write_text(folder / CONFIG, yaml.safe_dump(config, sort_keys=False))


def add_downloaded_inputs(folder: Path, steps: Iterable[Step]) -> None:
    """Add to config.yaml the hashes of the inputs that were not at hand when the run began."""
    config, hashes = config_in(folder), input_hashes(steps)
    if "run" in config and hashes.keys() - (known := config["run"]["inputs"]).keys():
        config["run"]["inputs"] = hashes | known
        save_config(folder, config)


def input_hashes(steps: Iterable[Step]) -> dict[str, str]:
    """Return the hash of each file, folder and model that `steps` read and that is at hand."""
    parts = (part for step in upstream(steps) for part in parts_of(step))
    hashes = {}
    for name, hash_of in {n: f for part in parts for n, f in named_inputs(part)}.items():
        if not Path(name).is_relative_to(_OUR_FILES):
            with suppress(OSError, UserError), without_downloads():
                hashes[name] = hash_of(name)
    return hashes


def copy_responses(steps: Iterable[Step], source: Path, store: Store) -> None:
    """Give `store` what the store at `source` has cached of the responses that `steps` may need."""
    parts = (part for step in upstream(steps) for part in parts_of(step))
    names = set[str]()
    for model in (part for part in parts if isinstance(part, RequestTarget)):
        # A model that is yet to be trained or downloaded has no name for its cache.
        with suppress(OSError, OutputNotReady, UserError), without_downloads():
            names |= {model.cache_name(), store.settled(model).cache_name()}
    for file in (file for name in names for file in source.glob(f"journal/{name}/*.jsonl")):
        copy = store.root / file.relative_to(source)
        if not copy.exists() or copy.stat().st_size < file.stat().st_size:
            with file.open("rb") as responses, replacing(copy) as draft:
                shutil.copyfileobj(responses, draft)
