"""The entry point of each SLURM job that `launcher=slurm` submits.

    codebreeder core.command.task BATCH PLACE

BATCH is the submission's folder, and PLACE is the job's index in its jobs.json.
"""

import os
import sys
from dataclasses import replace
from pathlib import Path

from core.cluster.batch import Batch
from core.command.base import Command
from core.command.exits import short_errors
from core.schema.settings import build
from core.store.steps import upstream
from core.system.files import write_text
from core.system.preemption import requeueing


def main(batch: Batch, place: int) -> None:
    """Run one job: an array task, a complete step, or the final job that gathers the results."""
    command, job = build(Command, batch.command()), batch.jobs()[place]  # type: ignore[type-abstract]
    number = int(os.environ["SLURM_ARRAY_TASK_ID"]) if job.tasks else None
    step = None if job.step is None else upstream(command.steps())[job.step]
    if not step:
        command.run()
    elif job.array_task:
        command.opened_store().run_array_task(step, replace(job.array_task, number=number))
    elif step.pauses:  # Such a step (training) runs long, so its metrics go to W&B live.
        with command.tracker(step.title) as tracker:
            store = command.opened_store(tracker.log_point)
            store.run(step)
            tracker.log_own_step(store.results)
    else:
        command.opened_store().run(step)
    write_text(batch.mark(place, number), "")


if __name__ == "__main__":
    with short_errors(), requeueing():
        main(Batch(Path(sys.argv[1])), int(sys.argv[2]))
