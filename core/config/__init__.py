"""Build a command from Hydra overrides, and choose its scale.

With `scale=auto`, the scale is `gpu` or `cpu` according to the hardware, and never `demo`.
"""

import os
import shlex
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from itertools import filterfalse
from pathlib import Path
from typing import Any, TypeVar, cast

import hydra
import yaml
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException, MissingConfigException
from omegaconf.errors import OmegaConfBaseException

from core.command.base import Command
from core.command.publishing import Publishing
from core.command.replay import FROM, replayed
from core.config.composing import Composer, top_level_keys
from core.config.overrides import (
    as_typed,
    assignment,
    for_hydra,
    key_of,
    quoted,
    sets_a_value,
    value_of,
)
from core.errors import ListError, UnknownSettingError, UserError, suggest
from core.system.console import warn, warn_once
from core.system.hardware import has_gpu, version_fault
from core.system.secrets import redact

C = TypeVar("C", bound=Command)
_REAL_SCALES = ("cpu", "gpu", "paper")
# The keys that ask for less than a full run, and the command that takes each.
_TRIALS = {"plan": "experiments.run", "preview": "experiments.run", "smoke": "experiments.doctor"}


def configure(kind: type[C], *words: str) -> C:
    """Build a command from arguments written as on the command line. Call `.run()` on it."""
    if not all(isinstance(word, str) for word in words):
        raise UserError(
            "Each override is a string, and an argument of its own.\n"
            'Write configure(Experiment, "seed=1", "scale=demo"), or unpack a list with *.'
        )
    return resolve(kind, [*_as_overrides(words)])


def resolve(kind: type[C], overrides: Sequence[str]) -> C:
    """Compose a command from overrides that are already in Hydra's form (see `for_hydra`)."""
    with explained(), _hydra():
        if value_of(FROM, overrides) is None:
            _check_keys(kind, overrides)
            command = _with_chosen_scale(kind, overrides)
        else:
            command = cast(C, replayed(kind, _changes(overrides)))
    if command.scale in ("cpu", "demo") and (fault := version_fault()):
        warn_once(f"{fault.splitlines()[0]} At scale={command.scale}, the run uses the CPU.")
        os.environ["CUDA_VISIBLE_DEVICES"] = ""
    return command


def _changes(overrides: Sequence[str]) -> dict[str, Any]:
    """Return the values that the overrides beside `from=` set, by their dotted keys."""
    of_launcher = [one for one in overrides if key_of(one).startswith("launcher")]
    others = [one for one in overrides if one not in of_launcher and "hydra." not in key_of(one)]
    for choice in filterfalse(sets_a_value, others):
        raise UserError(
            f"from= takes all settings from the saved run, so {as_typed(choice)} cannot choose "
            "others.\nLeave it out. Single values, such as teacher.base_url=URL, can be changed."
        )
    changes = dict(map(assignment, others))
    if of_launcher:
        changes["launcher"] = Composer(of_launcher, "cpu").node(of_launcher)["launcher"]
    return changes


def _with_chosen_scale(kind: type[C], overrides: Sequence[str]) -> C:
    """Compose the command at the requested scale, or choose a scale if that is `auto`."""
    if (scale := value_of("scale", overrides) or "auto") != "auto":
        return _at_scale(kind, overrides, scale)
    command = _at_scale(kind, overrides, "gpu" if has_gpu() else "cpu")
    # Go by the cluster's GPUs, not by the login node's.
    if cluster := command.launcher:
        return _at_scale(kind, overrides, "gpu" if cluster.gpus_per_node else "cpu")
    return _as_made_elsewhere(command, partial(_at_scale, kind, overrides))


def _as_made_elsewhere(command: C, at_scale: Callable[[str], C]) -> C:
    """Return `command` at the scale at which it has run before, if it would only reuse that run.

    Such a repeat, as on a login node, is there to push the result or to log it. If a push might be
    meant for a run at another scale, raise `UserError`, rather than make and upload something else.
    """
    pushes = isinstance(command, Publishing) and bool(command.push.to)
    scales = {config["scale"] for config in command.earlier_configs}
    if pushes and not scales:  # The store may be that of an experiment.
        for scale in _REAL_SCALES:
            with suppress(UserError):  # The overrides need not suit every scale.
                scales |= {scale} if _is_stored(at_scale(scale)) else set()
    if not (others := scales & {*_REAL_SCALES, "demo"} - {command.scale}):
        return command
    earlier = at_scale(min(others))
    is_certain = len(scales) == 1 and earlier.scale != "demo"
    if is_certain and (pushes or command.scale == "cpu") and _is_stored(earlier):
        return earlier
    if pushes and earlier.steps() != command.steps():
        raise UserError(
            f"This command has been run at scale={earlier.scale}. At scale={command.scale}, which "
            "suits this machine, it would push something else.\nAdd the scale= that you mean."
        )
    return command


def _is_stored(command: Command) -> bool:
    return all(map(command.store_to_read().holds, command.steps()))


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
        composer = Composer(overrides, scale)
        words = shlex.join(redact([*map(as_typed, composer.overrides), f"scale={scale}"]))
        return replace(kind.composed(composer), words=words)
    except ListError as error:  # It may name a key that only copies the one that was typed.
        for key, value in map(assignment, filter(sets_a_value, overrides)):
            if value == error.values:
                raise ListError(key, value) from None
        raise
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
    known = top_level_keys()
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
