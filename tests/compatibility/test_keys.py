"""Keys outlive new fields and new names."""

import json
from dataclasses import dataclass, field, make_dataclass

import pytest

from core.llm.messages import Sampling
from core.schema import key_fields
from core.schema.settings import NotHashed, build, cache_identity, shallow_identity, to_config
from tests.compatibility import pins
from train.sft import FineTune

PIN = "Run `python -m tests.compatibility.pins`, and commit what it adds."
RELEASED = {"_target_": "Match", "tokens": None, "pilot": 64}


def settings(name, *fields, module="experiments.arms.arm", bases=(), **attributes):
    kind = make_dataclass(name, fields, bases=bases, namespace=attributes, frozen=True)
    kind.__module__ = module
    return kind


def later_match(*fields, name="Match", **options):
    """`experiments.arms.arm.Match`, as a later release might have it."""
    return settings(name, ("tokens", int | None, None), ("pilot", int, 64), *fields, **options)


@dataclass(frozen=True, kw_only=True)
class Pace:
    rounds: int = 1
    workers: NotHashed[int] = 1


@dataclass(frozen=True, kw_only=True)
class Renamed:
    stored_as = "Original"

    min_lr_ratio: float = field(default=0.1, metadata={"stored_as": "floor"})


@pytest.mark.parametrize("key", [cache_identity, shallow_identity])
class TestAKey:
    def test_holds_a_new_field_only_when_it_differs_from_its_default(self, key):
        kind = later_match(
            ("by", str, "pairs"), ("of", dict[str, int], field(default_factory=dict))
        )
        assert key(kind()) == RELEASED
        assert key(kind(by="tokens")) == RELEASED | {"by": "tokens"}

    def test_ignores_what_is_incidental_in_a_new_group_of_settings(self, key):
        kind = later_match(("pace", Pace, Pace()))
        assert key(kind(pace=Pace(workers=8))) == RELEASED != key(kind(pace=Pace(rounds=2)))

    def test_holds_a_users_own_fields_and_not_those_that_we_add_to_their_base(self, key):
        ours = later_match(("by", str, "pairs"), ("tone", str, "ours"))
        own = ("tone", str, "plain"), ("size", int, 3)
        theirs = settings("Mine", *own, module="mine", bases=(ours,))
        assert key(theirs()) == RELEASED | {"_target_": "Mine", "tone": "plain", "size": 3}

    def test_does_not_take_a_users_class_for_ours_of_the_same_name(self, key):
        assert key(later_match(("by", str, "x"), module="mine")()) == RELEASED | {"by": "x"}

    def test_is_kept_by_a_renamed_class_and_field_but_not_by_a_subclass(self, key):
        size = "size", int, field(default=64, metadata={"stored_as": "pilot"})
        fields = ("tokens", int | None, None), size, ("by", str, "pairs")
        kind = settings("Matching", *fields, stored_as="Match")
        assert key(kind()) == RELEASED
        assert key(settings("Sub", bases=(kind,))()) == RELEASED | {"_target_": "Sub"}


def test_renamed_settings_are_saved_under_their_old_names_and_read_under_both():
    saved = {"_target_": f"{__name__}.Original", "floor": 0.5}
    assert to_config(Renamed(min_lr_ratio=0.5)) == saved
    assert build(Renamed, saved) == build(Renamed, {"min_lr_ratio": 0.5}) != Renamed()


def test_every_keyed_class_is_listed_with_its_first_fields():
    listed, classes = json.loads(key_fields.TABLE.read_bytes()), pins.keyed_classes()
    assert {Sampling, FineTune} < {*classes}
    assert len({*map(key_fields.stored_name, classes)}) == len(classes), "Two share a name."
    assert pins.first_fields().keys() - listed.keys() == set(), PIN
    for name, fields in pins.first_fields().items():
        assert {*fields} == {*listed[name]}, f"{name} lost a field, or gained one with no default."


def test_the_default_of_a_later_field_never_changes():
    """Keys leave such a default out, so results made under the old one would be reused."""
    pinned, today = json.loads(pins.DEFAULTS.read_bytes()), pins.defaults()
    assert today.keys() - pinned.keys() == set(), PIN
    assert today == {name: pinned[name] for name in today}, "Set the new value in conf/ instead."
