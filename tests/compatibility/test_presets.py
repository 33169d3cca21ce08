"""A store keeps the defaults that it was begun with."""

import json

import pytest

from core.command import composing
from core.command.merging import Files
from core.config import configure
from core.errors import UserError
from core.pipeline.presets import TODAY, presets_of
from experiments.run import Experiment
from synth.run import SynthCommand
from tests.support.commands import run

SMALL = ("scale=demo", "synth.target=4", "wandb.mode=disabled")


@pytest.fixture
def shadow(tmp_path, monkeypatch):
    """Presets 1, in which the demo's teacher never errs."""
    folder = tmp_path / "presets 1"
    (folder / "teacher").mkdir(parents=True)
    old = "{_target_: experiments.demo.teacher.SimulatedTeacher, error_rate: 0.0}"
    (folder / "teacher/simulated.yaml").write_text(old)
    monkeypatch.setattr(composing, "folders_of", lambda presets: [folder] * (presets == 1))
    monkeypatch.chdir(tmp_path)


def is_old(*words):
    return configure(SynthCommand, *SMALL, *words).teacher.error_rate == 0


@pytest.mark.parametrize("work", ["steps/train-0", "journal/0"])
def test_a_store_from_before_presets_takes_the_first_and_says_so(shadow, tmp_path, capsys, work):
    assert not is_old(f"out={tmp_path}")
    (tmp_path / "store" / work).mkdir(parents=True)
    assert not is_old(f"out={tmp_path}", f"presets={TODAY}") and not capsys.readouterr().err
    assert is_old(f"out={tmp_path}") and is_old(f"store={tmp_path}/store")
    assert capsys.readouterr().err.count(f"add presets={TODAY}") == 1


@pytest.mark.parametrize(("first", "then"), [(1, TODAY), (TODAY, 1)])
def test_a_store_keeps_the_presets_of_its_first_run(shadow, first, then):
    for presets in (first, then):
        configure(SynthCommand, *SMALL, f"presets={presets}").run()
    assert is_old() == (first == 1)


@pytest.mark.slow
def test_a_plan_begins_no_store_and_a_preview_does(shadow, tmp_path):
    words = "+exp=genetic_instruct", *SMALL, "presets=1"
    configure(Experiment, *words, "plan=true").run()
    assert not (tmp_path / "runs/store").exists()
    configure(Experiment, *words, "preview=1").run()
    assert json.loads((tmp_path / "runs/store/presets.json").read_text())["presets"] == 1
    assert configure(Experiment, *words[:-1]).command_line.endswith(" presets=1")


@pytest.mark.parametrize("line", ["out: old", "presets: 1"])
def test_the_store_or_the_presets_may_be_named_in_a_users_file(shadow, tmp_path, line):
    (tmp_path / "old/store/steps/train-0").mkdir(parents=True)
    (tmp_path / "mine/exp").mkdir(parents=True)
    (tmp_path / "mine/exp/mine.yaml").write_text(f"# @package _global_\n{line}\n")
    assert is_old("--config-dir=mine", "+exp=mine")


def test_an_old_store_costs_no_second_composing(shadow, tmp_path, monkeypatch):
    calls, merged = [], Files.merged
    monkeypatch.setattr(Files, "merged", lambda *a: calls.append(a) or merged(*a))
    (tmp_path / "runs/synth/store/steps/train-0").mkdir(parents=True)
    assert is_old() and len(calls) == 1


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ('{"format": 2}', "Upgrade"),
        ('{"format": 1, "presets": 99}', "Upgrade"),
        ('{"format": 1', "damaged"),
    ],
)
def test_a_later_or_damaged_record_is_refused(tmp_path, contents, message):
    (tmp_path / "presets.json").write_text(contents)
    with pytest.raises(UserError, match=message):
        presets_of(tmp_path)


@pytest.mark.parametrize("value", ["0", "99", "old", "true"])
def test_presets_that_do_not_exist_are_refused(value):
    with pytest.raises(UserError, match=f"Choose from 1 to {TODAY}"):
        configure(SynthCommand, *SMALL, f"presets={value}")


@pytest.mark.slow
def test_a_sweep_with_a_config_dir_can_take_each_version(tmp_path):
    (tmp_path / "mine/exp").mkdir(parents=True)
    (tmp_path / "mine/exp/mine.yaml").write_text("# @package _global_\nseed: 7\n")
    words = "--multirun", "--config-dir", "mine", "+exp=mine", f"presets=1,{TODAY}"
    run("synth.run", *words, *SMALL, cwd=tmp_path)
    for presets in (1, TODAY):
        saved = (tmp_path / f"runs/synth/presets={presets}/config.yaml").read_text()
        assert {f"presets: {presets}", "seed: 7"} <= {*saved.splitlines()}
    assert presets_of(tmp_path / "runs/synth/store") == 1
