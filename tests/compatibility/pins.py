"""Records what new settings classes and fields put into keys, and the output of new code versions.

    python -m tests.compatibility.pins

It only adds entries, and changes none.
"""

import dataclasses
import importlib
import json
import tempfile
import typing
from pathlib import Path

from core.migration.names import modules_of_classes
from core.schema.settings import HashedAs, shallow_identity, unhashed_defaults
from core.store.steps import Step
from core.system.import_path import is_ours
from tests.compatibility import behaviour

KEYS = Path(__file__).with_name("keys.json")


def keyed_classes():
    """Our classes that a step can hold, at any depth."""
    for module in sorted({*modules_of_classes().values()}):
        if ".harness." not in module:
            importlib.import_module(module)
    found = []

    def visit(hint):
        for argument in typing.get_args(hint):
            visit(argument)
        is_settings = isinstance(hint, type) and dataclasses.is_dataclass(hint)
        if is_settings and is_ours(hint) and hint not in found:
            found.append(hint)
            for inner in (*hint.__subclasses__(), *_hashed_hints(hint).values()):
                visit(inner)

    visit(Step)
    return found


def keyed():
    """The fields that each class always hashes, and the default of each that it hashes if set."""
    entries = {}
    for kind in keyed_classes():
        names, defaults = _hashed_hints(kind).keys(), unhashed_defaults(kind)
        entries[kind.__name__] = sorted(names - defaults.keys())
        for name in names & defaults.keys():
            entries[f"{kind.__name__}.{name}"] = shallow_identity(defaults[name])
    return entries


def _hashed_hints(kind):
    hints = typing.get_type_hints(kind, include_extras=True)
    return {
        field.name: hints[field.name]
        for field in dataclasses.fields(kind)
        if HashedAs(None) not in getattr(hints[field.name], "__metadata__", ())
    }


def _add(path, entries):
    """One entry to a line, so that the additions of two branches merge."""
    entries = sorted((entries | json.loads(path.read_bytes())).items())
    lines = ",".join(f"\n  {json.dumps(name)}: {json.dumps(value)}" for name, value in entries)
    path.write_text(f"{{{lines}\n}}\n")


if __name__ == "__main__":
    _add(KEYS, keyed())
    for case in behaviour.cases():
        with tempfile.TemporaryDirectory() as folder:
            _add(behaviour.RECORD, dict([behaviour.entry(case, Path(folder))]))
