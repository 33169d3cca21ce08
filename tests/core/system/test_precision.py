"""A key stands for one precision, whatever hardware it is computed or run on."""

import json
import subprocess
import sys
from dataclasses import dataclass
from typing import get_args

import pytest

from core.config import configure
from core.errors import UserError
from core.llm.local.transformers import TransformersTeacher
from core.llm.local.vllm import VllmTeacher
from core.llm.teacher import Teacher
from core.store.steps import Step, parts_of, upstream
from core.store.store import Store
from core.system import precision
from core.system.precision import ChoosesPrecision, Hardware, check_bf16, this_hardware
from eval.run import EvalCommand
from eval.steps.likelihood import Likelihood
from experiments.run import Experiment
from influence.settings import ForwardConfig
from tests.support.commands import ROOT
from tests.support.gpus import install_nvidia_smi
from tests.support.small_runs import Small
from train.settings import TrainConfig

HARDWARE = get_args(Hardware)  # gpu-bf16, gpu, x86-bf16, x86, cpu
BF16, FP16, FP32 = "bfloat16", "float16", "float32"


@dataclass(frozen=True, kw_only=True)
class Asking(Step):
    name = "asking"

    teacher: Teacher
    seed: int = 0

    def run(self, workspace):
        (workspace.journals / self.teacher.cache_name()).mkdir(parents=True, exist_ok=True)
        return {"dtype": self.teacher.dtype, "cache": self.teacher.cache_name()}


@pytest.fixture
def model(tmp_path, monkeypatch):
    monkeypatch.setattr(precision, "this_hardware", lambda: "gpu-bf16")
    (folder := tmp_path / "model").mkdir()
    (folder / "config.json").write_text(json.dumps({"torch_dtype": BF16}))
    (folder / "model.safetensors").touch()
    return str(folder)


def test_each_hardware_gets_the_precision_that_the_manual_gives(model):
    def chosen(settings, name="dtype"):
        return [getattr(settings.on(hardware), name) for hardware in HARDWARE]

    assert chosen(TransformersTeacher(model=model)) == [BF16, FP16, BF16, FP32, FP32]
    small = TransformersTeacher(model=model, dtype="int8")
    assert chosen(small) == [BF16, FP16, "qint8", "qint8", FP32]
    assert chosen(VllmTeacher(model=model)) == [BF16, FP16, BF16, BF16, BF16]
    assert chosen(Likelihood(model=model, benchmarks=())) == [BF16, FP16, FP32, FP32, FP32]
    assert chosen(TrainConfig(), "precision") == ["bf16", "fp32", "bf16", "fp32", "fp32"]
    assert chosen(ForwardConfig(model=model), "precision") == ["bf16", *["fp32"] * 4]
    assert chosen(TransformersTeacher(model=model, dtype=FP32)) == [FP32] * 5


def test_no_setting_of_an_experiment_leaves_its_precision_open_unnoticed():
    words = "+exp=scoder", "scale=cpu"
    steps = upstream(configure(Experiment, *words).steps())
    parts = [part for step in steps for part in parts_of(step)]
    open_ones = [p for p in parts if hasattr(p, "dtype") or hasattr(p, "precision")]
    assert len({*map(type, open_ones)}) >= 4
    assert all(isinstance(part, ChoosesPrecision) for part in open_ones)


def test_steps_and_replies_are_shared_exactly_where_the_precision_is(model, tmp_path):
    step = Asking(teacher=TransformersTeacher(model=model))
    results = [Store(tmp_path / "store", hardware=hardware).run(step) for hardware in HARDWARE]
    assert [result.summary["dtype"] for result in results] == [BF16, FP16, BF16, FP32, FP32]
    assert [result.reused for result in results] == [False, False, True, False, True]
    assert len({result.summary["cache"] for result in results}) == 3
    named = Asking(teacher=TransformersTeacher(model=model, dtype=FP16))
    assert Store(tmp_path / "store", hardware="cpu").holds(named)


def test_a_run_resumes_in_its_precision_on_another_machine(model, tmp_path, monkeypatch):
    def dtype_on(here, out, **settings):
        monkeypatch.setattr("core.command.base.this_hardware", lambda: here)
        step = Asking(teacher=TransformersTeacher(model=model))
        command = Small(out=str(tmp_path / out), wanted=(step,), scale="cpu", **settings)
        assert command.run()["hardware"] == command.chosen_hardware
        return command.store_to_read().run(step).summary["dtype"]

    assert [dtype_on("x86", "a"), dtype_on("x86-bf16", "a")] == [FP32, FP32]
    assert [dtype_on("x86-bf16", "b"), dtype_on("x86", "b")] == [BF16, BF16]
    assert [dtype_on("gpu", "a"), dtype_on("gpu", "a", hardware="cpu")] == [FP16, FP32]


@pytest.mark.parametrize(
    ("words", "hardware"),
    [
        (["launcher=slurm"], "gpu-bf16"),
        (["launcher=slurm", "hardware=gpu"], "gpu"),
        (["launcher=slurm", "launcher.gpus_per_node=0"], precision.plain_cpu()),
        (["scale=paper"], "gpu-bf16"),
    ],
)
def test_a_login_node_computes_the_keys_of_the_compute_nodes(monkeypatch, words, hardware):
    monkeypatch.setattr("core.command.base.this_hardware", lambda: "x86-bf16")
    command = configure(EvalCommand, *words)
    assert command.chosen_hardware == command.as_job().hardware == hardware


@pytest.mark.parametrize(("capability", "hardware"), [("7.5", "gpu"), ("10.0", "gpu-bf16")])
def test_a_gpu_is_told_by_its_compute_capability(monkeypatch, tmp_path, capability, hardware):
    answers = f"0, GPU-0f3a, 16000, 16000, Card\n{capability}, Card\n6.1, Hidden card"
    install_nvidia_smi(monkeypatch, tmp_path, answers)
    assert this_hardware() == hardware
    check_bf16("gpu")
    if hardware == "gpu":
        with pytest.raises(UserError, match="add hardware=gpu"):
            check_bf16("gpu-bf16")


def test_the_cpu_is_told_as_torch_tells_it_without_importing_torch():
    import torch

    code = (
        "import sys, core.system.precision as p; print(p.this_hardware(), 'torch' in sys.modules)"
    )
    said = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True).split()
    assert [said[0] == "x86-bf16", said[1]] == [torch.cpu._is_avx512_bf16_supported(), "False"]
