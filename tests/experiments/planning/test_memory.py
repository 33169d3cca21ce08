"""What to change when a step does not fit a GPU."""

from dataclasses import replace

import pytest

from core.llm.local.vllm import VllmTeacher
from eval.steps.generation import Generate
from experiments.planning.memory import misfit, misfits_here
from tests.support.gpus import A100_40, A100_80, install_gpus
from train.settings import Student, TrainConfig
from train.sft import FineTune


def training(billions, **recipe):
    student = Student(model=f"codellama/CodeLlama-{billions}b-hf")
    return FineTune(student=student, data="data.jsonl", recipe=TrainConfig(**recipe))


@pytest.mark.parametrize(
    ("step", "gpus", "gigabytes", "remedy"),
    [
        (training(13, parallel="zero3"), 8, 40, "set micro_batch=2."),
        (training(13, parallel="ddp"), 8, 80, "set parallel=zero3."),
        (training(7), 1, 80, "use 2 GPUs (`processes` times `nodes`) and set parallel=zero3."),
        (training(34, parallel="zero3"), 16, 40, "use 32 GPUs"),
        (training(34, parallel="zero3"), 16, 4, "Choose a smaller model"),
    ],
)
def test_the_remedy_for_training_is_the_cheapest_that_fits(step, gpus, gigabytes, remedy):
    assert remedy in misfit(step, gpus, gigabytes)


def test_a_model_that_is_too_large_for_this_machines_gpu_is_split(monkeypatch, tmp_path):
    step = Generate(engine=VllmTeacher(model="codellama/CodeLlama-34b-hf"), benchmarks=())
    assert misfits_here([step]) == []
    install_gpus(monkeypatch, tmp_path, A100_80)
    assert misfits_here([step]) == []
    install_gpus(monkeypatch, tmp_path, A100_40, A100_40)
    assert misfits_here([step])[0].endswith("not 40. Set tensor_parallel=2 for `engine`.")
    assert misfits_here([replace(step, engine=replace(step.engine, tensor_parallel=2))]) == []
