"""Submit the steps of one command to SLURM, as jobs that depend on each other."""

import json
import shlex
import sys
import time
from contextlib import AbstractContextManager
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Protocol

from core.cluster.batch import BATCHES, Batch
from core.cluster.jobs import ClusterJob, jobs_for
from core.cluster.scheduler import Scheduler
from core.cluster.settings import Slurm
from core.cluster.status import is_active, status_table
from core.errors import UserError
from core.store.outputs import RESULTS
from core.store.steps import Step, upstream
from core.store.store import Store
from core.system.console import columns, say

_RUN_A_JOB = (sys.executable, "-m", "codebreeder", "core.command.task")
_POLL_SECONDS = 2, 30  # the first and the longest interval between looks at the queue


class Submittable(Protocol):
    """The part of `Command` that `submit` uses. Each job rebuilds it from its saved settings."""

    @property
    def folder(self) -> Path: ...
    def steps(self) -> list[Step]: ...
    def claimed(self) -> AbstractContextManager[None]: ...
    def prepare_folder(self) -> object: ...


def submit(command: Submittable, launcher: Slurm, store: Store) -> dict[str, Any]:
    """Submit the steps that are not stored yet, and return the jobs' titles and ids.

    A dry run returns only the titles. With `launcher.wait`, block and return the contents of
    results.json. `command` must have no launcher of its own, or its last job would submit it again.
    """
    scheduler = Scheduler(launcher.site)
    steps = upstream(command.steps())
    jobs = jobs_for(steps, store, launcher, scheduler.largest_array())
    say(_table(jobs, launcher))
    if stored := [step.title for step in steps if store.holds(step)]:
        say(f"Stored already: {', '.join(stored)}.")
    if launcher.dry_run:
        return {"jobs": [job.title for job in jobs]}
    _refuse_if_queued(command, scheduler)
    batch = Batch(command.folder.absolute() / BATCHES / stamp())
    with command.claimed():
        withheld = batch.save(command, jobs)
        command.prepare_folder()
    try:
        for index, job in enumerate(jobs):
            options = _options(
                job, launcher, scheduler, [jobs[earlier].id for earlier in job.after]
            )
            log = batch.log(index, job, "\0" if job.tasks else None)
            options += ["--output=" + str(log).replace("%", "%%").replace("\0", "%a")]
            task = [*_RUN_A_JOB, str(batch.folder), str(index)]
            jobs[index] = replace(job, id=scheduler.submit(options, task, withheld))
    except BaseException:  # Cancel a partial graph, which could run for hours without results.
        if submitted := [job.id for job in jobs if job.id]:
            scheduler.call("scancel", *submitted)
        raise
    batch.save(command, jobs)
    say(
        "Submitted. To follow it: "
        f"codebreeder experiments.status {shlex.quote(str(command.folder))}"
    )
    if not launcher.wait:
        return {"jobs": [job.title for job in jobs], "ids": [job.id for job in jobs]}
    _wait(batch, scheduler)
    results: dict[str, Any] = json.loads((command.folder / RESULTS).read_bytes())
    return results


def try_out(job: ClusterJob, launcher: Slurm, scheduler: Scheduler) -> None:
    """Raise UserError if SLURM would refuse `job`. This submits nothing."""
    options = _options(job, launcher, scheduler, [])
    scheduler.call("sbatch", "--test-only", *options, text="#!/bin/bash\n")


def stamp() -> str:
    """Return the current UTC time as a folder name that sorts chronologically."""
    return f"{datetime.now(UTC):%Y%m%d-%H%M%S-%f}"


def _options(job: ClusterJob, launcher: Slurm, scheduler: Scheduler, after: list[str]) -> list[str]:
    """Return the sbatch options for a job that waits for the job ids in `after`."""
    resources, gpus = launcher.of(job.needs), launcher.gpus(job.needs)
    options = {
        "job-name": job.title,
        "nodes": job.needs.nodes,
        "ntasks-per-node": 1,
        "cpus-per-task": resources.cpus,
        "mem": f"{resources.memory_gb}G",
        "time": resources.minutes,
        "gres": gpus and f"gpu:{gpus}",
        "partition": scheduler.partition(gpus),
        "array": _ranges(job.tasks),
        "dependency": after and ":".join(["afterok", *after]),
        "kill-on-invalid-dep": "yes",
        "signal": f"B:USR1@{launcher.warning_seconds}",
        "open-mode": "append",
        "export": "ALL",
        **resources.options,
    }
    return ["--requeue", *(f"--{name}={value}" for name, value in options.items() if value)]


def _ranges(tasks: tuple[int, ...]) -> str:
    """Format array indices for `--array`, such as `0-7` or `1,4,5`."""
    if len(tasks) > 1 and tasks[-1] - tasks[0] == len(tasks) - 1:
        return f"{tasks[0]}-{tasks[-1]}"
    return ",".join(map(str, tasks))


def _table(jobs: list[ClusterJob], launcher: Slurm) -> str:
    rows = [["job", "", "array", "nodes", "GPUs", "CPUs", "GB", "minutes", "after"]]
    for index, job in enumerate(jobs):
        limits = launcher.of(job.needs)
        amounts = (
            job.needs.nodes,
            launcher.gpus(job.needs),
            limits.cpus,
            limits.memory_gb,
            limits.minutes,
        )
        after = ",".join(map(str, job.after))
        rows.append([str(index), job.title, _ranges(job.tasks), *map(str, amounts), after])
    return columns(rows)


def _refuse_if_queued(command: Submittable, scheduler: Scheduler) -> None:
    """Raise `UserError` if jobs from this folder's last submission are still in the queue."""
    last = Batch.last_in(command.folder)
    states = last.states(scheduler.queue()) if last else ()
    if active := dict.fromkeys(task.job.id for task in states if is_active(task)):
        raise UserError(
            f"Jobs for {command.folder} are still in the queue.\n"
            f"Wait for them, or end them with: scancel {' '.join(active)}"
        )


def _wait(batch: Batch, scheduler: Scheduler) -> None:
    """Wait until all jobs have ended. Print the last job's log, or raise if any job failed."""
    pause, longest = _POLL_SECONDS
    started = time.monotonic()
    while any(map(is_active, states := list(batch.states(scheduler.queue())))):
        time.sleep(min(longest, pause + (time.monotonic() - started) / 100))
    if any(task.state != "done" for task in states):
        say(status_table(states))
        raise UserError("A job failed; its log says why.\nThe same command runs what is missing.")
    say(states[-1].log.read_text(errors="replace"))
