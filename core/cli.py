"""The command-line entry point that all commands share: flags, sweeps, help and error output."""

import dataclasses
import importlib
import inspect
import os
import sys
import tempfile
from contextlib import ExitStack
from importlib import resources
from itertools import pairwise
from pathlib import Path
from typing import Any

import hydra
import yaml
from hydra.core.hydra_config import HydraConfig

from core.command.base import Command
from core.command.exits import INTERRUPTED, short_errors
from core.config import explained, resolve, search_path
from core.config.overrides import (
    combinations,
    for_hydra,
    quoted,
    sweep_tag,
    swept_keys,
    value_of,
)
from core.errors import UserError
from core.system.preemption import requeueing
from core.system.process import collect_garbage_rarely, with_short_spins
from core.system.ranks import leave_outer_launcher

_FLAGS_WITH_A_VALUE = ("--cfg", "-c", "--package", "-p", "--config-dir", "-cd", "--info", "-i")
_FAILED = "failed"  # a marker file that a failed job leaves in the sweep's folder


def main(kind: type[Command]) -> None:
    """Parse `sys.argv` and run the command `kind`, once or as a Hydra sweep."""
    collect_garbage_rarely()
    words = sys.argv[1:]
    if "--help" in words or "-h" in words:
        print(_help(kind))
        return
    with short_errors(), explained():
        leave_outer_launcher()
        os.environ.update(with_short_spins(os.environ))  # for faiss and scikit-learn
        flags, overrides = _split(words)
        sweeps = bool({"--multirun", "-m"} & set(flags))
        if (swept := swept_keys(overrides)) and not sweeps:
            raise UserError(
                f"{min(swept)} has several values.\n"
                "Add --multirun to run each. A list is written 'key=[a,b]', and a text with a "
                "comma \"key='a,b'\"."
            )
        if _value_of_flag(flags, "--cfg", "-c") == "job":
            _show_config(_importable(kind), flags, overrides)
            return
        # Flags, `hydra.*` keys and `${hydra:...}` interpolations need Hydra's own entry point.
        if flags or any("hydra" in override for override in overrides):
            sys.exit(int(_launch(_importable(kind), flags, overrides, sweeps)))
        # A plain run skips Hydra's launcher, which would only compose the config twice more.
        with requeueing():
            _command(_importable(kind), overrides, swept).run()


def _value_of_flag(flags: list[str], *names: str) -> str | None:
    words = [part for flag in flags for part in flag.split("=", flag.startswith("-"))]
    return next((value for name, value in pairwise(words) if name in names), None)


def _show_config(kind: type[Command], flags: list[str], overrides: list[str]) -> None:
    """Print the config for `--cfg job`, as the command would really use it.

    Hydra's own output would show neither the scale that `auto` chooses nor what overrides it.
    """
    if swept_keys(overrides):
        raise UserError("--cfg shows one job.\nGive each key one value.")
    folder = _value_of_flag(flags, "--config-dir", "-cd")
    shown = resolve(kind, [*([search_path(folder)] if folder else []), *overrides]).config()
    for key in filter(None, (_value_of_flag(flags, "--package", "-p") or "").split(".")):
        if not isinstance(shown, dict) or key not in shown:
            raise UserError(
                f"This command's config has no {key}.\nLeave --package out to see it all."
            )
        shown = shown[key]
    print(yaml.safe_dump(shown, sort_keys=False), end="")


def _launch(kind: type[Command], flags: list[str], overrides: list[str], sweeps: bool) -> bool:
    """Run the command or the sweep through Hydra's launcher. Return True if any job failed."""
    swept = swept_keys(overrides)
    as_array = sweeps and value_of("launcher", overrides) not in (None, "'null'")

    def job(_: Any) -> None:
        # Errors are handled here, because Hydra's handler would print the command line, which may
        # hold secrets. The other jobs of the sweep continue.
        try:
            with short_errors(), requeueing():
                job_overrides = [*HydraConfig.get().overrides.task]
                command = _command(kind, job_overrides, swept)
                (command.as_job() if as_array else command).run()
        except SystemExit as ended:
            if ended.code == INTERRUPTED:
                raise
            (folder / _FAILED).touch()

    with ExitStack() as stack:
        if not as_array:
            # Hydra saves a sweep's command line with any secrets in it, so use a temporary folder.
            folder, extra = Path(stack.enter_context(tempfile.TemporaryDirectory())), list[str]()
        elif array := _array(kind, flags, overrides):
            folder, extra = array
        else:
            return False
        if as_array:
            from core.command.sweeps import explained_refusals

            stack.enter_context(explained_refusals())
        _hydra(job, [*flags, f"hydra.sweep.dir={quoted(str(folder))}", *extra, *overrides])
        return (folder / _FAILED).exists()


def _array(kind: type[Command], flags: list[str], overrides: list[str]) -> Any:
    """Resolve every job of a sweep, and return what `sweeps.as_array` makes of them."""
    from core.command.sweeps import as_array

    commands, swept = list[Command](), swept_keys(overrides)

    def resolve_all(_: Any) -> None:
        with short_errors():
            commands.extend(_command(kind, job, swept) for job in combinations(overrides))

    _hydra(resolve_all, [flag for flag in flags if flag not in ("--multirun", "-m")])
    return as_array(commands, overrides)


def _hydra(job: Any, words: list[str]) -> None:
    """Call `job` through `hydra.main`, with `words` as the command line."""
    sys.argv[1:] = words
    os.environ["HYDRA_FULL_ERROR"] = "1"
    hydra.main(str(resources.files("conf")), "config", version_base="1.3")(job)()


def _command(kind: type[Command], overrides: list[str], swept: set[str]) -> Command:
    """Resolve one job's command, and add its swept values to the tag in its folder's name."""
    command = resolve(kind, overrides)
    tag = sweep_tag(overrides, swept, {"from", "out", "tag", *kind.keys_in_folder_name})
    tag = "-".join(filter(None, [command.tag, tag]))
    return dataclasses.replace(command, tag=tag, sweep=bool(swept))


def _importable(kind: type[Command]) -> type[Command]:
    """Return `kind` from its real module, not `__main__`, so that other nodes can import it."""
    spec = sys.modules[kind.__module__].__spec__
    return getattr(importlib.import_module(spec.name), kind.__name__) if spec else kind


def _split(words: list[str]) -> tuple[list[str], list[str]]:
    """Split the arguments into Hydra's flags (with their values) and overrides."""
    flags, overrides = [], []
    for previous, word in zip(["", *words], words, strict=False):
        if word.startswith("-") or (previous in _FLAGS_WITH_A_VALUE and "=" not in word):
            flags.append(word)
        else:
            overrides.append(for_hydra(word))
    return flags, overrides


def _help(kind: type[Command]) -> str:
    conf = Path(str(resources.files("conf")))
    keys = kind.keys()
    lines = [inspect.getdoc(kind) or "", "", f"Keys: {', '.join(keys)}", "", "Choices:"]
    for key in keys:
        folder = conf / {"engine": "teacher"}.get(key, key)
        if options := sorted(path.stem for path in folder.glob("*.yaml")):
            lines.append(f"  {'+' * (key == 'exp')}{key}={' | '.join(options)}")
    return "\n".join(
        [
            *lines,
            "",
            "Set a key inside them with KEY.NAME=VALUE. The repository's docs/keys.md lists all.",
            "--multirun sweeps over KEY=A,B. --config-dir DIR adds your own files.",
        ]
    )
