"""Submit a Hydra sweep as a SLURM array, with hydra-submitit-launcher.

Each array task runs one complete command on one node. For example:

    codebreeder experiments.run --multirun launcher=slurm +exp=genetic_instruct seed=0,1,2
"""

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from core.cluster.batch import BATCHES
from core.cluster.scheduler import Scheduler
from core.cluster.submission import stamp
from core.command.base import Command
from core.errors import UserError
from core.store.steps import upstream
from core.system.console import say
from core.system.secrets import redact


def as_array(commands: Sequence[Command], overrides: list[str]) -> tuple[Path, list[str]] | None:
    """Return the sweep's folder and the overrides that make Hydra submit it, or None if a dry run.

    Every task requests the most GPUs, CPUs, memory and time that any unfinished step needs.
    """
    if secret := [override for override in overrides if redact(override) != override]:
        raise UserError(
            f"A sweep on SLURM saves its command line, and {secret[0].lstrip('+')} may hold a "
            "secret.\nPut the value into an environment variable, and write '${oc.env:NAME}'."
        )
    launcher = commands[0].launcher
    assert launcher
    scheduler = Scheduler(launcher.site)
    stores = [command.checked_store() for command in commands]
    needs = [
        step.needs
        for command, store in zip(commands, stores, strict=True)
        for step in upstream(command.steps())
        if not store.holds(step)
    ]
    if any(need.nodes > 1 for need in needs):
        raise UserError("A task of a sweep has one node.\nSubmit each run without --multirun.")
    gpus = max(map(launcher.gpus, needs), default=0)
    requests = [launcher.of(need) for need in needs] or list(launcher.resources.values())[:1]
    settings = {
        "name": commands[0].name,
        "gres": f"gpu:{gpus}" if gpus else None,
        "cpus_per_task": max((request.cpus for request in requests), default=1),
        "mem_gb": max((request.memory_gb for request in requests), default=1),
        "timeout_min": max((request.minutes for request in requests), default=60),
        "signal_delay_s": launcher.warning_seconds,
        "setup": scheduler.setup,
    }
    say(f"An array of {len(commands)} tasks, each with {settings}:")
    say("\n".join(f"  {command.folder}" for command in commands))
    if launcher.dry_run:
        return None
    scheduler.queue()  # Without SLURM, this fails with a clearer message than submitit's.
    for command, store in zip(commands, stores, strict=True):
        store.reserve(*command.steps())
    os.environ.update(scheduler.environment)
    # SBATCH_PARTITION takes precedence over the partition in submitit's script.
    if partition := scheduler.partition(gpus):
        os.environ["SBATCH_PARTITION"] = partition
    options = {key: value for request in requests for key, value in request.options.items()}
    folder = commands[0].root.absolute() / BATCHES / f"sweep-{stamp()}"
    say(f"Its logs are in {folder}. The tasks go on if this command is ended.")
    return folder, [
        "hydra/launcher=submitit_slurm",
        f"hydra.sweeper.max_batch_size={scheduler.largest_array()}",
        f"hydra.launcher.submitit_folder={_literal(f'{folder}/%j')}",
        *(f"hydra.launcher.{key}={_literal(value)}" for key, value in settings.items()),
        *(
            f"+hydra.launcher.additional_parameters.{key}={_literal(value)}"
            for key, value in {"requeue": True, **options}.items()
        ),
    ]


@contextmanager
def explained_refusals() -> Iterator[None]:
    """Turn submitit's errors about a rejected or killed array into a short `UserError`."""
    from submitit.core.utils import FailedJobError, FailedSubmissionError, UncompletedJobError

    try:
        yield
    except (FailedJobError, FailedSubmissionError, UncompletedJobError) as error:
        raise UserError(
            f"SLURM did not run the sweep: {' '.join(str(error).split())[:400]}\n"
            "Check launcher.resources and the site's settings, and run the same command again."
        ) from None


def _literal(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)
