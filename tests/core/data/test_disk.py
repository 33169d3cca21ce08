"""Containers that move to disk behave like those in memory."""

import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from core.data import disk
from core.data.disk import DiskDict, DiskList
from core.schema.record import Sample
from synth.runtime.seen import Deduplicator

KEYS = st.sampled_from([b"", b"1", b"\0", b"\xff"]) | st.binary(max_size=2)


@pytest.fixture(autouse=True)
def little_memory(monkeypatch):
    monkeypatch.setattr(disk, "_ENTRIES_IN_MEMORY", 3)


@given(st.lists(st.dictionaries(KEYS, st.integers(-(2**63), 2**63 - 1))), st.lists(KEYS))
def test_a_disk_dict_is_a_dict(updates, asked):
    ours, plain = DiskDict(), {}
    for entries in updates:
        ours.update(entries)
        plain.update(entries)
    assert ours.find(asked) == {key: plain[key] for key in asked if key in plain}
    assert [*map(ours.get, asked)] == [*map(plain.get, asked)]


def test_a_branch_sees_duplicates_that_went_to_disk_and_keeps_its_own_apart():
    seen = Deduplicator(Sample(id=f"\ud800{n}", instruction=f"task {n}") for n in range(10))
    branch, new = seen.branch(), Sample(id="new", instruction="new")
    assert branch.admit(Sample(id="again", instruction="Task  1")).detail == "of \ud8001"
    assert (branch.admit(new), seen.admit(new)) == (new, new)


@given(st.integers(0, 200), st.integers())
def test_a_shuffled_disk_list_has_the_order_of_random_sample(size, seed):
    shuffled = DiskList(None, (Sample(id=str(n)) for n in range(size))).draw(random.Random(seed))
    assert [int(one.id) for one in shuffled] == random.Random(seed).sample(range(size), size)
