"""docs/keys.md is up to date, and describes every key of the YAML files and the settings."""

import dataclasses
import inspect
import pkgutil
import re
import shutil
import typing
from collections import defaultdict

import pytest
import yaml

from core.data.importing import Reading
from core.store.steps import Output
from docs import make_keys
from eval.run import EvalCommand
from experiments.arms.arm import Arm
from experiments.arms.table import ArmOverrides
from experiments.run import Experiment
from influence.run import InfluenceCommand
from synth.analyze import AnalyzeCommand
from synth.audit import AuditCommand
from synth.clean import CleanCommand
from synth.filters import SampleFilter
from synth.run import SynthCommand
from train.run import TrainCommand

STAGES = (SynthCommand, CleanCommand, AnalyzeCommand, AuditCommand)
STAGES += (InfluenceCommand, TrainCommand, EvalCommand)
HYDRAS_OWN = ("_target_", "defaults", "hydra")
SCALES = "(paper|gpu|cpu|demo)"


@pytest.fixture
def edit(tmp_path, monkeypatch):
    """Point the generator at a copy of conf/, and return a function that edits the copy."""
    monkeypatch.setattr(make_keys, "CONF", shutil.copytree(make_keys.CONF, tmp_path / "conf"))

    def substitute(file, pattern, replacement):
        path = make_keys.CONF / file
        text, count = re.subn(pattern, replacement, path.read_text(encoding="utf-8"), count=1)
        assert count
        path.write_text(text, encoding="utf-8")

    return substitute


def defining_files():
    """Yield each defining file's group, its contents and its commented keys by name."""
    files = [("", make_keys.CONF / "config.yaml")]
    files += [(one, path) for one in make_keys.GROUPS for path in make_keys.defining_files(one)]
    for group, path in files:
        keys = {key.name: key for key in make_keys.keys_in(path, group)}
        node = yaml.safe_load(path.read_bytes())
        node.pop("_when_", None)
        yield group, node, keys


def joined(prefix, name):
    return f"{prefix}.{name}".lstrip(".")


def without_comment(node, prefix, keys):
    """Yield the keys that have no comment. One comment covers a mapping written on one line."""
    for name, value in node.items():
        key = joined(prefix, name)
        if name in HYDRAS_OWN or (key in keys and keys[key].default):
            continue
        if isinstance(value, dict) and value:
            yield from without_comment(value, key, keys)
        else:
            yield key


def uncommented_keys():
    return [k for group, node, keys in defining_files() for k in without_comment(node, group, keys)]


def classes_in(hint, key):
    """Yield each settings class that a type hint leads to, with the key at which it stands."""
    if typing.get_origin(hint) is dict:
        yield from classes_in(typing.get_args(hint)[1], f"{key}.NAME")
    elif not dataclasses.is_dataclass(hint):
        for option in typing.get_args(hint):
            yield from classes_in(option, key)
    # A base class is reached through a `_target_`. An `Output` is a file that a step makes.
    elif hint not in (Output, SampleFilter) and not inspect.isabstract(hint):
        yield hint, key
        hints = typing.get_type_hints(hint)
        for field in dataclasses.fields(hint):
            yield from classes_in(hints[field.name], f"{key}.{field.name}")


def targets_in(node, key):
    """Yield each class that a `_target_` names, with the key at which it stands."""
    if isinstance(node, dict):
        if "_target_" in node:
            yield pkgutil.resolve_name(node["_target_"]), key
        for name, value in node.items():
            yield from targets_in(value, joined(key, name))


def is_among(key, names):
    patterns = (re.escape(name).replace("SCALE", SCALES) for name in names)
    return any(re.fullmatch(re.sub("[A-Z]+", r"\\w+", pattern), key) for pattern in patterns)


def unlisted_fields():
    """Return the settable fields that the page lacks.

    A class that stands at several keys, such as `train` and `influence.train`, need be described
    at only one. A class that a file chooses with `_target_` must be described in such a file.
    """
    listed = set(re.findall(r"^\| `([\w.]+)` \|.* \| .* \|$", make_keys.page(), re.M))
    roots = [("read", Reading), ("arms.NAME", ArmOverrides)]
    for command in (*STAGES, Arm, Experiment):
        hints = typing.get_type_hints(command)
        settable = (
            {*Experiment.keys()} - {"arms"} if command in (Arm, Experiment) else command.keys()
        )
        roots += [(key, hints[key]) for key in settable if key in hints]

    places = defaultdict(list)  # for each class: its keys, each with the names to look among
    for group, node, keys in defining_files():
        for kind, key in targets_in(node, group):
            places[kind].append((key, listed & keys.keys()))
            hints = typing.get_type_hints(kind)
            roots += [(f"{key}.{one.name}", hints[one.name]) for one in dataclasses.fields(kind)]
    chosen = set(places)
    for root, hint in roots:
        for kind, key in classes_in(hint, root):
            if kind not in chosen:
                places[kind].append((key, listed))

    def is_listed(key, names):
        # A key that only holds others, such as `eval`, is listed through those.
        return is_among(key, names) or any(name.startswith(f"{key}.") for name in names)

    missing = {key for key, _ in roots if "." not in key and not is_listed(key, listed)}
    return missing | {
        f"{kind.__name__}.{field.name}"
        for kind, own in places.items()
        for field in dataclasses.fields(kind)
        if not any(is_listed(f"{key}.{field.name}", names) for key, names in own)
    }


def test_the_page_is_up_to_date():
    is_current = make_keys.PAGE.read_text(encoding="utf-8") == make_keys.page()
    assert is_current, "Run `python docs/make_keys.py`."


def test_every_key_of_a_defining_file_has_a_comment():
    assert uncommented_keys() == []


def test_every_field_that_a_user_can_set_is_on_the_page():
    assert unlisted_fields() == set()


def test_every_choice_begins_with_a_sentence_that_says_what_it_is():
    files = [path for one in make_keys.GROUPS for path in make_keys.CONF.glob(f"{one}/*.yaml")]
    assert [path for path in files if not make_keys.summary_of(path).endswith(".")] == []


def test_a_changed_default_makes_the_page_stale(edit):
    edit("train/sft.yaml", "epochs: 3.0", "epochs: 4.5")
    assert "| `train.epochs` | `4.5` |" in make_keys.page()
    assert make_keys.PAGE.read_text(encoding="utf-8") != make_keys.page()


@pytest.mark.parametrize(
    ("file", "line", "key"),
    [
        ("config.yaml", "    memory_gb:", "eval.limits.memory_gb"),
        ("synth/fusion.yaml", "prompts:", "synth.prompts"),
    ],
)
def test_a_key_that_loses_its_comment_is_found(edit, file, line, key):
    edit(file, rf"\n( *# .*\n)+(?={line})", "\n")
    assert uncommented_keys() == [key]


@pytest.mark.parametrize(
    ("file", "line", "field"),
    [
        ("config.yaml", "repeats:", "repeats"),
        ("config.yaml", "#: table.plot:", "Table.plot"),
        ("config.yaml", "#: arms.NAME.against:", "ArmOverrides.against"),
        ("config.yaml", "#: synth.ROLE.top_p:", "Sampling.top_p"),
        ("synth/genetic.yaml", "children:", "GeneticInstruct.children"),  # Others have one too.
        ("benchmark/evalplus.yaml", "#: optional:", "Suite.optional"),
    ],
)
def test_a_field_that_no_file_describes_is_found(edit, file, line, field):
    edit(file, rf"\n{line}.*", "\n")
    assert unlisted_fields() == {field}


def test_text_is_escaped_for_a_markdown_table():
    assert make_keys.escaped("a_b <c> | `d_e|f`") == r"a\_b \<c\> \| `d_e\|f`"
