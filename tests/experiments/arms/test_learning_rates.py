"""Choosing a learning rate from a list, on the validation benchmark."""

from pathlib import Path

import pytest

from core.config import configure
from core.errors import UserError
from core.schema.settings import build, to_config
from core.store.steps import upstream
from eval.steps.generation import Generate
from experiments.arms import learning_rates
from experiments.arms.learning_rates import ChooseRate, RateCandidate
from experiments.doctor import smoke_arm
from experiments.run import Experiment
from tests.support.commands import jsonl
from train.run import TrainCommand
from train.sft import FineTune

WORDS = ("+exp=evol_instruct", "scale=demo", "held_out=demo-validation")
RATES = "train.learning_rate=[2e-3,1e-7]"


@pytest.mark.parametrize(
    ("passed_plus", "winner"),
    [({1.0: 1, 2.0: 3, 3.0: 2}, 2.0), ({3.0: 2, 2.0: 2, 1.0: 1}, 2.0), ({2.0: 0, 1.0: 0}, 1.0)],
)
def test_the_best_under_the_strictest_tests_wins_and_the_lowest_rate_breaks_a_tie(
    workspace, tmp_path, passed_plus, winner
):
    candidates = []
    for rate, count in passed_plus.items():
        (model := tmp_path / str(rate)).mkdir()
        (model / "model.safetensors").write_text(str(rate))
        rows = [
            {"benchmark": "b", "task_id": n, "passed": n < rate + 1, "passed_plus": n < count}
            for n in range(4)
        ]
        verdicts = {"b": jsonl(tmp_path / f"{rate}.jsonl", rows)}
        candidates.append(RateCandidate(learning_rate=rate, model=str(model), verdicts=verdicts))
    summary = ChooseRate(candidates=tuple(candidates)).run(workspace)
    assert summary["learning_rate"] == winner
    assert (workspace.folder / "model/model.safetensors").read_text() == str(winner)
    assert [4 * one["pass@1"] for one in summary["candidates"]] == [*passed_plus.values()]


def test_the_choice_sees_no_test_task_and_no_candidate_is_tested():
    experiment = configure(Experiment, *WORDS, RATES, "repeats=2")
    for arm in experiment.arms:
        before = [step for step in upstream([arm.training]) if isinstance(step, Generate)]
        assert [step.benchmarks for step in before] == [arm.held_out.benchmarks()] * 2
        after = [s for s in upstream(arm.steps()) if isinstance(s, Generate) and s not in before]
        assert [step.engine.model for step in after] == [
            arm.student.model,
            arm.training.output("model"),
        ]
        assert {step.seed for step in arm.trainings.values()} == {arm.seed}
    # A SLURM job rebuilds the graph from the saved settings, and finds its step by number.
    rebuilt = build(Experiment, to_config(experiment))
    assert upstream(rebuilt.steps()) == upstream(experiment.steps())
    assert isinstance(smoke_arm(experiment.arms).training, FineTune)


def test_the_plan_counts_every_candidate_and_knows_the_size_of_the_winner(tmp_path):
    words = ["+exp=evol_instruct", "scale=gpu", "benchmark=humaneval", "held_out=mbpp", "plan=true"]

    def hours(*more):
        plan = configure(Experiment, *words, f"out={tmp_path}", *more).run()
        return {
            name: [row["hours"] for row in plan["steps"] if row["step"] == name]
            for name in ("train", "generate")
        }

    one, two = hours(), hours(RATES)
    assert two["train"] == one["train"] * 2
    assert len(two["generate"]) == len(one["generate"]) + 2
    assert two["generate"][-1] == one["generate"][-1]


@pytest.mark.parametrize(
    ("kind", "words", "message"),
    [
        (Experiment, [*WORDS[:2], RATES], "needs a validation benchmark"),
        (Experiment, [*WORDS[:2], RATES, "held_out=demo"], "share tasks"),
        (Experiment, [*WORDS, RATES, "first_phase.data=a.jsonl"], "first_phase.learning_rate"),
        (Experiment, [*WORDS, "train.learning_rate=[]"], "empty list"),
        (TrainCommand, ["scale=demo", "data=a.jsonl", RATES], r"\+exp=compare_data"),
    ],
)
def test_a_list_that_cannot_be_chosen_from_is_refused_before_any_step(
    tmp_path, kind, words, message
):
    with pytest.raises(UserError, match=message):
        configure(kind, *words, f"out={tmp_path}").run()
    assert not (tmp_path / "store/steps").exists()


@pytest.mark.slow
def test_the_winner_is_reported_and_a_run_at_its_rate_alone_computes_nothing(
    tmp_path, in_process, capsys, monkeypatch
):
    # So little training passes no task. The how-to page has a run in which the scores differ.
    rates = iter([0.25, 0.5])
    monkeypatch.setattr(learning_rates, "pass_rate", lambda _: next(rates))
    words = [*WORDS, f"out={tmp_path}", "synth.target=40", "train.validation=0.1", "train.epochs=2"]
    words += ["benchmark.subset=2", "held_out.subset=2", "wandb.mode=disabled"]
    results = configure(Experiment, *words, RATES).run()
    assert results["rate_choice"]["candidates"] == [
        {"learning_rate": 1e-7, "pass@1": 0.25},
        {"learning_rate": 2e-3, "pass@1": 0.5},
    ]
    assert results["facts"]["learning-rate"] == 2e-3
    assert results["facts"]["validation-loss"] == results["training"]["validation"]["last_loss"]
    report = Path(tmp_path, "evol_instruct-demo/report.html").read_text()
    assert "at 1e-07" in report and "learning rate" in capsys.readouterr().err
    again = configure(Experiment, *words, "train.learning_rate=[2e-3]").run()
    assert all(step["reused"] for step in again["steps"])
    assert (again["scores"], again["model"]) == (results["scores"], results["model"])


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        "benchmark=multipl_e benchmark.language=js held_out=humaneval",
        "benchmark=bigcodebench held_out=bigcodebench held_out.split=instruct",
        "benchmark=livecodebench held_out=livecodebench held_out.difficulty=easy",
    ],
)
def test_a_variant_of_the_scored_benchmark_is_not_held_out(words, public_data, monkeypatch):
    monkeypatch.setenv("BREEDER_BENCHMARKS", str(public_data / "benchmarks"))
    experiment = configure(Experiment, "+exp=evol_instruct", "scale=demo", *words.split())
    with pytest.raises(UserError, match="held_out and benchmark share tasks"):
        experiment.check()
