"""The built-in benchmark's data, checked by running it."""

from collections import Counter

import pytest

from core.config import configure
from core.data.reading.layouts import read_samples
from core.errors import UserError
from core.store.store import Store
from eval.benchmarks import Suite
from eval.benchmarks.basics import Basics
from eval.benchmarks.evalplus import HumanEval, Mbpp
from eval.steps.runner import ProgramRunner, RunnerConfig
from synth import seeds
from synth.clean import CleanCommand
from tests.support.benchmarks import functions
from tests.support.commands import jsonl, rows

TASKS = Basics().tasks()


def statuses(programs, workspace):
    with ProgramRunner(Basics(), RunnerConfig(), workspace) as runner:
        return Counter(one.status for one in runner.verdicts(list(programs.items())))


def test_the_tasks_are_the_released_ones_and_each_has_a_function_of_its_own():
    assert Basics().edition()["sha256"].startswith("0117daa1cf1c")
    assert len({task["entry_point"] for task in TASKS.values()}) == len(TASKS) == 300


@pytest.mark.slow
def test_each_reference_meets_its_written_tests_and_each_wrong_program_answers_wrongly(workspace):
    """The scorer's expected outputs come from the reference, so the asserts check that too."""
    asserting = {id_: task["canonical_solution"] + task["assertion"] for id_, task in TASKS.items()}
    assert statuses(asserting, workspace) == {"pass": 300}
    wrong = {id_: task["wrong"] for id_, task in TASKS.items()}
    assert statuses(wrong, workspace) == {"wrong_answer": 300}


def contaminated(pairs, benchmark, tmp_path):
    words = [f"data={jsonl(tmp_path / 'pairs.jsonl', pairs)}", f"benchmark={benchmark}"]
    cleaned = Store(tmp_path).run(*configure(CleanCommand, "scale=cpu", *words).steps())
    return [
        row for row in rows(cleaned.folder / "dropped.jsonl") if row["reason"] == "contaminated"
    ]


def test_no_seed_is_one_of_its_tasks_though_a_planted_one_is_found(tmp_path):
    texts = [
        seed.instruction for file in (seeds.BUILT_IN, seeds.SHORT) for seed in read_samples(file)
    ]
    planted = TASKS["Basics/7"]["instruction"]
    found = contaminated([{"instruction": text} for text in (*texts, planted)], "basics", tmp_path)
    assert [row["instruction"] for row in found] == [planted]
    names = [f"{task['entry_point']}(" for task in TASKS.values()]
    assert not [name for name in names for text in texts if f" {name}" in text.replace("`", " ")]


@pytest.mark.slow
def test_it_shares_no_task_with_humaneval_or_mbpp(benchmarks, tmp_path):
    pairs = [
        {"instruction": task["instruction"], "response": task["canonical_solution"]}
        for task in TASKS.values()
    ]
    assert contaminated(pairs, "evalplus", tmp_path) == []


def test_tests_that_are_not_plain_calls_are_refused_by_name(tmp_path):
    task = {"task_id": "T/1", "text": "a", "reference": "b", "wrong": "c", "tests": ["assert f(x)"]}
    with pytest.raises(UserError, match="tests of T/1"):
        Basics(file=jsonl(tmp_path / "tasks.jsonl", [task])).tasks()


def test_an_optional_benchmark_that_cannot_be_had_is_named_and_left_out(tmp_path):
    members = {"mine": functions(tmp_path), "mbpp": Mbpp(), "needed": HumanEval()}
    kept = Suite(members=members, optional=("mine", "mbpp")).benchmarks()
    assert kept == (members["mine"], members["needed"])
    data = jsonl(tmp_path / "pairs.jsonl", [{"instruction": "a"}])
    with pytest.raises(UserError, match="humaneval is neither scored nor kept out"):
        configure(CleanCommand, "scale=cpu", f"data={data}", f"out={tmp_path}").checked_store()
