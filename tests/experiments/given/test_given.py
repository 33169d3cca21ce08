"""Experiments on given data: their graphs, their refusals, and what each arm is trained on."""

import re
from pathlib import Path
from random import Random

import pytest

from core.config import configure
from core.data.reading.layouts import read_samples
from core.errors import UserError
from core.models.chat import ChatFormat
from core.schema.record import Sample
from core.schema.settings import build, to_config
from core.store.steps import upstream
from core.store.store import Store
from experiments.demo.world import code_of, fenced, random_chain, task_of
from experiments.given.datasets import named_datasets
from experiments.given.spoiling import COPIES, Spoil
from experiments.run import Experiment
from synth.steps.cleaning import Clean
from tests.support.commands import jsonl, rows
from train.settings import Student

LONG = {"instruction": "Say much.", "response": "def f(x):\n" + "    x += 1\n" * 200}
COMPARE = ["+exp=compare_data", "datasets=[a.jsonl,b.jsonl]", "repeats=1"]
CALIBRATE = ["+exp=calibration", "data=a.jsonl", "repeats=1"]


def pairs(count, length):
    """Longer than any task of the demo's benchmark, so that cleaning keeps them all."""
    chains = [random_chain(Random(number), length) for number in range(count)]
    return [{"instruction": task_of(one), "response": fenced(code_of(one))} for one in chains]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    """Of a, 30 pairs can be trained on. Of b, 10 longer ones can."""
    monkeypatch.chdir(tmp_path)
    jsonl("a.jsonl", pairs(30, 6))
    unanswered = {"instruction": pairs(1, 12)[0]["instruction"]}
    jsonl("b.jsonl", [unanswered, *pairs(10, 12), *pairs(2, 12), LONG])
    jsonl("questions.jsonl", [{"question": "Why?", "reply": "Because."}])


@pytest.fixture
def experiment(tiny_model):
    settings = ["scale=demo", f"student.model={tiny_model}", "train.max_length=400"]
    return lambda *words: configure(Experiment, *settings, "wandb.mode=disabled", *words)


def trained_on(command):
    store = Store("store")
    return [rows(store.path(arm.training.data)) for arm in command.arms]


def column(table, name):
    return [row[name] for row in table]


@pytest.mark.parametrize(
    ("sources", "names"),
    [
        (["x/a.jsonl.gz", "org/Evol-v1.5"], ["a", "Evol-v1.5"]),
        (["a.jsonl", "a.csv"], ["a-jsonl", "a-csv"]),
        (["v1/out/data.jsonl", "v2/out/Data.jsonl"], ["v1-data", "v2-Data"]),
        (["base.jsonl", "a.jsonl"], ["base-jsonl", "a"]),
        (["org/base"], ["org-base"]),
        (["a.jsonl", "a.jsonl", "a-1.jsonl"], ["a-2", "a-3", "a-1"]),
        ("[~/données.jsonl, 'b.jsonl']", ["données", "b"]),
        ({"old": "a.jsonl", "new": "x/a.jsonl"}, ["old", "new"]),
    ],
)
def test_arms_get_distinct_names_from_their_files(sources, names):
    assert list(named_datasets(sources, reserved=["base"])) == names


@pytest.mark.slow
@pytest.mark.parametrize("words", [COMPARE, CALIBRATE, ["+exp=tree_of_evolution", "data=a.jsonl"]])
def test_given_data_needs_no_teacher_and_survives_the_way_to_a_cluster(words, monkeypatch):
    student = configure(Experiment, *words, "scale=cpu").arms[0].student.model
    monkeypatch.setattr(
        "core.models.hub.why_unavailable", lambda name: None if name == student else "no"
    )
    command = configure(Experiment, *words)
    assert command.scale == "cpu" and set(command.models()) == {student}
    assert "synthesize" not in [step.name for step in upstream(command.steps())]
    assert build(Experiment, to_config(command)).steps() == command.steps()


def test_one_arm_of_a_table_may_have_given_data(experiment):
    command = experiment("+exp=genetic_ablation", "arms.mine={set:['data=a.jsonl']}")
    assert [arm.synthesizes for arm in command.arms] == [True, True, True, False]


def test_a_part_of_a_mixture_goes_straight_into_cleaning_as_stored_steps_expect(experiment):
    (arm,) = experiment("+exp=evol_instruct", "mix.synth.data=a.jsonl").arms
    assert isinstance(arm.training.data.step, Clean) and arm.training.data.step.data == "a.jsonl"


@pytest.mark.parametrize("key", ["data", "mix.synth.data"])
def test_given_data_is_selected_from(experiment, key):
    words = ["+exp=evol_instruct", f"{key}=a.jsonl", "select.by=random", "select.top=7"]
    assert [len(table) for table in trained_on(experiment(*words))] == [7]


@pytest.mark.slow
def test_sets_are_cut_to_the_pairs_that_the_smallest_can_train_on(experiment):
    a, b, other_a, other_b = trained_on(experiment(*COMPARE, "repeats=2"))
    assert column(b, "response") == column(pairs(10, 12), "response") and other_b == b
    assert len(a) == len(other_a) == 10 and a != other_a
    assert trained_on(experiment(*COMPARE, "only=a")) == [a]
    assert [len(table) for table in trained_on(experiment(*COMPARE, "match.by=none"))] == [30, 11]


def test_sets_are_cut_to_equal_tokens_within_a_pair(experiment, tiny_model):
    chat, store = ChatFormat(tiny_model), Store("store")
    a, b = (
        [len(chat.labelled(p.conversation())[0]) for p in read_samples(store.path(arm.final_data))]
        for arm in experiment(*COMPARE, "match.by=training_tokens").arms
    )
    assert len(a) > len(b) == 10 and 0 <= sum(b) - sum(a) < max(a)


def test_read_names_the_fields_of_every_set(experiment):
    words = ["+exp=compare_data", "datasets=[a.jsonl,questions.jsonl]", "read.response=reply"]
    words += ["repeats=1"]
    command = experiment(*words)
    command.check()
    a, questions = trained_on(command)
    assert len(a) == 1 and column(questions, "response") == ["Because."]


def test_mbpp_is_read_as_it_is(experiment):
    jsonl("mbpp.jsonl", [{"text": "Add.", "code": "a + b", "test_list": ["assert True"]}])
    ((row,),) = trained_on(experiment("+exp=evol_instruct", "data=mbpp.jsonl"))
    assert (row["instruction"], row["response"]) == ("Add.", "a + b")
    assert next(read_samples("mbpp.jsonl")).snippet == "a + b"  # as a seed


def test_a_plan_counts_the_pairs_that_are_left_after_the_cut(experiment):
    def hours(*words):
        steps = experiment(*COMPARE, "plan=true", *words).run()["steps"]
        return [step["hours"] for step in steps if step["step"] == "train"]

    a, b = hours("match.by=none")
    assert a > b and hours() == [b, b]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("+exp=compare_data", "No data sets are named"),
        ("+exp=compare_data datasets=[]", "No data sets are named"),
        ("+exp=compare_data datasets=[[a.jsonl]]", "not a list of files"),
        ("+exp=compare_data datasets=[a.jsonl,c.jsonl]", "There is no file c.jsonl"),
        ("+exp=compare_data datasets=[a.jsonl,questions.jsonl]", "fields are: question, reply"),
        ("+exp=calibration data=questions.jsonl read.skip_broken=true", "no pair with a response"),
        ("+exp=compare_data datasets=[a.jsonl] data=b.jsonl", "data= can do nothing"),
        ("+exp=compare_data datasets=[a.jsonl] spoil=bugs", "spoil is for one data set"),
        ("+exp=compare_data datasets=[a.jsonl] preview=2", "no arm here synthesizes"),
        ("+exp=hybrid datasets=[a.jsonl]", "hybrid has arms of its own"),
        ("+exp=calibration", "Add data=FILE"),
        ("+exp=evol_instruct data=", "data= names no file"),
        ("+exp=evol_instruct match.by=pairs", "there are none"),
        ("+exp=evol_instruct mix.synth.data=a.jsonl match.tokens=9", "given data has no teacher"),
        ("+exp=evol_instruct data=a.jsonl synth.target=5", "synth.target has no effect"),
        ("+exp=evol_instruct data=a.jsonl match.pilot=9", "no arm synthesizes"),
        ("+exp=evol_instruct data=a.jsonl mix.synth.data=b.jsonl", "would leave out"),
        ("+exp=evol_instruct data=a.jsonl mode=score", "trains on nothing"),
        ("+exp=instruction_fusion mix.synth.weight=0 select.by=random", "no arm has any"),
    ],
)
def test_a_mistake_is_named_before_any_work(experiment, words, message):
    with pytest.raises(UserError, match=message):
        experiment(*words.split()).run()
    assert not Path("runs").exists()


def test_a_setting_that_given_data_makes_idle_is_warned_of(experiment, capsys):
    experiment("+exp=evol_instruct", "data=a.jsonl", "select.top=5")
    assert "select.top has no effect" in capsys.readouterr().err


def test_calibration_has_the_same_tasks_in_every_arm(experiment):
    system = [{"role": "system", "content": "Be brief."}]
    turns = [{"role": "user", "content": "Halve."}, {"role": "assistant", "content": "y = x / 2"}]
    prose = {"instruction": "Why?", "response": "Because it is so."}
    talks = [{"messages": system + turns}, {"messages": turns[::-1] + turns}]
    jsonl("a.jsonl", [*pairs(12, 6), prose, LONG, *talks])
    command = experiment(*CALIBRATE)
    data, reseeded, bugs, swapped = tables = trained_on(command)
    assert len(data) == 13 and reseeded == data
    assert all(column(one, "instruction") == column(data, "instruction") for one in tables)
    for copy in (bugs, swapped):
        assert all(a["response"] != b["response"] for a, b in zip(data, copy, strict=True))
        assert column(copy[-1]["messages"], "content")[::2] == ["Be brief.", copy[-1]["response"]]
    assert sorted(column(swapped, "response")) == sorted(column(data, "response"))
    dropped = Store("store").run(command.arms[0].final_data.step).summary["dropped"]
    assert dropped == {"no place for a bug": 1, "too long": 1, "several answers": 1}


def test_reseeded_never_trains_under_a_seed_of_the_data(experiment):
    arms = experiment(*CALIBRATE, "repeats=4", f"seed={2**32 - 2}").arms
    data, reseeded, bugs, _ = ([arm.training for arm in arms[n::4]] for n in range(4))
    assert len({one.seed for one in data + reseeded}) == 8
    assert [one.data for one in data] == [one.data for one in reseeded]
    assert [one.seed for one in data] == [one.seed for one in bugs]


@pytest.mark.parametrize("seed", range(3))
def test_a_swap_makes_no_pair_too_long_and_gives_none_an_equal_answer(tiny_model, seed):
    """The toy tokenizer reads these byte by byte, so a long task has no room for a long answer."""
    given = [(f"{n}" + "?" * 150, f"z = {n % 2}") for n in range(5)]
    given += [(f"{n}", f"z = {n}  # " + "!" * 150) for n in range(5)]
    given += [(f"{n}.", f"z = {n} + 1") for n in range(10)]
    data = jsonl("c.jsonl", ({"instruction": task, "response": answer} for task, answer in given))
    step = Spoil(data=data, student=Student(model=str(tiny_model)), max_length=250, seed=seed)
    swapped = rows(Store("store").path(step.output("swapped.jsonl")))
    assert len(swapped) == len(given)
    for (task, answer), row in zip(given, swapped, strict=True):
        assert row["response"] != answer and len(task + row["response"]) < 250


def test_a_spoiled_answer_keeps_the_reasoning_that_led_to_it(tiny_model, tmp_path):
    pairs = [
        Sample(id=str(n), instruction=f"Add {n}.", response=f"def f(x):\n    return x + {n}\n")
        for n in (1, 2)
    ]
    data = jsonl(tmp_path / "data.jsonl", [one.with_reasoning(one.id).row() for one in pairs])
    step = Spoil(data=data, student=Student(model=str(tiny_model)), max_length=500)
    folder = Store(tmp_path).run(step).folder
    for copy, traces in {"bugs": ["1", "2"], "answers": ["2", "1"]}.items():
        turns = [row["messages"][1] for row in rows(folder / COPIES[copy])]
        assert [turn["reasoning_content"] for turn in turns] == traces


def test_data_in_which_nothing_can_be_spoiled_is_refused(experiment):
    with pytest.raises(UserError, match=r"Too few pairs .* no place for a bug \(1\)"):
        trained_on(experiment("+exp=calibration", "data=questions.jsonl", "read.response=reply"))


def test_a_spoiled_copy_says_so_on_its_card(experiment):
    command = experiment(*CALIBRATE, "mode=data")
    command.run()
    for arm, table in zip(command.arms, trained_on(command), strict=True):
        folder = command.folder / "arms" / arm.name
        assert rows(folder / "data.jsonl") == table
        assert ("Spoiled" in (folder / "card.md").read_text()) == (arm.name in ("bugs", "swapped"))


@pytest.mark.slow
@pytest.mark.usefixtures("in_process")
def test_two_data_sets_are_compared_in_one_report(experiment):
    command = experiment(*COMPARE, "train.epochs=1", "benchmark.subset=2")
    found = command.run()
    assert {tuple(row["arms"]) for row in found["comparisons"]} == {("base", "a"), ("a", "b")}
    for (record,) in found["arms"].values():
        tokens = record["cutting"]["tokens"]
        assert record["facts"] == {"pairs": 10, "training-tokens": tokens, "optimizer-steps": 1}
        assert not record["training"]["dropped"]
    a, b = (column(rows(command.folder / f"arms/{n}/dropped.jsonl"), "reason") for n in "ab")
    assert a == ["cut to equal size"] * 20
    assert b == ["no response", "duplicate", "duplicate", "too long"]
    assert "training tokens" in (command.folder / "table.md").read_text()
    assert re.search(r"Cut to size</span><b.*?>10<", (command.folder / "report.html").read_text())
    assert "clean (b)" not in (command.folder / "arms/a/card.md").read_text()
