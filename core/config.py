"""Build a command from Hydra overrides, choosing its scale and its version of the defaults.

With `scale=auto`, the scale is `gpu` or `cpu` according to the hardware. It falls back to `demo` if
the user named no model and a default model is unavailable.
"""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import hydra
import yaml
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException, MissingConfigException
from omegaconf.errors import OmegaConfBaseException

from core.command.base import Command
from core.command.composing import Composer, under_presets
from core.command.overrides import (
    assignment,
    for_hydra,
    key_of,
    quoted,
    value_in_text,
    value_of,
    with_current_key,
)
from core.errors import UnknownSettingError, UserError, suggest
from core.models import hub
from core.pipeline.presets import FIRST, TODAY, presets_of
from core.system import cuda
from core.system.console import warn, warn_once
from core.system.hardware import has_gpu

C = TypeVar("C", bound=Command)
# An override of one of these keys shows that the user chose a model, which rules out the demo.
_MODEL_KEYS = {"teacher", "teachers", "student", "model", "adapters", "engine", "embedder"}
_PRESETS_KEYS = ("presets", "out", "store")  # the keys that decide which presets apply
# The keys that ask for less than a full run, and the command that takes each.
_TRIALS = {"plan": "experiments.run", "preview": "experiments.run", "smoke": "experiments.doctor"}


class Configured(NamedTuple):
    """A command that is ready to run, with any notice to show to the user."""

    command: Any
    notice: str  # why scale=auto fell back to the demo; empty if it did not


def configure(kind: type[C], *words: str) -> C:
    """Build a command from arguments written as on the command line. Call `.run()` on it."""
    if not all(isinstance(word, str) for word in words):
        raise UserError(
            "Each override is a string, and an argument of its own.\n"
            'Write configure(Experiment, "seed=1", "scale=demo"), or unpack a list with *.'
        )
    command: C
    command, notice = resolve(kind, [*_as_overrides(words)])
    if notice:
        warn(notice)
    return command


def resolve(kind: type[Command], overrides: Sequence[str]) -> Configured:
    """Compose a command from overrides that are already in Hydra's form (see `for_hydra`).

    An existing store keeps the version of the defaults (the presets) that it was created with, so
    that its steps are reused. `presets=N` overrides that.
    """
    overrides = [*map(with_current_key, overrides)]
    with explained(), _hydra():
        _check_keys(kind, overrides)
        given = dict(
            assignment(override) for override in overrides if key_of(override) in _PRESETS_KEYS
        )
        out, store = (str(given.get(key) or "") for key in ("out", "store"))
        _check_for_a_misread_name(kind, out, store)
        named = given.get("presets")
        presets = _presets(named, kind.store_at(out, store))
        with under_presets(presets):
            command, notice = _with_chosen_scale(kind, overrides)
        # A config file may also set the store or the presets, which is known only after composing.
        # If that changes the presets, compose again.
        named = named or command.presets
        if (actual := _presets(named, command.store_folder)) != presets:
            with under_presets(presets := actual):
                command, notice = _with_chosen_scale(kind, overrides)
    if presets != TODAY and not named:
        warn_once(
            f"{command.store_folder} was begun under older defaults (presets={presets}), which "
            f"this run keeps so as to reuse it.\nFor today's, add presets={TODAY} or choose "
            "another out=."
        )
    if command.scale in ("cpu", "demo") and (fault := cuda.version_fault()):
        warn_once(f"{fault.splitlines()[0]} At scale={command.scale}, the run uses the CPU.")
        os.environ["CUDA_VISIBLE_DEVICES"] = ""
    return Configured(replace(command, presets=presets), notice)


def _check_for_a_misread_name(kind: type[Command], out: str, store: str) -> None:
    """Refuse to start a new store if release 0.1.0 kept this run's store under another name.

    That release parsed `out=1.10` as a number, and so cached the paid responses under `1.1`.
    """
    misread = [str(value_in_text(name)) if name else "" for name in (out, store)]
    old_store, current = kind.store_at(*misread), kind.store_at(out, store)
    if old_store != current and not current.exists() and presets_of(old_store) == FIRST:
        raise UserError(
            f"An earlier release ran this command with the store {old_store}, and not {current}.\n"
            f"To reuse it, add store={old_store}. To begin anew, make the folder {current}."
        )


def _presets(named: Any, store: Path) -> int:
    """Return the version of the defaults to use: the named one, the store's, or the latest."""
    if named is None:
        return presets_of(store) or TODAY
    if type(named) is not int or not FIRST <= named <= TODAY:
        raise UserError(
            f"There are no presets {named}.\nChoose from {FIRST} to {TODAY}, or leave the key out."
        )
    return named


def _with_chosen_scale(kind: type[Command], overrides: Sequence[str]) -> Configured:
    """Compose the command at the requested scale, or choose a scale if that is `auto`."""
    if (scale := value_of("scale", overrides) or "auto") != "auto":
        return Configured(_at_scale(kind, overrides, scale), "")
    command = _at_scale(kind, overrides, "gpu" if has_gpu() else "cpu")
    if notice := _demo_notice(command, overrides):
        return Configured(_at_scale(kind, overrides, "demo"), notice)
    # Go by the cluster's GPUs, not by the login node's.
    if cluster := command.launcher:
        command = _at_scale(kind, overrides, "gpu" if cluster.gpus_per_node else "cpu")
    return Configured(command, "")


def _demo_notice(command: Command, overrides: Sequence[str]) -> str:
    """Return why the run must fall back to `scale=demo`, or an empty string if it need not."""
    named = any(_MODEL_KEYS.intersection(key_of(override).split(".")) for override in overrides)
    if named or command.launcher or command.fetch or "SLURM_JOB_ID" in os.environ:
        return ""
    for model in command.models():
        if isinstance(model, str) and (reason := hub.why_unavailable(model)):
            return (
                f"this is scale=demo, with a simulated teacher and a toy student, because "
                f"{model} is not available: {reason}.\nFor the real thing, connect to the hub or "
                f"put the models under $BREEDER_MODELS, and add scale={command.scale}."
            )
    return ""


@contextmanager
def explained() -> Iterator[None]:
    """Turn errors from Hydra, OmegaConf and the YAML parser into short `UserError`s."""
    try:
        yield
    except MissingConfigException as error:
        group, _, option = (error.missing_cfg_file or "").rpartition("/")
        remedy = suggest(option, error.options) if error.options else "Check its name."
        raise UserError(f"There is no {group or 'config'} called '{option}'.\n{remedy}") from None
    except yaml.YAMLError as error:
        raise UserError(
            f"A config file is not YAML: {' '.join(str(error).split())}\n"
            "Fix it. A text with marks such as : or ? goes in quotes."
        ) from None
    except (HydraException, OmegaConfBaseException) as error:
        cause = f": {error.__cause__}" if error.__cause__ else ""
        lines = f"{error}{cause}".strip().splitlines()[:3]
        raise UserError("\n".join([*lines, "See --help for the keys and their form."])) from None


def search_path(folder: str) -> str:
    """Return the Hydra override that has the same effect as `--config-dir folder`."""
    if not folder or not Path(folder).is_dir():
        raise UserError(f"There is no folder '{folder}'.\nGive --config-dir that of your configs.")
    return f"hydra.searchpath=[{quoted(f'file://{Path(folder).resolve()}')}]"


def _as_overrides(words: Sequence[str]) -> Iterator[str]:
    rest = iter(words)
    for word in rest:
        flag, _, folder = word.partition("=")
        if flag in ("--config-dir", "-cd"):
            yield search_path(folder or next(rest, ""))
        else:
            yield for_hydra(word)


def _at_scale(kind: type[C], overrides: Sequence[str], scale: str) -> C:
    try:
        return kind.composed(Composer(overrides, scale))
    except UnknownSettingError as error:
        group, name = error.key.partition(".")[0], error.key.rpartition(".")[2]
        if not value_of(group, overrides) or any(name in override for override in overrides):
            raise
        raise UnknownSettingError(
            error.key,
            f"The experiment or one of your files sets it, and it does not suit your {group}=. "
            "Remove that choice, or take another experiment.",
        ) from None


def _check_keys(kind: type[Command], overrides: Sequence[str]) -> None:
    """Refuse unknown top-level keys, and warn about those that this command ignores."""
    main_config = yaml.safe_load(resources.files("conf").joinpath("config.yaml").read_text())
    groups = (
        key for entry in main_config.pop("defaults") if isinstance(entry, dict) for key in entry
    )
    known = {*main_config, *(key.rpartition("@")[2] for key in groups if " " not in key)}
    used = {*kind.keys(), "exp", "hydra", "read", *kind.reached_keys}
    for key in map(key_of, overrides):
        top = key.replace("/", ".").partition(".")[0]
        if top not in known:
            raise UserError(f"There is no setting {top}.\n{suggest(top, known)}")
        if top in used:
            continue
        if top in _TRIALS and (value_of(top, overrides) or "").lower() not in ("false", "null"):
            raise UserError(
                f"This command has no {top}, and would run in full.\n"
                f"Remove that setting, or give it to `codebreeder {_TRIALS[top]} +exp=NAME`."
            )
        warn(f"{key} has no effect on this command")


@contextmanager
def _hydra() -> Iterator[None]:
    """Initialize Hydra for the block, unless it is initialized already."""
    if GlobalHydra.instance().is_initialized():
        yield
    else:
        with hydra.initialize_config_module("conf", version_base="1.3"):
            yield
