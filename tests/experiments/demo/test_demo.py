"""The whole experiment at scale=demo."""

import shutil

import pytest
import yaml

from core.config import configure
from core.store.metrics import read_curve
from core.store.store import Store
from eval.statistics import paired
from experiments.demo import world
from experiments.demo.benchmark import DemoBenchmark
from experiments.run import Experiment
from synth import prompts
from synth.run import SynthCommand
from tests.support.commands import ROOT, jsonl, kill_when, results, rows, run, start
from tests.support.wandb_log import as_wandb_keeps, read_run
from train.run import TrainCommand

EXPERIMENT = ("experiments.run", "+exp=ablation_crossover_only")
SMALL = ("scale=demo", "synth.target=64", "train.epochs=2", "benchmark.subset=4")
FOLDER = "ablation_crossover_only-demo"
TASKS = DemoBenchmark(version=2).tasks().values()


def ran(folder):
    return [step["step"] for step in results(folder)["steps"] if not step["reused"]]


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    out = tmp_path_factory.mktemp("small")
    run(*EXPERIMENT, *SMALL, f"out={out}")
    return out


@pytest.fixture
def again(small, tmp_path, in_process):
    def rerun(*words):
        places = f"store={small}/store", f"out={tmp_path}"
        configure(Experiment, *EXPERIMENT[1:], *SMALL, *places, "wandb.mode=disabled", *words).run()
        return ran(tmp_path / FOLDER)

    return rerun


@pytest.mark.slow
@pytest.mark.xdist_group("small")
class TestASmallRun:
    def test_wandb_holds_its_config_curves_scores_and_lineage(self, small):
        logged, found = read_run(small / FOLDER), results(small / FOLDER)
        saved = as_wandb_keeps(yaml.safe_load((small / FOLDER / "config.yaml").read_text()))
        assert {key: logged.config[key] for key in saved} == saved
        assert (saved["scale"], saved["synth"]["target"]) == ("demo", 64)
        keys = {step["step"]: step["key"] for step in found["steps"]}
        metrics = small / "store/steps" / keys["train"] / "metrics.jsonl"
        curve = [
            (row["train/step"], row["train/loss"]) for row in logged.history if "train/loss" in row
        ]
        assert curve == [(point["step"], point["loss"]) for point in read_curve(metrics)]
        assert len(curve) == 4
        for score in found["scores"]:
            key = f"scores/{score['arm']}/{score['benchmark']} (subset of 4)/pass@1"
            assert logged.summary[key] == score["pass@1"]
        assert (logged.summary["synthesis/kept"], logged.summary["synthesis/usage/coder/usd"]) == (
            64,
            0,
        )
        assert len(list(logged.folder.glob("files/media/table/scores*"))) == 1
        (trained,) = (artifact for artifact in logged.artifacts if artifact.type == "train")
        assert keys["clean"] in trained.metadata
        assert len(list(logged.folder.glob("files/media/table/table*"))) == 1

    def test_its_report_is_labelled_as_simulated_and_as_a_subset(self, small):
        page = (small / FOLDER / "report.html").read_text()
        assert "Made with a simulated teacher" in page and "subset: 4 tasks" in page
        for name in ("table.csv", "table.tex"):
            assert "simulated" in (small / FOLDER / name).read_text()

    def test_a_second_run_reuses_every_step(self, again):
        assert again("teacher.concurrency=2", "train.checkpoint_minutes=1") == []

    def test_a_new_learning_rate_reruns_training_and_what_follows(self, again):
        # A rate so low that the answers differ, since equal samples would share their score.
        assert again("train.learning_rate=1e-6") == ["train", "generate", "score"]

    def test_selection_and_a_first_phase_come_between_cleaning_and_training(
        self, small, again, tmp_path
    ):
        other = jsonl(tmp_path / "other.jsonl", rows(small / FOLDER / "data.jsonl")[:20])
        again("select.by=influence", f"reference={other}", f"first_phase.data={other}")
        found, kept = results(tmp_path / FOLDER), rows(tmp_path / FOLDER / "data.jsonl")
        assert len(kept) == found["training"]["kept"] == round(found["cleaning"]["kept"] / 2)
        assert all(-1 <= row["scores"]["influence"] <= 1 for row in kept)
        assert {row["arm"] for row in found["scores"]} == {"base", "first_phase", "crossover_only"}
        steps = {step["title"]: step for step in found["steps"]}
        assert steps["train (first phase)"]["key"] in steps["train"]["inputs"]
        assert "Decontaminated against: `demo`" in (tmp_path / FOLDER / "card.md").read_text()

    def test_an_edited_prompt_reruns_synthesis(self, small, tmp_path):
        edited = shutil.copytree(prompts.BUILT_IN, tmp_path / "prompts")

        def reused():
            command = configure(Experiment, *EXPERIMENT[1:], *SMALL, f"synth.prompts={edited}")
            return Store(small / "store").run(command.arms[0].stages()["synth"]).reused

        assert reused()
        coder = edited / "genetic/coder.yaml"
        coder.write_text(coder.read_text().replace("expert", "careful"))
        assert not reused()


def test_no_held_out_task_gets_through_cleaning(tmp_path):
    held_out = [world.chain_in_code(task["canonical_solution"]) for task in TASKS]
    chains = [*held_out, held_out[0][:-1]]
    pairs = [{"instruction": world.task_of(c), "response": world.code_of(c)} for c in chains]
    command = configure(Experiment, *EXPERIMENT[1:], "scale=demo")
    cleaned = Store(tmp_path).run(command.arms[0].cleaned(jsonl(tmp_path / "pairs.jsonl", pairs)))
    assert (cleaned.summary["kept"], cleaned.summary["dropped"]) == (1, {"contaminated": 200})


def test_every_held_out_task_is_within_the_teachers_reach():
    assert max(len(world.chain_in_task(task["prompt"])) for task in TASKS) == world.LONGEST


@pytest.mark.slow
def test_with_nothing_prepared_the_student_learns_and_worse_data_teaches_it_less(
    tmp_path, in_process
):
    run(*EXPERIMENT, "scale=demo", cwd=tmp_path)
    folder = tmp_path / "runs" / FOLDER
    rate = {s["arm"]: s["pass@1"] for s in results(folder)["scores"] if s["benchmark"] == "demo+"}
    assert rate["base"] < 0.05 and 0.6 < rate["crossover_only"] < 0.95
    trained_on = {world.chain_in_task(row["instruction"]) for row in rows(folder / "data.jsonl")}
    assert not trained_on & {world.chain_in_task(task["prompt"]) for task in TASKS}

    (tmp_path / "exp").mkdir()
    table = (ROOT / "docs/methods.md").read_text().partition("```yaml\n")[2].partition("```")[0]
    (tmp_path / "exp/quality.yaml").write_text(table)
    words = f"--config-dir={tmp_path}", "+exp=quality", "scale=demo", f"out={tmp_path}/runs"
    configure(Experiment, *words, "wandb.mode=disabled").run()
    verdicts = rows(tmp_path / "runs/quality-demo/verdicts.jsonl")

    def passes(arm):
        return [[float(row["passed_plus"]) for row in verdicts if row["arm"] == arm]]

    for worse in ("wrong_answers", "fewer_pairs"):
        difference = paired(passes("as_it_is"), passes(worse))
        assert difference.b < difference.a - 0.1 and difference.p < 0.01


@pytest.mark.slow
def test_killed_training_resumes_to_the_same_weights(tmp_path, tiny_model, in_process):
    words = ["scale=demo", "wandb.mode=disabled"]
    configure(SynthCommand, *words, "synth.target=160", f"out={tmp_path}").run()
    words += [f"data={tmp_path}/data.jsonl", f"student.model={tiny_model}", "train.batch_size=16"]
    words += ["train.epochs=6"]
    configure(TrainCommand, *words, f"out={tmp_path}/whole").run()
    words = ["train.run", *words, f"out={tmp_path}/killed"]
    killed = start(*words, "train.checkpoint_minutes=0")
    kill_when(killed, lambda: any(tmp_path.glob("killed/store/steps/*/scratch/checkpoint-2?")))
    assert "train: resuming" in run(*words)
    assert len(rows(tmp_path / "killed/metrics.jsonl")) < 60 + 10  # It did not start over.
    name = "model/model.safetensors"
    assert (tmp_path / "killed" / name).read_bytes() == (tmp_path / "whole" / name).read_bytes()
    assert read_curve(tmp_path / "killed/metrics.jsonl") == read_curve(
        tmp_path / "whole/metrics.jsonl"
    )
