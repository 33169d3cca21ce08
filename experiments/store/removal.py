"""Removing steps, caches and records of runs, while other jobs may be using the store.

A folder is first renamed into `STORE/.removing/`, and deleted there. So after a kill it is either
whole or gone, and the next prune deletes what is left of it.
"""

import shutil
import uuid
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from core.cluster.batch import Batch
from core.cluster.scheduler import Scheduler
from core.cluster.status import is_active
from core.errors import UserError
from core.store.origins import origin_file
from core.store.outputs import RUN_LOCK
from core.store.usage import USAGE, RunRecord, records_in, steps_in
from core.system.locks import Held, locked
from experiments.store.contents import JOURNAL, STEPS, TRASH, StepFolder
from experiments.store.plan import Plan
from experiments.store.users import LOCKS, RUNNING, Run, step_locks, still_held

_STEPS_AT_ONCE = 64  # Each lock needs a thread, and each group a look at every run's record.


def check_removal(plan: Plan) -> None:
    """Raise `UserError` if a prune would reach outside the store, or disturb a running job."""
    names = [STEPS, TRASH, LOCKS, USAGE, f"{USAGE}/runs", f"{USAGE}/steps"]
    paths = [plan.contents.root / name for name in names + [JOURNAL] * bool(plan.caches)]
    paths += [run.record for run in plan.forgotten if run.record]
    for path in [*paths, *(cache.path for cache in plan.caches)]:
        if path.is_symlink():
            raise UserError(
                f"{path} is a symlink, and a prune removes nothing outside the store.\n"
                "Move the folder into the store. The store as a whole may be a symlink."
            )
    if plan.caches and plan.running:
        raise UserError(
            f"{min(plan.running)} is running, and may be using that cache.\n"
            "Wait for it to end, or leave out caches=."
        )
    for run in plan.forgotten:
        if run.state == RUNNING or _is_queued(run):
            raise UserError(
                f"The run in {run.folder} is running or queued.\nWait for it, or end it first."
            )


def remove(plan: Plan) -> list[StepFolder]:
    """Carry out `plan`, and return the steps removed: those that no job has taken up since."""
    root, caches, origins = plan.contents.root, plan.caches, plan.contents.origins
    keys, removed = {step.key for step in plan.going}, list[StepFolder]()
    run_locks = [run.folder / RUN_LOCK for run in plan.forgotten if run.has_folder]
    locks = {lock: key for lock, key in step_locks(root).items() if caches or key in keys}
    held = still_held([*locks, *run_locks])
    if blocking := held if caches else held & {*run_locks}:
        raise UserError(f"A job holds the lock {min(blocking)}.\nWait for it, or end it first.")
    busy = {locks[lock] for lock in held}
    steps = [step for step in plan.going if step.key not in busy]
    (root / TRASH).mkdir(exist_ok=True)
    for run in plan.forgotten:
        if run.record:
            _discard(run.record, root)
        if run.has_folder and run.folder != run.record:
            # Without this record, the run would be found again by its results.json.
            RunRecord(root, run.folder, run.command).set_state("forgotten")
    # Caches go first: a kill must not leave replies whose guarding steps are gone.
    for cache in caches:
        _discard(cache.path, root)
    for key in keys & origins.keys():
        origins[key].save(root, key)
    for start in range(0, len(steps), _STEPS_AT_ONCE):
        removed += _discard_steps(steps[start : start + _STEPS_AT_ONCE], root)
    _drop_origins(plan)
    for folder in (root / TRASH).iterdir():
        shutil.rmtree(folder)
    return removed


def _discard_steps(steps: Sequence[StepFolder], root: Path) -> list[StepFolder]:
    """Move steps to the trash under their locks, except those that a run has begun to use.

    A run records a step before it looks for it. So if it saw the folder, the second look at the
    records finds that out, and the folder is put back.
    """
    with ExitStack() as stack:
        ours = set()
        for key in {step.key for step in steps}:
            with suppress(Held):
                stack.enter_context(locked(root / LOCKS / key, patience=0))
                ours.add(key)
        recorded, moved = _recorded(root), []
        for step in steps:
            if step.key in ours and (step.is_set_aside or step.key not in recorded):
                with suppress(FileNotFoundError):
                    moved.append((step, _discard(step.path, root)))
        recorded, removed = _recorded(root), []
        for step, place in moved:
            if step.key in recorded and not step.is_set_aside and not step.path.exists():
                place.rename(step.path)
            else:
                removed.append(step)
        return removed


def _drop_origins(plan: Plan) -> None:
    """Delete the origins of pruned steps, unless they guard inputs or name a cache's teacher."""
    root = plan.contents.root
    present = {path.name.partition(".")[0] for path in root.glob(f"{STEPS}/*")}
    needed = {*present, *plan.paid, *_recorded(root)}
    caches = {cache.name for cache in plan.contents.caches if cache not in plan.caches}
    for key, origin in plan.contents.origins.items():
        if key not in needed and not caches & origin.teachers.keys():
            origin_file(root, key).unlink(missing_ok=True)


def _discard(folder: Path, root: Path) -> Path:
    return folder.rename(root / TRASH / uuid.uuid4().hex)


def _recorded(root: Path) -> set[str]:
    return {key for record in records_in(root) for key in steps_in(record)}


def _is_queued(run: Run) -> bool:
    if not run.has_folder or not (batch := Batch.last_in(run.folder)):
        return False
    scheduler = Scheduler()
    return scheduler.is_there() and any(map(is_active, batch.states(scheduler.queue())))
