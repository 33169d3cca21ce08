"""Turn a graph of steps into the SLURM jobs that run the steps that are not stored yet."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from core.cluster.settings import Slurm
from core.store.sharding import ArrayTask, Needs
from core.store.steps import Step, inputs_of
from core.store.store import Store


@dataclass(frozen=True, kw_only=True)
class ClusterJob:
    """One SLURM job or job array of a submission."""

    title: str
    needs: Needs = Needs()
    step: int | None = None  # the step's index in the graph; None for the final results job
    # The wave that this job works on or sets up. Each array task fills in its own `number`.
    array_task: ArrayTask | None = None
    tasks: tuple[int, ...] = ()  # the array indices that are not done yet
    after: tuple[int, ...] = ()  # the indices of the jobs that this one waits for
    id: str = field(default="", compare=False)  # SLURM's job id, once submitted


def jobs_for(
    steps: Sequence[Step], store: Store, launcher: Slurm, largest_array: int
) -> list[ClusterJob]:
    """Return the jobs in submission order, ending with one that gathers the results.

    `steps` must be in topological order, as `upstream` returns them.
    """
    jobs: list[ClusterJob] = []
    finished_by: dict[int, int] = {}
    for index, step in enumerate(steps):
        if store.holds(step):
            continue
        after = sorted(
            {finished_by.get(steps.index(dependency), -1) for dependency in inputs_of(step)} - {-1}
        )
        max_tasks = min(launcher.tasks.get(step.name, 1), largest_array)
        for title, needs, array_task, tasks in _stages(step, store, max_tasks):
            jobs.append(
                ClusterJob(
                    title=title,
                    needs=needs,
                    step=index,
                    array_task=array_task,
                    tasks=tasks,
                    after=(*after,),
                )
            )
            after = [len(jobs) - 1]
        finished_by[index] = len(jobs) - 1
    awaited = {index for job in jobs for index in job.after}
    last = tuple(index for index in range(len(jobs)) if index not in awaited)
    return [*jobs, ClusterJob(title="results", after=last)]


def _stages(
    step: Step, store: Store, most: int
) -> Iterator[tuple[str, Needs, ArrayTask | None, tuple[int, ...]]]:
    """Yield the title, needs, array task and array indices of each job for one step.

    Each wave has an optional lead job and then an array of at most `most` tasks. A last job
    finishes the step. Every job waits for the one before it.
    """
    waves = step.waves() if most > 1 else ()
    for index, wave in enumerate(waves):
        later = tuple(later_wave.name for later_wave in waves[index + 1 :])
        title, size = f"{step.title}: {wave.name}", min(wave.parts or most, most)
        tasks = [n for n in range(size) if not store.holds(step, ArrayTask(wave.name, n, size))]
        lead = ArrayTask(wave.name, later=later)
        if tasks and wave.lead and not store.holds(step, lead):
            yield f"{title}, lead", step.needs if wave.lead == "full" else Needs(), lead, ()
        if tasks:
            yield title, step.needs, ArrayTask(wave.name, of=size, later=later), (*tasks,)
    yield step.title, step.needs_after_waves if waves else step.needs, None, ()
