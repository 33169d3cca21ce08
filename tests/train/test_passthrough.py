"""`train.sft_config`, against the real `SFTConfig` and trainer."""

import dataclasses
import subprocess
import sys

import pytest

from core.config import configure
from core.errors import UserError
from core.schema.settings import cache_identity
from experiments.run import Experiment
from tests.support.commands import ROOT, rows
from tests.train.test_sft import distance
from train.loop import trainer
from train.settings import TrainConfig


def refusal_of(name, value):
    try:
        TrainConfig(sft_config={name: value}, gradient_checkpointing=True)
    except UserError as error:
        return str(error)


def test_every_default_of_trl_passes_the_check_of_its_type():
    fields = (field for field in dataclasses.fields(trainer.SFTConfig) if field.init)
    defaults = {f.name: f.default for f in fields if type(f.default) in (bool, int, float, str)}
    refusals = [refusal_of(*default) for default in defaults.items()]
    assert refusals.count(None) > 10
    assert not [refusal for refusal in refusals if "not valid" in str(refusal)]


def test_what_we_pass_to_trl_ourselves_is_refused_unless_it_is_a_mere_default(
    workspace, monkeypatch
):
    passed, real = {}, trainer.SFTConfig.__init__

    def noting(config, **ours):
        passed.update(ours)
        real(config, **ours)

    monkeypatch.setattr(trainer.SFTConfig, "__init__", noting)
    trainer.make_config(TrainConfig(precision="fp32"), 8, 0, workspace)
    allowed = {name for name, value in passed.items() if not refusal_of(name, value)}
    assert allowed <= {"ddp_find_unused_parameters", "dataloader_pin_memory", "pad_to_multiple_of"}
    assert len(passed) > 20


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"adam_beta_2": 0.9}, "Did you mean 'adam_beta2'"),
        ({"num_train_epochs": 1}, "Use train.epochs"),
        ({"eval_steps": 1}, "Use train.validation"),
        ({"dataloader_drop_last": True}, "hold every example"),
        ({"adam_beta2": "high"}, "Its type is float"),
        ({"max_steps": 1.5}, "Its type is int"),
        ({"optim": "adafaktor"}, "Did you mean 'adafactor'"),
        ({"gradient_checkpointing_kwargs": {}}, "train.gradient_checkpointing=true"),
        ({"hub_token": "hf_never_shown"}, "uploaded by push.to"),
    ],
)
def test_a_mistake_is_refused_with_its_remedy(arguments, message):
    with pytest.raises(UserError, match=message) as refusal:
        TrainConfig(sft_config=arguments)
    assert "hf_never_shown" not in str(refusal.value)


def test_without_arguments_neither_trl_nor_transformers_is_imported():
    program = (
        "import sys; from train.settings import TrainConfig;"
        "TrainConfig();"
        "assert not {'trl', 'transformers', 'torch'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", program], cwd=ROOT, check=True)


def test_the_command_line_reaches_every_arm_and_the_key():
    words = ["+exp=evol_instruct", "scale=demo", "train.sft_config.adam_beta2=0.95"]
    arms = "arms={a:{set:['train.sft_config.adam_beta2=0.9']},b:{set:[]}}"
    recipes = [arm.training.recipe for arm in configure(Experiment, *words, arms).arms]
    assert [cache_identity(one)["sft_config"] for one in recipes] == [{"adam_beta2": 0.95}] * 2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:`label_smoothing_factor` is deprecated")
def test_arguments_act_on_a_cpu_as_they_do_in_stock_trl(train, tiny_model, monkeypatch):
    cases = [{"label_smoothing_factor": 0.3}, {"loss_type": "dft"}, {"optim": "sgd"}]
    cases += [{"neftune_noise_alpha": 50}, {"adam_beta1": 0.1}]
    plain, _ = train("plain")
    ours = [train(f"ours{n}", sft_config=case)[0] for n, case in enumerate(cases)]
    monkeypatch.setattr(trainer, "_CpuTrainer", trainer._Trainer)
    for n, (case, folder) in enumerate(zip(cases, ours, strict=True)):
        stock, _ = train(f"stock{n}", sft_config=case)
        effect = distance(stock / "model", plain / "model")
        assert distance(folder / "model", stock / "model") < effect / 20, case


def test_max_steps_replaces_the_epochs_in_the_schedule_too(train):
    folder, summary = train(warmup=0.4, sft_config={"max_steps": 5})
    rates = [point["learning_rate"] for point in rows(folder / "metrics.jsonl")]
    assert summary["steps"] == 5 and rates[:3] == pytest.approx([0, 5e-3, 1e-2])


def test_what_a_library_objects_to_is_a_short_error(train):
    with pytest.raises(UserError, match=r"(?s)Invalid beta.*passes to TRL: adam_beta2"):
        train(sft_config={"adam_beta2": 2})
