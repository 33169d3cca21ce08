"""No request is about a seed that is a benchmark task, and checking for them wastes no reply."""

import json

import pytest

from core.config import configure
from core.errors import UserError
from core.store.steps import upstream
from core.store.store import Store
from experiments.demo.benchmark import DemoBenchmark, DemoValidation
from experiments.run import Experiment
from synth.run import SynthCommand
from synth.seeds import BUILT_IN, SHORT
from synth.steps.synthesis import Synthesize, read_seeds
from tests.support.commands import jsonl, rows
from tests.support.servers import completion
from tests.support.small_runs import snapshot

OWN = [{"instruction": f"Add {number} to a number."} for number in range(4)]
SCORED = {"instruction": DemoBenchmark(version=2).tasks()["Demo/7"]["instruction"]}
HELD_OUT = {"instruction": DemoValidation(version=2).tasks()["Validation/3"]["instruction"]}
MEDIAN = """def median(values):
    ordered = sorted(values)
    middle = len(ordered) // 2
    return ordered[middle] if len(ordered) % 2 else (ordered[middle - 1] + ordered[middle]) / 2
"""


@pytest.fixture
def command(server, tmp_path):
    """Configures a command whose teacher is the server."""
    server.on_post = lambda _: completion("```python\nx = 1\n```")

    def configured(seeds, *more, kind=SynthCommand):
        return configure(
            kind,
            *("scale=demo", "synth=answers", f"seeds={jsonl(tmp_path / 'seeds.jsonl', seeds)}"),
            *("teacher=api", "teacher.model=m", f"teacher.base_url={server.url}"),
            *("synth.target=null", "wandb.mode=disabled", f"out={tmp_path / 'out'}", *more),
        )

    return configured


def asked_about(server, seed):
    return json.dumps(seed["instruction"])[1:-1] in json.dumps(server.posts)


def test_a_benchmark_task_is_dropped_before_any_request_and_written_down(command, server):
    synth = command([OWN[0], SCORED, *OWN[1:]])
    synth.run()
    assert [asked_about(server, seed) for seed in (*OWN, SCORED)] == [*[True] * 4, False]
    (dropped,) = rows(synth.folder / "dropped.jsonl")
    assert dropped["instruction"] == SCORED["instruction"]
    assert (dropped["reason"], dropped["detail"].split(":")[0]) == ("contaminated seed", "Demo/7")
    card = (synth.folder / "card.md").read_text()
    assert "checked against `demo`; 1 dropped for holding `Demo/7`" in card


def test_an_arm_drops_scored_and_held_out_tasks_whatever_its_filters(command, server):
    words = "+exp=evol_instruct", "mode=data", "held_out=demo-validation", "mix.synth.clean=false"
    experiment = command([*OWN, SCORED, HELD_OUT], *words, kind=Experiment)
    experiment.run()
    assert [asked_about(server, seed) for seed in (OWN[0], SCORED, HELD_OUT)] == [
        True,
        False,
        False,
    ]
    assert [row["detail"].split(":")[0] for row in rows(experiment.folder / "dropped.jsonl")] == [
        "Demo/7",
        "Validation/3",
    ]
    notes = json.loads((experiment.folder / "arm.json").read_text())["provenance"]
    assert "(2 found)" in notes["check of the seeds"]


def test_a_renamed_solution_is_dropped_from_the_snippets(command, tmp_path):
    task = {"text": "Find the median.", "code": MEDIAN, "test_list": ["assert median([1]) == 1"]}
    benchmark = f"benchmark.file={jsonl(tmp_path / 'mine.jsonl', [{'task_id': 'a', **task}])}"
    snippets = [{"snippet": "def f():\n    return 1"}, {"snippet": MEDIAN.replace("ordered", "s")}]
    (step,) = command(snippets, "synth=questions", "benchmark=custom", benchmark).steps()
    assert step.prepared(tmp_path / "store", runs=True).left_out == (1,)


@pytest.mark.parametrize(
    "words",
    [
        ["+exp=scoder"],
        ["+exp=instruction_fusion", "match.tokens=90000"],
        ["+exp=hybrid"],
        ["+exp=evol_instruct", "synth.target=20", "synth.grow_from=[10]"],
    ],
    ids=" ".join,
)
def test_every_step_that_starts_from_seeds_checks_them(words):
    steps = upstream(configure(Experiment, "scale=demo", *words).steps())
    names = [s.screen and s.screen.names for s in steps if isinstance(s, Synthesize)]
    assert names[1:]
    assert all(name and name.startswith("demo") for name in names)


@pytest.mark.parametrize("more", [[], ["preview=2"]])
def test_a_run_whose_seeds_are_all_benchmark_tasks_asks_nothing(command, server, more):
    with pytest.raises(UserError, match="Every seed of answers is a task of demo, such as Demo/7"):
        command([SCORED], "+exp=evol_instruct", *more, kind=Experiment).run()
    assert not server.posts


def test_clean_seeds_give_the_step_that_was_stored_without_a_check(command):
    unchecked = command(OWN, "pool.decontaminate=false")
    (stored,) = unchecked.run()["steps"]
    assert Store(unchecked.store_folder).holds(*command(OWN).steps())  # as a plan asks
    (again,) = command(OWN).run()["steps"]
    assert (again["key"], again["reused"]) == (stored["key"], True)


def test_a_stored_run_with_a_leak_is_not_reused(command, server):
    seeds = [SCORED, *OWN]
    leaky = command(seeds, "pool.decontaminate=false")
    leaky.run()
    assert "Seeds: not checked" in (leaky.folder / "card.md").read_text()
    paid = len(server.posts)
    assert command(seeds).run()["synthesis"]["kept"] == len(OWN)
    assert len(server.posts) == paid  # The other seeds kept their ids, and so their replies.


def test_a_plan_neither_checks_the_seeds_nor_replaces_a_stored_run(command, server):
    def experiment(*more):
        return command([SCORED, *OWN], "+exp=evol_instruct", "mode=data", *more, kind=Experiment)

    (leaky := experiment("pool.decontaminate=false")).run()
    before = snapshot(leaky.store_folder)
    experiment("plan=true").run()
    assert snapshot(leaky.store_folder) == before


def test_unchecked_seeds_are_not_called_decontaminated(command):
    words = "+exp=evol_instruct", "mode=data", "pool.decontaminate=false"
    experiment = command([SCORED, *OWN], *words, kind=Experiment)
    experiment.run()
    assert "Decontaminated against: nothing" in (experiment.folder / "card.md").read_text()


@pytest.mark.parametrize("key", ["reference", "train.validation"])
def test_nothing_is_chosen_by_data_with_a_scored_task(command, server, tmp_path, key):
    def check(task):
        data = jsonl(tmp_path / "chooses.jsonl", [{**task, "response": "x"}])
        words = "+exp=hybrid", "held_out=demo-validation", f"{key}={data}"
        command(OWN, *words, kind=Experiment).check()

    check(HELD_OUT)
    with pytest.raises(UserError, match=f"{key} holds tasks of demo in 1 of its rows.*Demo/7"):
        check(SCORED)


@pytest.mark.slow
def test_no_built_in_seed_is_a_benchmark_task(public_data, monkeypatch):
    monkeypatch.setenv("BREEDER_BENCHMARKS", str(public_data / "benchmarks"))
    synth = configure(SynthCommand, "scale=demo", "benchmark=small")
    assert synth.screen.names == "basics, humaneval, mbpp"
    match = synth.screen.matcher()
    for seeds in (BUILT_IN, SHORT):
        assert not any(map(match, read_seeds(seeds, synth.synth)))
