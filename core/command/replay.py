"""`from=RUN`: building a command again from the settings that its run saved.

The saved settings are complete, so no default in conf/ and no file of the user's own has a say.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

from core.command.base import Command
from core.command.saved import Replay, SavedRun, input_hashes
from core.errors import UserError, suggest
from core.migration.ids import needs_other_ids, with_numbered_data
from core.schema.settings import located
from core.schema.trees import merged
from core.store.runs import Config, home_of, root_of
from core.system.console import say, warn
from core.system.secrets import HIDDEN

FROM = "from"
# What a run was asked to do besides its work, which is done again only if it is asked for again.
_NOT_REPEATED = ("launcher", "push", "hardware")
_HIDDEN = re.compile(rf"^{re.escape(HIDDEN)}$|://\S*{re.escape(HIDDEN)}")


def replayed(kind: type[Command], changes: Mapping[str, Any]) -> Command:
    """Build the run that `changes` names under `from`, with its other entries as overrides."""
    changes = dict(changes)
    name, out = str(changes.pop(FROM)), changes.get("out")
    saved = SavedRun.at(name, changes.get("store"), latest=not out)
    command = rebuilt(_kind_for(saved, kind), saved, changes, exact=True)
    if not (out or "tag" in changes) and command.home.resolve() != home_of(saved.folder).resolve():
        raise UserError(
            f"{name} has been renamed, and its run would write to {command.home}.\n"
            "Give it its name back, or add out=DIR."
        )
    if not (out or saved.store.exists()):
        raise UserError(
            f"The store of {name} is not at {saved.store}, so all its work would be done and paid "
            "for again.\nName it with store=FOLDER. To run without it, add out=DIR."
        )
    command = _with_checked_inputs(command, saved, changes)
    say(
        f"Taking the settings from {saved.folder}"
        + ", without its store" * (not saved.store.exists())
    )
    return with_earlier_ids(command, saved)


def with_earlier_ids(command: Command, saved: SavedRun) -> Command:
    """Return the command with the ids that `saved` gave to the rows of its data, if others."""
    if needs_other_ids(saved.notes):
        return with_numbered_data(command, command.store_folder)
    return command


def rebuilt(
    kind: type[Command], saved: SavedRun, changes: Mapping[str, Any], *, exact: bool
) -> Command:
    """Return the command of `saved`. With `exact`, each of `changes` must fit one of its keys."""
    config = saved.settings()
    config = {key: value for key, value in config.items() if key not in _NOT_REPEATED}
    store = saved.store if config["store"] and saved.store.exists() else None
    config |= {"out": str(root_of(saved.folder, config)), "store": store and str(store)}
    changed = [key for key, value in changes.items() if _apply(config, kind, key, value, exact)]
    for key in _hidden_keys({k: v for k, v in config.items() if k != "run"}) if exact else ():
        raise UserError(
            f"{key} may hold a secret, so it was not saved.\nAdd {key}=... to the command."
        )
    facts = saved.facts
    return replace(
        kind.from_config(config),
        words=facts.get("words", ""),
        replay=Replay(
            store=str(saved.store.absolute()),
            release=facts["release"],
            changed=tuple(changed),
            hardware=saved.config.get("hardware"),
            migration=saved.notes,
        ),
        sweep="out" not in changes and saved.shares_its_budget,
    )


def _kind_for(saved: SavedRun, kind: type[Command]) -> type[Command]:
    """Return the class of the saved command. `experiments.run` takes any run, a stage its own."""
    own: type[Command] = located(saved.facts["command"], [Command], "run.command")
    if issubclass(kind, own):
        return kind
    if "exp" not in kind.keys():  # noqa: SIM118
        raise UserError(
            f"{saved.folder} is a run of another command.\n"
            f"Use `codebreeder {own.__module__} from={saved.folder}`."
        )
    return own


def _apply(config: Config, kind: type[Command], key: str, value: Any, exact: bool) -> bool:
    """Set `key` in the run and in each arm that has it, and return whether that changed it."""
    *path, name = key.split(".")
    groups = [
        group for node in (config, *config.get("arms", {}).values()) for group in _at(node, path)
    ]
    # A key that is not saved may still be valid, and the settings' own checks will tell.
    holders = [group for group in groups if name in group] or groups
    if not path and not any(name in group for group in groups):
        holders = [config] * (name in kind.keys() and name != "only")  # noqa: SIM118
    elif path[:1] == ["push"] and "push" in kind.keys():  # noqa: SIM118
        holders = [config.setdefault("push", {})]
    if exact and not holders:
        raise UserError(
            f"The saved settings have no {key}.\n{suggest(key.partition('.')[0], config)} "
            "from= takes a key as the run's config.yaml has it."
        )
    if isinstance(value, str):  # A file stays behind the step that applies the `read.*` settings.
        holders, name = _through_imports(holders, name)
    is_changed = any(holder.get(name) != value for holder in holders)
    for holder in holders:
        holder |= merged(holder, {name: value})
    return is_changed


def _through_imports(holders: list[Config], name: str) -> tuple[list[Config], str]:
    steps = [
        step for holder in holders for step in _at(holder, [name, "step"]) if "reading" in step
    ]
    return (steps, "data") if steps and all("data" in step for step in steps) else (holders, name)


def _at(node: Any, path: list[str]) -> Iterator[Config]:
    """Yield the group of settings at `path`, if there is one."""
    for name in path:
        node = node.get(name) if isinstance(node, dict) else None
    if isinstance(node, dict):
        yield node


def _hidden_keys(node: Any, key: str = "") -> Iterator[str]:
    if isinstance(node, dict):
        for name, item in node.items():
            inner = f"{key}.{name}".lstrip(".")
            yield from _hidden_keys(item, "" if key == "arms" else inner)
    elif isinstance(node, str) and _HIDDEN.search(node):
        yield key


def _with_checked_inputs(command: Command, saved: SavedRun, changes: Mapping[str, Any]) -> Command:
    """Take the stored seeds, and refuse any other input that is not what the run read.

    A file that the user names is taken as it is, with a warning if it differs.
    """
    assert command.replay
    hashes, expected = input_hashes(command.steps()), saved.facts["inputs"].values()
    named = {key: value for key, value in changes.items() if str(value) in hashes}
    others = [key for key, name in named.items() if expected and hashes[name] not in expected]
    for key in others:
        warn(f"{named[key]} is none of the inputs that the saved run read")
    replay = replace(command.replay, changed=(*command.replay.changed, *others))
    command = replace(command, replay=replay).with_stored_seeds(saved)
    for name in saved.edited(input_hashes(command.steps())):
        if name not in named.values():
            raise UserError(
                f"{name} has changed since the run in {saved.folder} read it.\n"
                "Put the earlier version back. To run on this one, name it on the command line."
            )
    return command
