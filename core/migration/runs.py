"""Upgrading the folder of a run: its saved settings, and the list of the files that are ours."""

import json
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from core.data.reading.rows import data_digest
from core.errors import UserError
from core.migration.ids import NUMBERED, has_numbered_ids
from core.migration.matching import upgrade_matching
from core.migration.names import Node, with_current_names, with_nodes
from core.migration.steps import READ_WHOLE
from core.schema.settings import TARGET
from core.store.origins import STEP_FOLDER
from core.store.outputs import LIST, Outputs
from core.store.runs import Config, config_in, steps_of, store_of, working_folder_of
from core.store.store import MANIFEST, manifest_of
from core.system.hashing import digest, file_digest

_COMMON = ("results.json", "config.yaml", "dropped.jsonl", "card.md")
_REPORT = ("report.html", "table.md", "table.csv", "table.tex")
_OF_AN_ARM = ("arm.json", "verdicts.jsonl", "programs.jsonl", "weights.json", *_COMMON[2:])
_OF_ARMS = tuple(f"arms/*/{name}" for name in _OF_AN_ARM)
_PLOTS = ("tokens.png", "tsne.png", "ambiguity.png", "yields.png", "lineages.png")
# For each command, the first of these keys that its config.yaml has, its class, and what it wrote
# apart from data.
_COMMANDS = {
    "exp": ("Experiment", "experiment.json", *_REPORT, *_OF_AN_ARM, *_OF_ARMS),
    "shard": ("SynthCommand", "report.html"),
    "clean": ("CleanCommand", "report.html"),
    "audit": ("AuditCommand", "audit.jsonl"),
    "analyze": ("AnalyzeCommand", "tsne.jsonl", "ambiguity.jsonl", *_PLOTS),
    "export": ("ExportCommand",),
    "influence": ("InfluenceCommand", "influence.jsonl", "reference_model"),
    "train": ("TrainCommand", "model", "adapter", "metrics.jsonl"),
    "engine": ("EvalCommand", "verdicts.jsonl", "samples.jsonl"),
}
_DATA = ("data.jsonl", "data.parquet")
_PRICES = ("usd_per_million_input", "usd_per_million_output")


def migrate_folder(folder: Path, store: Path | None = None) -> None:
    """List as ours the files that an earlier release wrote to `folder` without their hashes.

    0.1.0 kept no list, and 0.2.0 completed it only at the end of a run. Data is what users edit, so
    it counts only once the store, which by default is the saved one, is found to have a copy.
    """
    listed: Any = {"older": True}
    with suppress(FileNotFoundError, ValueError):
        listed = json.loads((folder / LIST).read_bytes())
    if not (isinstance(listed, dict) and (config := config_in(folder))):
        return
    data = (*_DATA, *(f"arms/*/{name}" for name in _DATA))
    patterns = (*_COMMON, *_command_in(config)[1:]) if listed.get("older") else ()
    patterns += data if listed.get("older") or "run" not in config else ()
    rewritten = Outputs(folder, listed.get("writing", ())).files()
    known = {folder / name for name in listed.get("files", ())}
    unlisted = [path for path in Outputs(folder, patterns).files() if path not in known]
    stores = [*filter(None, [store]), store_of(folder, config)]
    ours = [
        path
        for path in (*rewritten, *unlisted)
        if not path.is_symlink()
        if path.name not in _DATA or any(_has_copy_of(path, one) for one in stores)
    ]
    if ours or listed.get("older") or rewritten:
        Outputs(folder, ()).adopt(ours)


def upgraded_config(folder: Path, config: Config) -> Config:
    """Return the config.yaml of the run in `folder` as today's release would have saved it."""
    if "run" in config:
        return dict(with_current_names(config))
    store, base = store_of(folder, config), working_folder_of(folder, config)
    is_numbered = config.get("presets", 1) == 1 or (store.exists() and has_numbered_ids(store))
    command = _command_in(config)[0]
    keys = steps_of(folder, store, command.removesuffix("Command").lower())
    config["run"] = {
        "command": {TARGET: f"core.{command}"},
        "release": "0.2.0" if "presets" in config else "0.1.0",
        "inputs": dict(_inputs(store, keys, base)),
        "migration": {NUMBERED: is_numbered},
    }
    with suppress(OSError, LookupError, ValueError):
        settings = json.loads((folder / "experiment.json").read_bytes())["settings"]
        config["entries"], config["run"]["words"] = settings["entries"], settings["words"]
        if any(arm["match"]["tokens"] for arm in settings["arms"]):
            stored = keys or [path.name for path in store.glob("steps/*")]
            arms = upgrade_matching(
                with_current_names(settings["arms"]), [*_manifests(store, stored)]
            )
            config["arms"] = {str(number): arm for number, arm in enumerate(arms)}
    config = dict(with_nodes(with_current_names(config), _with_current_values))
    config["run"]["command"] = config["run"]["command"][TARGET]
    return config


def _command_in(config: Config) -> tuple[str, ...]:
    for key in (key for key in _COMMANDS if key in config):
        return _COMMANDS[key]
    raise UserError("This config.yaml is not that of a run.\nName the folder of one.")


def _with_current_values(node: Node) -> Node:
    """Set what the earlier releases did without a setting, or meant by one."""
    if node[TARGET].endswith(".Pool"):
        return node | {"decontaminate": False}
    return node | {price: None for price in _PRICES if node.get(price) == 0}  # 0 meant unknown.


def _inputs(store: Path, keys: list[str], base: Path) -> Iterator[tuple[str, str]]:
    """Yield the name and the hash of each file or model that the steps `keys` were given."""

    def hashed(settings: Any, identity: Any) -> Iterator[tuple[str, str]]:
        if isinstance(settings, dict) and isinstance(identity, dict):
            for key in settings.keys() & identity.keys() - {TARGET}:
                yield from hashed(settings[key], identity[key])
        elif isinstance(settings, str) and isinstance(identity, str) and settings != identity:
            yield settings, identity

    for _, manifest in _manifests(store, keys):
        with suppress(OSError, UserError):
            for name, hash_ in hashed(manifest["settings"], manifest["identity"]):
                contents = data_digest(str(base / name)) if (base / name).is_file() else None
                if not STEP_FOLDER.search(name):
                    is_marked = digest(contents, READ_WHOLE) == hash_
                    yield name, str(contents) if is_marked else hash_


def _manifests(store: Path, keys: list[str]) -> Iterator[tuple[Path, Node]]:
    """Yield the folder and the manifest, in today's names, of each of these steps that finished."""
    for folder in (store / "steps" / key for key in keys):
        with suppress(OSError, ValueError):
            yield folder, with_current_names(manifest_of(folder))


def _has_copy_of(path: Path, store: Path) -> bool:
    """Return whether any step, finished or not, has a file with the same contents as `path`."""
    wanted, manifests = file_digest(path), store.glob(f"steps/*/{MANIFEST}")
    is_stored = any(wanted.encode() in manifest.read_bytes() for manifest in manifests)
    return is_stored or wanted in map(file_digest, store.glob(f"steps/*.partial/{path.name}"))
