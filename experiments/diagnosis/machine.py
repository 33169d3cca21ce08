"""Checking where a run's steps would run: the GPUs, their memory, the sandbox and SLURM."""

from collections.abc import Iterator, Sequence

import psutil

from core import sandbox
from core.cluster.jobs import jobs_for
from core.cluster.scheduler import Scheduler
from core.cluster.settings import Slurm
from core.cluster.submission import try_out
from core.store.steps import Step
from core.store.store import Store
from core.system import cuda
from core.system.gpus import visible_gpus
from core.system.hardware import cpu_count
from experiments.config import ExperimentConfig
from experiments.diagnosis.findings import Finding, tried
from experiments.planning.memory import gpu_gigabytes, misfit, usable_gigabytes


def gpu_findings(experiment: ExperimentConfig) -> Iterator[Finding]:
    """Report the GPUs and whether torch can compute on them."""
    names = [f"{gpu.name} ({gpu.free_gigabytes:.0f} GB free)" for gpu in visible_gpus()]
    if names:
        yield Finding("ok", "GPU", ", ".join(names))
    elif experiment.launcher:
        yield Finding("ok", "GPU", "There is none here. smoke=true tries those of the nodes.")
    else:
        yield Finding("ok", "GPU", f"There is none, so models run on {cpu_count()} CPU cores.")

    def check() -> str:
        experiment.check_hardware()
        build, driver = cuda.torch_build(), cuda.driver_cuda()
        text = f"torch was built for {'CUDA ' * build[0].isdigit()}{build}."
        return f"{text} The driver supports CUDA {driver}." if driver else text

    yield tried("CUDA", check)


def memory_findings(experiment: ExperimentConfig, steps: Sequence[Step]) -> Iterator[Finding]:
    """Compare each step's estimated memory with that of the devices that it would run on."""
    launcher, gpus = experiment.launcher, visible_gpus()
    if experiment.scale == "demo" or (launcher and not launcher.gpus_per_node):
        return  # The demo's model is tiny, and the RAM of a cluster's nodes is not known here.
    on_gpus = bool(launcher or gpus or experiment.scale in ("paper", "gpu"))
    if gpus and not launcher:
        room, where = usable_gigabytes(gpus), "on each GPU"
    elif on_gpus:
        room, where = experiment.assume.gpu_gb, "on each GPU (assume.gpu_gb)"
    else:
        room, where = psutil.virtual_memory().total / 1e9, "of RAM"
    per_node = launcher.gpus_per_node if launcher else len(gpus) or experiment.assume.gpus or 8
    for step in (step for step in steps if step.holds_model):
        count = (step.needs.gpus or per_node) * step.needs.nodes if on_gpus else 1
        # The estimates are for bf16, and most CPUs compute in float32.
        needed = gpu_gigabytes(step, count) * (1 if on_gpus else 2)
        text = f"{step.title} needs about {needed:.0f} of {room:.0f} GB {where}."
        if needed <= room:
            yield Finding("ok", "memory", text)
        else:
            advice = misfit(step, count, room) if on_gpus else None
            yield Finding("warning", "memory", advice or f"{text} Choose a smaller model.")


def sandbox_finding() -> Finding:
    """Report the sandbox's tier, and any protection that it lacks on this machine."""
    finding = tried("sandbox", lambda: f"Programs run confined, under {sandbox.describe()}.")
    if finding.status != "ok" or not (gaps := "; ".join(sandbox.missing_protections())):
        return finding
    if sandbox.describe() == "rlimits":
        text = f"Programs run unconfined: {gaps}.\nUnset BREEDER_SANDBOX to confine them."
    else:
        text = f"{finding.text} It is incomplete: {gaps}.\nSee docs/sandbox.md."
    return Finding("warning", "sandbox", text)


def slurm_finding(launcher: Slurm | None, steps: Sequence[Step], store: Store) -> Finding:
    """Ask SLURM whether it would accept each kind of job that the run would submit."""

    def check() -> str:
        if not launcher:
            return "The run is local. With launcher=slurm, the doctor tries its jobs on SLURM."
        scheduler = Scheduler(launcher.site)
        jobs = jobs_for(steps, store, launcher, scheduler.largest_array())
        for job in {(job.needs, len(job.tasks)): job for job in jobs}.values():
            try_out(job, launcher, scheduler)
        return f"sbatch --test-only accepts the resources of all {len(jobs)} jobs."

    return tried("SLURM", check)
