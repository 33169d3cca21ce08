"""Nodes lie on the unit circle, where 60, 90, 120 and 180 degrees are 10, 20, 30 and 40 apart."""

from dataclasses import replace

import faiss
import numpy as np
import pytest

from core.data.disk import DiskVectors
from core.errors import Stopped, UserError
from core.models.embedding.neighbours import nearest
from experiments.demo.embedder import HashingEmbedder
from synth.methods import tree_of_evolution
from synth.methods.tree_of_evolution import TreeOfEvolution
from synth.methods.trees import Node, Rules, collect, threshold_for
from tests.support.commands import rows
from tests.support.teachers import Says, on_circle, synthesize

TREES = TreeOfEvolution(trees=6, embedder=HashingEmbedder())


def grown(*rows):
    """One round's nodes and vectors, from rows of (name, degrees, score, the parent's quality).

    A node is numbered by its name in hexadecimal, and its tree is the first letter.
    """
    nodes = [Node(int(name, 16), ord(name[0]), score, parent) for name, _, score, parent in rows]
    vectors = DiskVectors()
    for _, degrees, _, _ in rows:
        vectors.extend(on_circle(degrees))
    return nodes, vectors


def names(nodes):
    return [f"{one.number:x}" for one in nodes]


@pytest.mark.parametrize(("distance", "scale"), [("squared_l2", 1), ("cosine", 0.5)])
def test_diversity_is_the_distance_to_the_nearest_champion_of_another_tree(distance, scale):
    round_ = grown(
        ("a1", 0, 5, None),  # a's champion; b's is 90 degrees away
        ("a2", 150, 4, None),  # 60 from b's; b2 is nearer, but no champion
        ("b1", 90, 7, None),  # b's champion; 90 from a's
        ("b2", 120, 2, None),  # 120 from a's; its own champion does not count
    )
    nodes = Rules(distance).with_diversity(*round_)
    assert [one.diversity for one in nodes] == pytest.approx([scale * d for d in (20, 10, 20, 30)])
    assert [one.quality - one.diversity for one in nodes] == pytest.approx([5, 4, 7, 2])


def test_the_best_three_quarters_go_on_if_they_beat_their_parents():
    qualities = {
        "a1": (12, 9),
        "a2": (11, 11),
        "a3": (7, 3),
        "b1": (10, 13),
        "b2": (9, 8),
        "c1": (8, 1),
        "c2": (6, 1),
        "c3": (5, 1),
    }
    round_, _ = grown(*((name, 0, own, parent) for name, (own, parent) in qualities.items()))
    # The beam of six cuts c2 and c3. Of the rest, b1 is below its parent and a2 level with it.
    assert names(Rules().survivors(round_, 0.75)) == ["a1", "b2", "c1", "a3"]
    assert names(Rules(beats="at_least").survivors(round_, 0.75)) == ["a1", "a2", "b2", "c1", "a3"]


FAMILIES = [
    *Rules().families(*grown(("a5", 0, 3, None))),  # an earlier round
    *Rules().families(
        *grown(
            ("a1", 0, 10, 5),
            ("a2", 30, 9, 5),  # 2.7 from a1
            ("a3", 60, 8, 5),  # 10 from a1; near a2, which was not kept
            ("a4", 180, 6, 7),  # far from all, but below its parent
            ("b1", 0, 2, 1),  # another tree
        )
    ),
]


def test_collection_keeps_the_best_that_lie_apart_within_a_tree_and_round():
    assert names(collect(FAMILIES, 6.0)) == ["a1", "a3", "a5", "b1"]
    assert names(collect(FAMILIES, 2.0)) == ["a1", "a2", "a3", "a5", "b1"]


@pytest.mark.parametrize(("size", "threshold"), [(4, 10), (5, 20 * (1 - 3**0.5 / 2)), (6, 0)])
def test_a_target_gives_the_highest_threshold_that_reaches_it(size, threshold):
    assert threshold_for(FAMILIES, size) == pytest.approx(threshold, abs=1e-3)


@pytest.mark.parametrize(("target", "distance"), [(20, "cosine"), (None, "squared_l2")])
def test_the_automatic_distance_is_the_cosine_only_with_a_target(tmp_path, target, distance):
    automatic, named = (
        rows(synthesize(tmp_path, replace(TREES, target=target, distance=d)).folder / "data.jsonl")
        for d in ("auto", distance)
    )
    assert automatic == named


def test_searching_in_blocks_changes_no_distance():
    points = np.random.default_rng(0).normal(size=(2 * 4096 + 3, 256)).astype(np.float32)
    distances, found = nearest(points[:300], points, 2)
    whole = faiss.knn(points, points[:300], 2)
    assert (distances == np.maximum(whole[0], 0)).all() and (found == whole[1]).all()


def test_the_inverted_index_finds_what_brute_force_does():
    draws = np.random.default_rng(0)
    points = (draws.normal(size=(60, 1, 16)) + 0.3 * draws.normal(size=(60, 70, 16))).reshape(
        -1, 16
    )
    points = (points / np.linalg.norm(points, axis=1, keepdims=True)).astype(np.float32)
    brute = np.square(points[:200, None] - points).sum(axis=-1).argsort(axis=1)[:, :2]
    assert (nearest(points, points[:200], 2)[1] == brute).all()
    assert (nearest(points, points[:200], 2, exact_up_to=100)[1] == brute).mean() > 0.99


def test_trees_grow_by_the_rules_and_parents_scores_are_in_the_prompt(tmp_path):
    teacher = Says(error_rate=0)
    folder = synthesize(tmp_path, TREES, teacher=teacher).folder
    nodes = {
        row["id"]: row for name in ("data", "dropped") for row in rows(folder / f"{name}.jsonl")
    }
    assert sum(row["generation"] == 1 for row in nodes.values()) == 6 * 3
    parents = [nodes[row["parents"][0]] for row in nodes.values() if row["generation"] == 2]
    assert len(parents) == 14 * 3  # three quarters of 18, rounded up
    prompts = "".join(request.messages[-1]["content"] for request in teacher.asked)
    for parent in parents:
        shown = "Challenge: {challenge:g}. Diversity: {diversity:.1f}.".format(**parent["scores"])
        assert f"{parent['instruction']}\n</task>\n{shown}" in prompts
    later = [pair for pair in rows(folder / "data.jsonl") if pair["generation"] > 1]
    assert {pair["generation"] for pair in later} == {2, 3}
    assert all(p["scores"]["quality"] > nodes[p["parents"][0]]["scores"]["quality"] for p in later)


def test_embedding_children_as_they_come_changes_no_byte(tmp_path, monkeypatch):
    at_the_end = synthesize(tmp_path / "end", TREES).folder
    monkeypatch.setattr(tree_of_evolution, "EMBEDDED_AT_ONCE", 5)
    early = synthesize(tmp_path / "early", TREES, teacher=Says(concurrency=1)).folder
    assert len(list(tmp_path.glob("early/**/*.npy"))) > 2 * TREES.rounds
    for name in ("data.jsonl", "dropped.jsonl"):
        assert (early / name).read_bytes() == (at_the_end / name).read_bytes()


def test_a_new_threshold_grows_nothing_again(tmp_path, monkeypatch):
    teacher = Says()
    strict = synthesize(tmp_path, replace(TREES, threshold=12), teacher=teacher).summary
    teacher.asked.clear()
    monkeypatch.setattr(HashingEmbedder, "compute", None)
    loose = synthesize(tmp_path, replace(TREES, threshold=1), teacher=teacher).summary
    assert loose["kept"] > strict["kept"] and loose["nodes"] == strict["nodes"]
    assert {"Reply with the code" in r.messages[-1]["content"] for r in teacher.asked} == {True}


def test_more_trees_grow_for_a_target_until_the_seeds_run_out(tmp_path):
    made = synthesize(tmp_path, replace(TREES, trees=2, target=90)).summary
    assert made["kept"] == 90 and made["trees"] > 2
    teacher, seeds = Says(), [{"content": "x = 1"}, {"content": "y = 2"}]
    with pytest.raises(UserError, match="at most 78 examples"):
        synthesize(tmp_path, replace(TREES, target=79), seeds, teacher)
    assert not teacher.asked
    with pytest.raises(Stopped, match="seeds ran out"):
        synthesize(tmp_path, replace(TREES, target=78), seeds)


@pytest.mark.parametrize(
    ("prompt", "task", "reason"),
    [
        ("List its concepts", "Explain what the given code snippet does.", "uses the snippet"),
        ("List its concepts", "Speed up total = sum(prices) please.", "uses the snippet"),
        ("beats both", "Solve the previous task, but faster.", "mentions its parent"),
    ],
)
def test_a_question_must_stand_alone(tmp_path, prompt, task, reason):
    teacher = Says(
        error_rate=0, rule=lambda asked: f"<task>{task}</task>" if prompt in asked else None
    )
    made = synthesize(tmp_path, TREES, [{"content": "total = sum(prices)"}], teacher).summary
    assert made["dropped"][f"instructor: {reason}"] >= 3


def test_the_floor_on_acceptance_weighs_failed_children_against_those_that_grew(tmp_path):
    forest = replace(TREES, trees=150, rounds=1)
    made = synthesize(tmp_path, forest, teacher=Says(error_rate=0.4)).summary
    assert made["dropped"]["instructor: no task"] + made["dropped"]["judge: no score"] > 200
    with pytest.raises(Stopped, match="Only 0 of the last 200"):
        synthesize(tmp_path, forest, teacher=Says(text="No."))
