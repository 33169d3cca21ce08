"""Pruning the stores of real experiments."""

from pathlib import Path

import pytest

from core.config import configure
from experiments.report import Report
from experiments.run import Experiment
from tests.support.commands import run
from tests.support.small_runs import notes, prune, run_of, stored

STORE = "runs/store"
SMALL = ["scale=demo", "synth.target=24", "wandb.mode=disabled"]
TRAINING = ["train.epochs=1", "benchmark.subset=2"]


def experiment(*words, name="genetic_instruct"):
    return configure(Experiment, f"+exp={name}", *SMALL, *words)


def keys_of(ran):
    return {row["key"] for row in ran["steps"]}


def kinds(names):
    return sorted(name.partition("-")[0] for name in names)


@pytest.mark.slow
def test_after_a_prune_an_experiment_reruns_without_work_and_its_report_rebuilds(in_process):
    first = keys_of(experiment(*TRAINING).run())
    second = keys_of((command := experiment(*TRAINING, "train.learning_rate=0.0007")).run())
    assert "train" in kinds(first - second) and prune(store=STORE) == second
    assert all(row["reused"] for row in command.run()["steps"])
    assert kinds(prune(f"forget={command.folder}", store=STORE)) == ["seeds"]
    table = (command.folder / "table.csv").read_text()
    (command.folder / "table.csv").unlink()
    Report().run()
    assert (command.folder / "table.csv").read_text() == table


@pytest.mark.slow
def test_a_preview_and_arms_that_are_run_one_by_one_keep_their_steps():
    Path("conf/exp").mkdir(parents=True)
    arms = "{a: {set: [mode=data]}, b: {set: [mode=data, synth=evol_instruct]}}"
    Path("conf/exp/two.yaml").write_text(f"# @package _global_\narms: {arms}")
    for word in ("preview=2", "only=a", "only=b"):
        experiment("--config-dir=conf", word, name="two").run()
        assert (before := stored(STORE)) == prune("forget=missing", store=STORE)
    whole = experiment("--config-dir=conf", name="two").run()
    assert all(row["reused"] for row in whole["steps"])
    assert prune(store=STORE) == keys_of(whole) < before


@pytest.mark.slow
def test_the_command_imports_no_large_library(tmp_path):
    run_of("runs/a", *notes("a"), store=STORE)
    said = run("experiments.store", cwd=tmp_path, PYTHONPROFILEIMPORTTIME="1")
    imported = {line.rpartition("|")[2].strip() for line in said.splitlines()}
    assert "core.errors" in imported and not imported & {"torch", "transformers", "wandb"}
