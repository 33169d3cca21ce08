"""A command replaces or removes only what CodeBreeder made."""

import itertools
import json
import multiprocessing
import os
import signal
import sys
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import pytest

from core.config import configure
from core.errors import UserError
from core.store.outputs import RERUN, Outputs
from core.system.files import write_text
from eval import compare
from experiments.report import Report
from experiments.reporting.study import Study
from experiments.run import Experiment
from synth.analyze import AnalyzeCommand
from synth.run import SynthCommand
from tests.support.commands import jsonl, rows
from tests.support.small_runs import Small
from train.run import TrainCommand

QUIET = "scale=demo", "wandb.mode=disabled"


def synth(out, *words):
    return configure(SynthCommand, *QUIET, "synth.target=4", f"out={out}", *words)


@pytest.mark.parametrize(
    ("kind", "words", "name"),
    [
        (TrainCommand, ["data=DATA"], "model/notes.txt"),
        (TrainCommand, ["data=DATA"], "adapter/weights.bin"),
        (SynthCommand, [], "config.yaml"),
        (SynthCommand, [], "results.json"),
        (SynthCommand, [], "data.jsonl"),
        (AnalyzeCommand, ["data=DATA"], "tokens.png"),
        (Experiment, ["+exp=genetic_ablation"], "genetic_ablation-demo/arms/both/card.md"),
    ],
)
def test_a_users_file_stops_the_command_before_any_work(tmp_path, kind, words, name):
    data = jsonl(tmp_path / "pairs.jsonl", [{"instruction": "a", "response": "b"}])
    (theirs := tmp_path / "out" / name).parent.mkdir(parents=True)
    theirs.write_text("mine")
    words = [word.replace("DATA", data) for word in words]
    with pytest.raises(UserError, match=f"{name} was not made by CodeBreeder"):
        configure(kind, *QUIET, *words, f"out={tmp_path / 'out'}").run()
    assert [path for path in (tmp_path / "out").rglob("*") if path.is_file()] == [theirs]
    assert theirs.read_text() == "mine"


def test_our_own_files_are_replaced_until_the_user_edits_one(tmp_path):
    synth(tmp_path).run()
    synth(tmp_path, "synth.target=3").run()
    data = tmp_path / "data.jsonl"
    assert len(rows(data)) == 3
    jsonl(data, rows(data)[:1])
    with pytest.raises(UserError, match=r"data\.jsonl was changed"):
        synth(tmp_path).run()
    assert len(rows(data)) == 1


def outputs_in(folder):
    return {path.name: path.read_bytes() for path in folder.glob("[!.]*.*") if path.is_file()}


def test_a_finished_run_stays_whole_until_another_one_finishes(tmp_path):
    synth(tmp_path).run()
    finished = outputs_in(tmp_path)
    assert finished.keys() >= {"data.jsonl", "card.md", "report.html", "results.json"}
    with pytest.raises(UserError, match=f"so far is in {tmp_path / RERUN}"):
        synth(tmp_path, "seed=1", "budget.tokens=10").run()
    assert outputs_in(tmp_path) == finished
    results = synth(tmp_path, "seed=1").run()
    assert json.loads((tmp_path / "results.json").read_bytes())["seed"] == results["seed"] == 1
    assert outputs_in(tmp_path)["data.jsonl"] != finished["data.jsonl"]
    assert not (tmp_path / RERUN).exists()


@pytest.mark.slow
def test_an_experiment_keeps_its_arms_and_its_report_through_a_rerun_that_stops(tmp_path):
    def files():
        paths = (path for path in folder.rglob("[!.]*.*") if RERUN not in path.parts)
        return {path: path.read_bytes() for path in paths if path.is_file()}

    words = *QUIET, "+exp=genetic_ablation", "mode=data", "synth.target=4", f"out={tmp_path}"
    configure(Experiment, *words).run()
    folder = tmp_path / "genetic_ablation-demo"
    assert {folder / "report.html", folder / "arms/both/data.jsonl"} < (finished := files()).keys()
    with pytest.raises(UserError, match=f"The report in {folder / RERUN}"):
        configure(Experiment, *words, "seed=1", "budget.tokens=10").run()
    Report(out=str(folder / RERUN)).run()
    assert files() == finished
    configure(Experiment, *words, "seed=1").run()
    assert files().keys() >= {path for path in finished if path.name != "dropped.jsonl"}
    assert files() != finished and not (folder / RERUN).exists()
    assert not any(RERUN.encode() in content for content in files().values())


@pytest.mark.slow
def test_a_combined_report_joins_only_runs_with_the_same_precisions(tmp_path, monkeypatch):
    words = *QUIET, "+exp=evol_instruct", "mode=data", "synth.target=4", f"out={tmp_path}"
    for seed, hardware in enumerate(["x86", "cpu", "x86"]):
        configure(Experiment, *words, f"seed={seed}", f"tag={seed}", f"hardware={hardware}").run()
    joined, of = [], Study.of
    monkeypatch.setattr(Study, "of", lambda folders: joined.append(folders) or of(folders))
    Report(out=str(tmp_path)).run()
    assert [[folder.name[-1] for folder in group] for group in joined[-2:]] == [["0", "2"], ["1"]]


@dataclass(frozen=True, kw_only=True)
class Writing(Small):
    """Writes `texts` by their names, and then calls `then`."""

    writes = ("data.jsonl", "arms/*/data.jsonl")

    texts: Any = None
    then: Any = None

    def config(self):
        return Small(out=self.out).config()

    def execute(self, store):
        for name, text in self.texts.items():
            write_text(self.folder / name, text)
        if self.then:
            self.then()
        return super().execute(store)


def killed(command):
    """Run `command` in a child that gets no chance to clean up."""
    child = multiprocessing.get_context("fork").Process(target=command)
    child.start()
    child.join()
    assert child.exitcode == -signal.SIGKILL


def kill(*_):
    os.kill(os.getpid(), signal.SIGKILL)


@pytest.mark.parametrize("was_finished", [False, True])
def test_an_edit_after_a_kill_is_not_overwritten(tmp_path, was_finished):
    command = Writing(out=str(tmp_path), texts={"data.jsonl": "ours"})
    if was_finished:
        command.run()
    killed(replace(command, then=kill).run)
    (tmp_path / "data.jsonl").write_text("edited")
    with pytest.raises(UserError, match=r"data\.jsonl was changed"):
        command.run()
    assert (tmp_path / "data.jsonl").read_text() == "edited"


@pytest.mark.slow
@pytest.mark.parametrize("was_finished", [False, True])
def test_a_kill_before_any_rename_leaves_only_files_that_are_known_as_ours(tmp_path, was_finished):
    def run_until_rename(number):
        renames, rename = itertools.count(), Path.replace
        Path.replace = lambda *paths: kill() if next(renames) == number else rename(*paths)
        replace(command, texts={"data.jsonl": "second", "arms/a/data.jsonl": "second"}).run()
        (tmp_path / "ended").touch()
        kill()

    for number in itertools.count():
        command = Writing(out=str(tmp_path / str(number)), texts={"data.jsonl": "first"})
        command.run()
        if not was_finished:
            (command.folder / "results.json").unlink()
        killed(partial(run_until_rename, number))
        command.run()
        assert (command.folder / "data.jsonl").read_text() == "first"
        if (tmp_path / "ended").exists():
            break
    assert number > 5


def test_an_edit_during_a_rerun_is_not_overwritten(tmp_path):
    command = Writing(out=str(tmp_path), texts={"data.jsonl": "ours"})
    command.run()
    with pytest.raises(UserError, match=r"data\.jsonl was changed"):
        replace(command, then=lambda: (tmp_path / "data.jsonl").write_text("edited")).run()
    assert (tmp_path / "data.jsonl").read_text() == "edited"


def test_a_rerun_removes_the_outputs_that_it_does_not_have(tmp_path):
    Writing(out=str(tmp_path), texts={"arms/a/data.jsonl": "a", "data.jsonl": "a"}).run()
    Writing(out=str(tmp_path), texts={"arms/b/data.jsonl": "b"}).run()
    assert [*tmp_path.rglob("data.jsonl")] == [tmp_path / "arms/b/data.jsonl"]


def test_a_second_run_into_a_folder_that_is_being_written_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("core.store.outputs._SECONDS_TO_RECORD", 0)
    with synth(tmp_path).claimed(), pytest.raises(UserError, match="Another run is writing"):
        synth(tmp_path, "seed=1").run()


def test_a_link_is_not_followed(tmp_path):
    (tmp_path / "model").symlink_to(tmp_path / "nowhere")
    with pytest.raises(UserError, match="model was not made"):
        Outputs(tmp_path, ["model"]).check()


@pytest.mark.slow
def test_a_report_and_a_comparison_leave_a_users_files_alone(tmp_path, monkeypatch, capsys):
    words = *QUIET, "+exp=instruction_fusion", "mode=data", "synth.target=4", f"out={tmp_path}"
    configure(Experiment, *words).run()
    Report(out=str(tmp_path)).run()
    configure(Experiment, *words).run()
    (tmp_path / "table.csv").write_text("mine")
    with pytest.raises(UserError, match=r"table\.csv was changed"):
        Report(out=str(tmp_path)).run()
    monkeypatch.setattr(sys, "argv", ["", "A", "B", "--json", str(tmp_path / "table.csv")])
    with pytest.raises(SystemExit):
        compare.main()
    assert "no saved comparison" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["1.10", "007", "1e5", "1_000"])
def test_a_name_that_looks_like_a_number_stays_as_typed(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    assert str(synth(name, f"tag={name}").folder) == f"{name}/{name}"
