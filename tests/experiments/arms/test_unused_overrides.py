"""A setting that could do nothing is refused, and --cfg shows what would run."""

import sys

import pytest
import yaml

from core.cli import main
from core.config import configure
from core.errors import UserError
from experiments.run import Experiment


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("data=a.jsonl synth.target=5", "synth.target has no effect, since nothing is synthesized"),
        ("influence.max_length=5", "no arm selects by influence"),
        ("arms.a.set=['trian.epochs=1']", "arms.a sets trian.epochs.*\nDid you mean 'train'"),
        ("all_arms.set=['repeats=3']", "Set repeats for the whole experiment"),
        (
            "arms.a.set=['synth=fusion'] all_arms.set=['synth.colonies=3']",
            "no setting synth.colonies",
        ),
        ("mode=data measure.what=[judge]", "there is no student"),
        ("only=[other]", "only= chooses among arms, and there is just genetic"),
        ("clean.nosuch.enabled=true", "There is no clean.nosuch"),
    ],
)
def test_it_is_refused_by_name(words, message):
    with pytest.raises(UserError, match=message):
        configure(Experiment, "+exp=genetic_instruct", "scale=demo", *words.split())


def test_an_override_for_the_part_that_is_left_out_is_only_pointed_out(capsys):
    configure(Experiment, "+exp=genetic_instruct", "scale=demo", "mode=data", "train.epochs=1")
    assert "train.epochs has no effect, since no arm trains" in capsys.readouterr().err


def test_cfg_job_shows_the_config_that_would_run(monkeypatch, capsys):
    words = ["+exp=genetic_instruct", "scale=demo", "teacher=api", "teacher.model=m"]
    monkeypatch.setenv("OMP_WAIT_POLICY", "PASSIVE")  # which `main` would else set for good
    monkeypatch.setattr(sys, "argv", ["", *words, "--cfg", "job"])
    main(Experiment)
    shown = yaml.safe_load(capsys.readouterr().out)
    assert shown == configure(Experiment, *words).config() and shown["teacher"]["model"] == "m"
