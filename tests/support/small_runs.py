"""Commands of a few trivial steps, and a way to call `experiments.store` on what they leave."""

import contextlib
import io
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from core.command.base import Command
from core.command.results import CommandResult
from core.command.tracking import Tracking
from core.schema.settings import NotHashed
from core.store.steps import File, Step
from experiments.store.__main__ import main

HOOKS = {}  # what a step does first, by its text


@dataclass(frozen=True, kw_only=True)
class Note(Step):
    name = "note"

    text: str
    after: File | None = None

    def run(self, workspace):
        HOOKS.get(self.text, lambda _: None)(workspace)
        (workspace.folder / "out").write_text(self.text * 1000)
        return {}


@dataclass(frozen=True, kw_only=True)
class Small(Command):
    name = "small"

    wanted: NotHashed[Any] = ()
    wandb: Tracking = field(default=Tracking(mode="disabled"))

    def steps(self):
        return [*self.wanted]

    def execute(self, store):
        for step in self.wanted:
            store.run(step)
        return CommandResult({}, "")


def notes(*texts):
    return tuple(Note(text=text, label=text) for text in texts)


def run_of(out, *steps, store="home/store"):
    """Run the steps, and return the names of their folders and of their inputs' folders."""
    return [row["key"] for row in Small(out=out, store=store, wanted=steps).run()["steps"]]


def store_command(*words, store="home/store"):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        main([f"store={store}", *words])
    return printed.getvalue()


def prune(*words, store="home/store"):
    """Prune, and return the names of the steps that are left."""
    store_command("prune=true", "confirm=true", *words, store=store)
    return stored(store)


def stored(store="home/store"):
    return {path.name for path in Path(store, "steps").iterdir()}


def row_of(name, printed):
    """The cells of the table row that begins with `name`."""
    (line,) = [line for line in printed.splitlines() if line.startswith(f"{name}  ")]
    return re.split(r"  +", line)


def snapshot(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}
