"""The bootstrap's own steps, on made-up pairs."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from core.config import configure
from core.data.reading.layouts import read_samples
from core.errors import UserError
from core.schema.record import Sample
from core.store.store import Store
from experiments.arms.scoder.candidates import Best, Gather
from experiments.arms.scoder.fitting import FitWeights, Outcome, Trial, ridge
from experiments.arms.scoder.sft_data import BuildSFTData
from experiments.run import Experiment
from synth.methods.aspects import ASPECTS, read_weights
from synth.methods.categories import CATEGORIES
from synth.methods.scoder import SCoder
from tests.support.commands import jsonl, rows
from tests.support.teachers import Says, synthesize


def rated(number, marks, parent="p"):
    scores = dict(zip(ASPECTS, map(float, marks), strict=True))
    return Sample(id=str(number), instruction="Do.", response="x", parents=(parent,), scores=scores)


def stored(path, samples):
    return jsonl(path, [sample.row() for sample in samples])


def test_ridge_recovers_known_weights_from_data_sets_and_verdicts(tmp_path):
    draws, tasks = np.random.default_rng(0), 1000
    true = np.array([4, 0, 2, 0, 5, -1, 1, 0, -2, 1]) / 100
    outcomes = []
    for run in range(20):
        marks = draws.integers(1, 9, 10) + draws.integers(-1, 2, (4, 10))
        passing = round(tasks * marks.mean(axis=0) @ true)
        verdicts = [
            {"benchmark": "b", "task_id": n, "passed": True, "passed_plus": n < passing}
            for n in range(tasks)
        ]
        data = stored(tmp_path / f"data{run}.jsonl", map(rated, range(4), marks))
        outcomes.append(Outcome(data=data, verdicts=(jsonl(tmp_path / f"{run}.jsonl", verdicts),)))
    file = Store(tmp_path).path(FitWeights(outcomes=tuple(outcomes)).output("weights.json"))
    assert list(read_weights(str(file)).values()) == pytest.approx(true, abs=2e-4)


def test_the_penalty_and_its_error_are_those_of_leaving_each_run_out_in_turn():
    draws = np.random.default_rng(1)
    marks = draws.uniform(3, 8, (14, 10))
    scores = marks[:, 4] / 20 + draws.normal(0, 0.05, 14)

    def solved(x, y, penalty):
        return np.linalg.solve(x.T @ x + penalty * np.eye(10), x.T @ y)

    def left_out(predict):
        misses = [
            scores[n] - predict(np.delete(marks, n, 0), np.delete(scores, n), marks[n])
            for n in range(14)
        ]
        return np.sqrt(np.mean(np.square(misses)))

    def error(penalty):
        return left_out(lambda x, y, own: own @ solved(x, y, penalty))

    found = ridge(marks, scores)
    penalty = found["penalty"]
    assert list(found["weights"].values()) == pytest.approx(solved(marks, scores, penalty))
    assert found["error"] == pytest.approx(error(penalty))
    assert found["error"] < min(error(penalty * 3), error(penalty / 3))
    assert found["error_of_a_constant"] == pytest.approx(left_out(lambda x, y, own: y.mean()))


def test_students_that_all_score_alike_give_no_weights():
    assert ridge(np.eye(10), np.full(10, 0.25))["weights"] is None


def test_trials_differ_in_their_marks_far_more_than_random_draws_would(tmp_path):
    marks = np.random.default_rng(0).integers(0, 10, (1000, 10))
    data, store = stored(tmp_path / "pool.jsonl", map(rated, range(1000), marks)), Store(tmp_path)
    means = []
    for number in range(8):
        chosen = rows(store.path(Trial(data=data, size=200, number=number).output("data.jsonl")))
        assert len(chosen) == 200
        means.append(marks[[int(row["id"]) for row in chosen]].mean(axis=0))
    assert np.std(means, axis=0).mean() > 4 * marks.std() / 200**0.5
    with pytest.raises(UserError, match="to 500 or less"):
        store.run(Trial(data=data, size=1000, number=0))


def dealt(tmp_path, teacher, rounds, final):
    """A category's own description stands for its snippets. Web has two, and the others 20."""
    pool = [
        {"id": f"{name}/{n}", "content": f"{text}\n{n}"}
        for name, text in CATEGORIES.items()
        for n in range(2 if name == "web" else 20)
    ]
    words = ["+exp=scoder", "scale=demo", f"seeds={jsonl(tmp_path / 'pool.jsonl', pool)}"]
    words += [f"bootstrap.teacher_set={teacher}", f"bootstrap.rounds={list(rounds)}"]
    words += ["bootstrap.select=null", f"synth.target={final // 2}"]
    snippet_sets, store = configure(Experiment, *words).arms[0].loop.snippet_sets, Store(tmp_path)
    return {
        taken.label.replace(" ", "-") or "final": [
            row["id"] for row in rows(store.path(taken.output("data.jsonl")))
        ]
        for taken in snippet_sets
    }


def test_the_teacher_gets_each_category_alike_and_no_snippet_is_dealt_twice(tmp_path):
    snippet_sets = dealt(tmp_path, teacher=47, rounds=(30, 40), final=50)
    sizes = {name: len(taken) for name, taken in snippet_sets.items()}
    assert sizes == {"round-0": 47, "round-1": 30, "round-2": 40, "final": 50}
    categories = Counter(id_.partition("/")[0] for id_ in snippet_sets["round-0"])
    assert categories == dict.fromkeys(CATEGORIES, 5) | {"web": 2}
    assert len({id_ for taken in snippet_sets.values() for id_ in taken}) == 167


def test_another_schedule_changes_only_its_own_rounds(tmp_path):
    one = dealt(tmp_path, teacher=20, rounds=(30,), final=50)
    other = dealt(tmp_path, teacher=20, rounds=(30, 200), final=50)
    assert len(other.pop("round-2")) == 200 and other == one


def test_only_a_snippets_own_twins_are_gathered_into_one(tmp_path):
    first = [rated(1, [0] * 10), rated(2, [0] * 10, parent="q")]
    second = [rated(3, [0] * 10), replace(rated(4, [0] * 10), response="y")]
    parts = stored(tmp_path / "a.jsonl", first), stored(tmp_path / "b.jsonl", second)
    folder = Store(tmp_path).run(Gather(parts=parts)).folder
    assert [row["id"] for row in rows(folder / "data.jsonl")] == ["1", "2", "4"]
    assert [(row["id"], row["detail"]) for row in rows(folder / "dropped.jsonl")] == [("3", "of 1")]


def test_each_snippet_keeps_its_best_wherever_that_stands_in_the_file(tmp_path):
    marks = {"p": [3, 8, 5], "q": [7, 1, 6]}
    pairs = [rated(f"{p}{n}", [marks[p][n]] * 10, p) for n in range(3) for p in marks]
    folder = Store(tmp_path).run(Best(data=stored(tmp_path / "a.jsonl", pairs), rank="mean")).folder
    kept = {row["id"]: row["scores"]["quality"] for row in rows(folder / "data.jsonl")}
    assert kept == pytest.approx({"q0": 7, "p1": 8})
    assert len(rows(folder / "dropped.jsonl")) == 4


def test_a_round_with_nothing_left_says_where_the_replies_are(tmp_path):
    empty = jsonl(tmp_path / "empty.jsonl", [])
    for step in (Gather(parts=(empty,)), Best(data=empty, rank="mean")):
        with pytest.raises(UserError, match=r"dropped\.jsonl"):
            Store(tmp_path).run(step)


@pytest.mark.parametrize("role", ["synthesizer", "scorer"])
def test_a_lesson_is_the_prompt_that_the_tuned_model_gets_and_the_teachers_reply(tmp_path, role):
    problem = "<task>\nAdd {{ two }} numbers up.\n</task>\nSo:\n```python\npass\n```"
    review = "Good.\n" + "\n".join(f"{name}: 4" for name in ASPECTS)
    cast = {"synthesizer": Says(text=problem), "scorer": Says(text=review)}
    method = SCoder(samples=1, rank="mean", tuned=("synthesizer", "scorer"))
    made = synthesize(tmp_path, method, [{"content": "x = '```'"}], teachers=cast)
    sft_data = BuildSFTData(data=str(made.folder / "data.jsonl"), role=role, component=method)
    (example,) = read_samples(Store(tmp_path).path(sft_data.output("data.jsonl")))
    reply = {"role": "assistant", "content": cast[role].text}
    assert example.conversation() == (*cast[role].asked[0].messages, reply)
