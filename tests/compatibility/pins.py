"""Records new settings classes, the defaults of new fields, and the output of new code versions.

    python -m tests.compatibility.pins

It only adds entries, and changes no key.
"""

import dataclasses
import importlib
import json
import tempfile
import typing
from pathlib import Path

from core.schema.key_fields import is_ours, later_defaults, stored_name, stored_names

from core.schema import key_fields
from core.schema.settings import HashedAs, shallow_identity
from core.store.steps import Step
from experiments.arms.arm import Arm
from tests.compatibility import behaviour

DEFAULTS = Path(__file__).with_name("later_defaults.json")


def keyed_classes():
    """Our classes that a step or an arm can hold, at any depth."""
    root = key_fields.TABLE.parents[2]
    for package in key_fields.PACKAGES:
        for path in sorted((root / package).rglob("*.py")):
            if "@dataclass(frozen=True" in path.read_text():
                name = ".".join(path.relative_to(root).with_suffix("").parts)
                importlib.import_module(name.removesuffix(".__init__"))
    found = []

    def visit(hint):
        for argument in typing.get_args(hint):
            visit(argument)
        is_settings = isinstance(hint, type) and dataclasses.is_dataclass(hint)
        if is_settings and is_ours(hint) and hint not in found:
            found.append(hint)
            for inner in (*hint.__subclasses__(), *_deciding_hints(hint).values()):
                visit(inner)

    visit(Step)
    visit(Arm)
    return found


def first_fields():
    return {
        stored_name(kind): [
            stored
            for name, stored in stored_names(kind).items()
            if name not in later_defaults(kind)
        ]
        for kind in keyed_classes()
    }


def defaults():
    return {
        f"{stored_name(kind)}.{stored_names(kind)[name]}": shallow_identity(default)
        for kind in keyed_classes()
        for name, default in later_defaults(kind).items()
        if name in _deciding_hints(kind)
    }


def _deciding_hints(kind):
    hints = typing.get_type_hints(kind, include_extras=True)
    return {
        name: hints[name]
        for name in stored_names(kind)
        if HashedAs(None) not in getattr(hints[name], "__metadata__", ())
    }


def _add(path, entries):
    """One entry to a line, so that the additions of two branches merge."""
    entries = sorted((entries | json.loads(path.read_bytes())).items())
    lines = ",".join(f"\n  {json.dumps(name)}: {json.dumps(value)}" for name, value in entries)
    path.write_text(f"{{{lines}\n}}\n")


if __name__ == "__main__":
    _add(key_fields.TABLE, first_fields())
    _add(DEFAULTS, defaults())
    for case in behaviour.cases():
        with tempfile.TemporaryDirectory() as folder:
            _add(behaviour.RECORD, dict([behaviour.entry(case, Path(folder))]))
