"""An arm that 520cfed or d9c4193 matched by tokens gets the sizes that its pilot gave it."""

import json

import pytest

from core.migration.matching import upgrade_matching

TEACHER, METHOD = {"model": "m"}, {"_target_": "Fusion", "target": 8, "temperature": 1}
AGREEMENT = {"agreement": {"_target_": "synth.filters.agreement.Agreement", "solutions": 8}}
SIZED = {"sized_by": {"tokens": 10_000}}


def arm(**changes):
    match = {"tokens": 10_000, "pilot": 8, "top_up": False} | changes.pop("match", {})
    usual = {"label": "a", "seed": 0, "seeds": None, "synth": METHOD | {"target": 500}}
    return usual | {"teacher": TEACHER, "teachers": {}, "clean": {}, "match": match} | changes


@pytest.fixture
def stored(tmp_path):
    def step(name, pairs, tokens, summary=None, **settings):
        (folder := tmp_path / name).mkdir()
        (folder / "spent.json").write_text(json.dumps({"pairs": pairs, "tokens": tokens}))
        usual = {"label": "a, pilot", "seed": 0, "method": METHOD, "sized_by": None}
        return folder, {
            "step": name.partition("-")[0],
            "settings": usual | {"role_models": {"teachers": {"coder": TEACHER}}} | settings,
            "summary": {"kept": pairs} | (summary or {}),
        }

    return step


def sizes(arms, steps):
    """The targets of each arm's rounds, or None for an arm that is left as it is."""
    upgraded = upgrade_matching(arms, steps)
    assert upgrade_matching(upgraded, steps) == upgraded
    return [
        None if new == old else [*new["synth"]["grow_from"], new["synth"]["target"]]
        for old, new in zip(arms, upgraded, strict=True)
    ]


def test_each_arm_goes_by_its_own_pilot(stored):
    steps = [stored("synthesize-1", 8, 800), stored("synthesize-2", 8, 1600, seed=1)]
    sharing = [arm(), arm(seed=1), arm(label="same data")]
    without_a_pilot = [
        arm(label="other seeds", seeds="own.jsonl"),
        arm(teachers={"coder": {"model": "n"}}),
        arm(synth=METHOD | {"temperature": 0}),
        arm(match={"tokens": None}),
    ]
    assert sizes(sharing + without_a_pilot, steps) == [[115], [58], [115], None, None, None, None]


def test_a_top_up_has_the_size_that_it_reached_or_would_have(stored):
    steps = [stored("synthesize-1", 8, 800), stored("synthesize-2", 115, 5750, **SIZED)]
    arms = [arm(match={"top_up": True}), arm()]
    assert sizes(arms, steps) == [[115, 213], [115]]  # 85 of 200 were missing.
    steps.append(stored("synthesize-3", 130, 6500, {"grown_from": 115}, **SIZED))
    assert sizes(arms, steps) == [[115, 130], [115]]


def test_the_cleaning_counts_where_it_did(stored):
    steps, arms = [stored("synthesize-1", 8, 800)], [arm(clean=AGREEMENT), arm()]
    assert sizes(arms, steps) == [None, [115]]
    data = "elsewhere/synthesize-1/data.jsonl"
    steps.append(stored("clean-1", 6, 2400, counts_tokens=True, data=data, filters=AGREEMENT))
    assert sizes(arms, steps) == [[29], [115]]
    matches = [one["match"] for one in upgrade_matching(arms, steps)]
    assert [(one["pilot"], one["cleaning"]) for one in matches] == [(None, True), (None, False)]
