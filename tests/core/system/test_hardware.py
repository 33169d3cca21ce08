"""A GPU that torch cannot use stops a run. These tests have the real torch, and no real GPU."""

import pytest

from core.config import configure
from core.errors import UserError
from core.store import worker
from core.store.sharding import Needs
from core.system import hardware
from core.system.hardware import torch_device, visible_gpus
from experiments.run import Experiment
from tests.support.commands import jsonl
from tests.support.gpus import A100_80, L4, install_gpus, install_nvidia_smi
from train.settings import Student
from train.sft import FineTune

DEMO = ["+exp=genetic_instruct", "scale=demo", "wandb.mode=disabled"]


@pytest.fixture
def versions(monkeypatch, tmp_path):
    def have(driver, torch):
        install_gpus(monkeypatch, tmp_path, A100_80)
        monkeypatch.setattr(hardware, "driver_cuda", lambda: driver)
        monkeypatch.setattr(hardware, "torch_build", lambda: torch)

    return have


@pytest.fixture
def torch_without_a_gpu():
    import torch

    if torch.version.cuda or torch.version.hip:
        pytest.skip("this build of torch might find a real GPU")


@pytest.mark.parametrize(
    ("visible", "sizes"),
    [
        (None, [86, 24]),
        ("1", [24]),
        ("1,0", [24, 86]),
        ("GPU-1f", [24]),
        ("5", [86]),
        ("", []),
        ("NoDevFiles", []),
    ],
)
def test_the_visible_gpus_are_those_that_the_variable_names(monkeypatch, tmp_path, visible, sizes):
    install_gpus(monkeypatch, tmp_path, A100_80, L4)
    if visible is not None:
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    assert [round(gpu.gigabytes) for gpu in visible_gpus()] == sizes


def test_only_a_half_updated_driver_is_a_fault_when_nvidia_smi_fails(monkeypatch, tmp_path):
    install_nvidia_smi(monkeypatch, tmp_path, "No devices were found", 6)
    assert (visible_gpus(), hardware.trial_fault()) == ([], None)
    mismatch = "Failed to initialize NVML: Driver/library version mismatch"
    install_nvidia_smi(monkeypatch, tmp_path, mismatch, 18)
    assert "Restart" in hardware.version_fault()


def test_the_build_is_read_as_torch_reports_it():
    import torch

    assert hardware.torch_build() == (
        torch.version.cuda or ("rocm" if torch.version.hip else "cpu")
    )


@pytest.mark.parametrize(
    ("driver", "torch", "said"),
    [
        ("12.8", "13.0", "Update the driver to 580"),
        ("13.0", "cpu", "built without CUDA"),
        ("12.2", "12.9", ""),
        ("13.1", "12.6", ""),
    ],
)
def test_the_driver_must_have_torchs_major_version(versions, driver, torch, said):
    versions(driver, torch)
    fault = Needs("train", None).lacking_here()
    assert said in fault if said else fault is None
    assert Needs().lacking_here() is None


def test_an_old_driver_stops_an_experiment_before_its_first_step(versions, tmp_path, monkeypatch):
    experiment = configure(Experiment, *DEMO, f"out={tmp_path}/out")
    versions("12.4", "13.0")
    with pytest.raises(UserError, match=r"supports CUDA 12\.4(.|\n)*CUDA_VISIBLE_DEVICES"):
        experiment.run()
    assert not list(tmp_path.glob("out/store/*/*"))
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    experiment.checked_store()


@pytest.mark.parametrize(("scale", "uses_cpu"), [("demo", True), ("gpu", False)])
def test_only_a_scale_for_the_cpu_goes_on_without_the_gpu(versions, capsys, scale, uses_cpu):
    versions("12.4", "13.0")
    configure(Experiment, DEMO[0], f"scale={scale}")
    assert (not visible_gpus(), "uses the CPU" in capsys.readouterr().err) == (uses_cpu, uses_cpu)


@pytest.mark.slow
def test_a_run_tries_the_gpu_and_a_plan_does_not(versions, tmp_path, torch_without_a_gpu):
    versions("13.0", "13.0")
    with pytest.raises(UserError, match="torch cannot use it: Torch not compiled with CUDA"):
        configure(Experiment, *DEMO, f"out={tmp_path}").run()
    assert not configure(Experiment, *DEMO, f"out={tmp_path}", "plan=true").run()["missing"]


def test_a_step_never_falls_back_to_the_cpu(versions, workspace, tmp_path, torch_without_a_gpu):
    versions("13.0", "13.0")
    with pytest.raises(UserError, match="cannot use it"):
        torch_device()
    step = FineTune(student=Student(model="org/name"), data=jsonl(tmp_path / "data.jsonl", []))
    with pytest.raises(UserError, match="built without CUDA"):
        worker.run_in_subprocess(step, workspace)


@pytest.mark.slow
def test_jobs_with_gpus_are_not_submitted_with_a_cpu_build(tmp_path, torch_without_a_gpu):
    with pytest.raises(UserError, match="gpus_per_node=0"):
        configure(Experiment, *DEMO, f"out={tmp_path}", "launcher=slurm").checked_store()


def test_running_out_of_gpu_memory_names_the_keys_to_change(monkeypatch, workspace):
    import torch

    def run(*_):
        raise torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB.")

    monkeypatch.setattr(FineTune, "run", run)
    with pytest.raises(UserError, match=r"2\.00 GiB\.\nLower train\.micro_batch"):
        worker.run_on_device(FineTune(student=Student(model="org/name"), data="x"), workspace)


def test_a_job_with_too_few_nodes_stops_at_once(monkeypatch):
    monkeypatch.setenv("SLURM_JOB_ID", "1")
    monkeypatch.setenv("SLURM_JOB_NUM_NODES", "2")
    assert Needs("train", None, 2).lacking_here() is None
    assert "--nodes=3" in Needs("train", None, 3).lacking_here()
