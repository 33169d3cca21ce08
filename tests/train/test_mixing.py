from collections import Counter

import pytest

from core.config import configure
from core.errors import UserError
from core.store.store import Store
from experiments.run import Experiment
from tests.support.commands import jsonl, rows
from train.run import TrainCommand


def pairs(path, size):
    return jsonl(path, [{"instruction": f"{path.stem} {n}", "response": "x"} for n in range(size)])


def test_a_weight_is_how_often_each_pair_is_used(tmp_path):
    words = [f"data={pairs(tmp_path / 'a.jsonl', 4)}", "mix.data.weight=2.5", "scale=demo"]
    words += [f"mix.b.data={pairs(tmp_path / 'b.jsonl', 10)}", "mix.b.weight=0.3"]
    (step,) = configure(TrainCommand, *words).steps()

    def uses():
        times = Counter(row["instruction"] for row in rows(Store(tmp_path).path(step.data)))
        return sorted((text[0], count) for text, count in times.items())

    assert uses() == [("a", 2), ("a", 2), ("a", 3), ("a", 3), ("b", 1), ("b", 1), ("b", 1)]
    pairs(tmp_path / "b.jsonl", 4)  # other contents under the same name
    assert uses()[4:] == [("b", 1)]


def test_seeds_without_answers_are_not_mixed_in_and_that_is_said_before_any_work(tmp_path):
    seeds = jsonl(tmp_path / "s.jsonl", [{"instruction": "Sort."}])
    words = ["+exp=evol_instruct", "scale=demo", f"seeds={seeds}", "mix.seeds.weight=1"]
    with pytest.raises(UserError, match=r"chain\.answered=answers"):
        configure(Experiment, *words, f"out={tmp_path}/out").run()
    assert not (tmp_path / "out").exists()


def test_a_file_in_mbpps_layout_is_mixed_in_as_examples(tmp_path):
    row = {
        "text": "Add.",
        "code": "def f(a, b): return a + b",
        "test_list": ["assert f(1, 2) == 3"],
    }
    mbpp = jsonl(tmp_path / "mbpp.jsonl", [row])
    (step,) = configure(TrainCommand, f"data={mbpp}", "mix.data.weight=2", "scale=demo").steps()
    words = ["+exp=evol_instruct", "scale=demo", f"mix.more.data={mbpp}", "mix.more.weight=2"]
    arm = configure(Experiment, *words, "mix.synth.weight=0").arms[0]
    for data in (step.data, arm.training_data):
        mixed = rows(Store(tmp_path).path(data))
        assert [(one["instruction"], one["response"]) for one in mixed] == [
            ("Add.", row["code"])
        ] * 2
