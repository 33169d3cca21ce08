"""The checks of `experiments.doctor`: GPUs, memory, the sandbox, SLURM, tokenizers and servers."""

import re
import textwrap
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Literal, NamedTuple

import psutil

from core import sandbox
from core.cluster.jobs import jobs_for
from core.cluster.scheduler import Scheduler
from core.cluster.settings import Slurm
from core.cluster.submission import try_out
from core.errors import UserError, suggest
from core.llm.api import ApiTeacher
from core.llm.api.failures import Failure, classify
from core.llm.api.reaching import listing_of
from core.llm.teacher import LocalTeacher
from core.models.chat import Prompting
from core.models.diagnosis import examine_chat_template, examine_tokenizer
from core.sandbox import SandboxError
from core.store.steps import Step, parts_of
from core.store.store import Store
from core.system.hardware import cpu_count, driver_cuda, torch_build, visible_gpus
from experiments.config import ExperimentConfig
from experiments.planning.memory import gpu_gigabytes, misfit, usable_gigabytes
from influence.settings import ForwardConfig
from train.settings import Student

# A problem would stop the run. A warning is about something that may go wrong.
Status = Literal["ok", "warning", "problem"]
_NAMES_TO_SUGGEST = 20  # A longer listing is not printed.


class Finding(NamedTuple):
    """The result of one check. Unless it is "ok", `text` gives the cause and then the remedy."""

    status: Status
    topic: str
    text: str

    def __str__(self) -> str:
        heading = f"{self.status:9}{self.topic:12}"
        return heading + textwrap.indent(self.text, " " * len(heading)).lstrip()


def tried(topic: str, check: Callable[[], str]) -> Finding:
    """Run a check that returns what it found, or raises an error for the user."""
    try:
        return Finding("ok", topic, check())
    except (UserError, SandboxError) as error:
        return Finding("problem", topic, str(error))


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
        build, driver = torch_build(), driver_cuda()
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


def tokenizer_findings(steps: Sequence[Step]) -> Iterator[Finding]:
    """Examine each local language model's tokenizer and template. No weights are downloaded."""
    promptings: dict[str, dict[Prompting, None]] = {}
    for part in (part for step in steps for part in parts_of(step)):
        if isinstance(part, Student | ForwardConfig | LocalTeacher) and isinstance(part.model, str):
            own = {} if isinstance(part, LocalTeacher) else {part.prompting: None}
            promptings.setdefault(part.model, {}).update(own)
    for model, used in promptings.items():
        yield _about(model, finding := tried("tokenizer", partial(examine_tokenizer, model)))
        for prompting in (used or {"auto": None}) if finding.status == "ok" else ():
            yield _about(model, tried("template", partial(examine_chat_template, model, prompting)))


def server_findings(steps: Sequence[Step]) -> Iterator[Finding]:
    """Ask each API server for its models, which is free, and look for the teacher's among them."""
    parts = (part for step in steps for part in parts_of(step) if isinstance(part, ApiTeacher))
    for teacher in {(one.model, one.urls, one.api_key_env): one for one in parts}.values():
        try:
            teacher.check()
        except UserError as error:
            yield Finding("problem", "server", str(error))
        else:
            yield from (_listed(teacher, url) for url in teacher.urls)


def _listed(teacher: ApiTeacher, url: str) -> Finding:
    listing, model = listing_of(url, teacher.http_headers()), teacher.model
    answer = teacher.quote(f"{listing.status or ''} {listing.text}")
    if classify(listing.status, listing.text) is Failure.KEY:
        if listing.status == 403 or re.search("scope|permission", listing.text, re.I):
            text = f"{url} lists no models for this key: {answer}\nsmoke=true sends real requests."
            return Finding("warning", "server", text)
        remedy = f"Put a valid key in {teacher.api_key_env}."
        return Finding("problem", "server", f"{url} refuses the key: {answer}\n{remedy}")
    if not (models := listing.models):
        remedy = "Check base_url, which usually ends in /v1. smoke=true sends real requests."
        return Finding("warning", "server", f"{url} lists no models: {answer}\n{remedy}")
    if not teacher.quirks.names_models:
        return Finding("ok", "server", f"{url} answers. Only a request can test a deployment.")
    if (entry := models.get(model, models.get(f"{model}:latest"))) is None:
        hint = teacher.quote(suggest(model, models))
        if hint.startswith("Choose") and len(models) > _NAMES_TO_SUGGEST:
            hint = "Check the teacher's model."
        # A hosted API may serve aliases that it does not list, and llama.cpp takes any name.
        lenient = teacher.quirks.domain or teacher.provider_name == "llamacpp"
        text = f"{url} does not list {model}.\n{hint}"
        return Finding("warning" if lenient else "problem", "server", text)
    if day := entry.get("shutdown_date"):
        text = f"{url} serves {model} only until {teacher.quote(str(day))}.\nFinish before then."
        return Finding("warning", "server", text)
    return Finding("ok", "server", f"{url} serves {model}.")


def _about(model: str, finding: Finding) -> Finding:
    return finding if model in finding.text else finding._replace(text=f"{model}: {finding.text}")
