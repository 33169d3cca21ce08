"""Keys outlive new fields, and do not change by accident."""

import json
from dataclasses import dataclass, field

import pytest

from core.llm.messages import Sampling
from core.migration.names import modules_of_classes
from core.schema.settings import HashedIfSet, NotHashed, cache_identity, shallow_identity
from tests.compatibility import pins
from train.sft import FineTune


@dataclass(frozen=True, kw_only=True)
class Pace:
    rounds: int = 1
    workers: NotHashed[int] = 1


@dataclass(frozen=True, kw_only=True)
class Grown:
    pilot: int = 64
    by: HashedIfSet[str] = "pairs"
    of: HashedIfSet[dict[str, int]] = field(default_factory=dict)
    pace: HashedIfSet[Pace] = Pace()


@dataclass(frozen=True, kw_only=True)
class Mine(Grown):
    by: str = "plain"
    size: int = 3


FIRST = {"_target_": "Grown", "pilot": 64}


@pytest.mark.parametrize("key", [cache_identity, shallow_identity])
class TestAKey:
    def test_holds_a_new_field_only_when_it_differs_from_its_default(self, key):
        assert key(Grown()) == FIRST
        assert key(Grown(by="tokens", of={"a": 1})) == FIRST | {"by": "tokens", "of": {"a": 1}}

    def test_ignores_what_is_incidental_in_a_new_group_of_settings(self, key):
        assert key(Grown(pace=Pace(workers=8))) == FIRST != key(Grown(pace=Pace(rounds=2)))

    def test_holds_a_users_own_fields_and_not_those_that_we_add_to_their_base(self, key):
        assert key(Mine()) == FIRST | {"_target_": "Mine", "by": "plain", "size": 3}


def test_what_enters_keys_is_as_recorded():
    """A change makes users pay and train again, or reuses results made under another default."""
    pinned, today = json.loads(pins.KEYS.read_bytes()), pins.keyed()
    assert today.keys() - pinned.keys() == set(), "Run `python -m tests.compatibility.pins`."
    assert today == {name: pinned[name] for name in today}, "See docs/contributing.md."


def test_a_saved_class_is_found_by_its_name_alone():
    classes = [kind for kind in pins.keyed_classes() if "<locals>" not in kind.__qualname__]
    assert {Sampling, FineTune} < {*classes}
    assert all(modules_of_classes()[kind.__name__] == kind.__module__ for kind in classes)
