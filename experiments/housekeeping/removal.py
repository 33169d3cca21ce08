"""Removing steps, caches and records of runs, while other jobs may be using the store.

A folder is first renamed into `STORE/.removing/`, and deleted there. So after a kill it is either
whole or gone, and the next prune deletes what is left of it.
"""

import shutil
import uuid
from collections.abc import Collection, Sequence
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
from experiments.housekeeping.contents import (
    JOURNAL,
    STEPS,
    TRASH,
    Cache,
    Contents,
    StepFolder,
)
from experiments.housekeeping.holders import LOCKS, step_locks, still_held
from experiments.housekeeping.runs import MISSING, OUT_OF_REACH, PLANNED, RUNNING, Run

_NO_FOLDER = (MISSING, OUT_OF_REACH, PLANNED)
_STEPS_AT_ONCE = 64  # Each lock needs a thread, and each group a look at every run's record.


def check_removal(contents: Contents, forgotten: Sequence[Run], caches: Sequence[Cache]) -> None:
    """Raise `UserError` if a prune would reach outside the store, or disturb a running job."""
    ours = (
        STEPS,
        TRASH,
        LOCKS,
        USAGE,
        f"{USAGE}/runs",
        f"{USAGE}/steps",
        *[JOURNAL] * bool(caches),
    )
    records = [run.record for run in forgotten if run.record]
    for path in [*(contents.root / name for name in ours), *records, *(one.path for one in caches)]:
        if path.is_symlink():
            raise UserError(
                f"{path} is a symlink, and a prune removes nothing outside the store.\n"
                "Move the folder into the store. The store as a whole may be a symlink."
            )
    if caches and contents.running:
        raise UserError(
            f"{min(contents.running)} is running, and may be using that cache.\n"
            "Wait for it to end, or leave out caches=."
        )
    for run in forgotten:
        if run.state == RUNNING or _is_queued(run):
            raise UserError(
                f"The run in {run.folder} is running or queued.\nWait for it, or end it first."
            )


def remove(
    contents: Contents,
    forgotten: Sequence[Run],
    steps: Sequence[StepFolder],
    caches: Sequence[Cache],
    paid: Collection[str],
) -> list[StepFolder]:
    """Remove all that is given, and return the steps removed: those that no job has taken up since.

    The origins of the steps in `paid` are kept, because their inputs must outlast them.
    """
    root, removed = contents.root, list[StepFolder]()
    keys = {step.key for step in steps}
    run_locks = [run.folder / RUN_LOCK for run in forgotten if run.state not in _NO_FOLDER]
    locks = {lock: key for lock, key in step_locks(root).items() if caches or key in keys}
    held = still_held([*locks, *run_locks])
    if blocking := held if caches else held & {*run_locks}:
        raise UserError(f"A job holds the lock {min(blocking)}.\nWait for it, or end it first.")
    busy = {locks[lock] for lock in held}
    steps = [step for step in steps if step.key not in busy]
    (root / TRASH).mkdir(exist_ok=True)
    for run in forgotten:
        if run.record:
            _discard(run.record, root)
        if run.state not in _NO_FOLDER and run.folder != run.record:
            # Without this record, the run would be found again by its results.json.
            RunRecord(root, run.folder, run.command).set_state("forgotten")
    # Caches go first: a kill must not leave replies whose guarding steps are gone.
    for cache in caches:
        _discard(cache.path, root)
    for key in keys & contents.origins.keys():
        contents.origins[key].save(root, key)
    for start in range(0, len(steps), _STEPS_AT_ONCE):
        removed += _discard_steps(steps[start : start + _STEPS_AT_ONCE], root)
    _drop_origins(contents, caches, paid)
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


def _drop_origins(contents: Contents, dropped: Sequence[Cache], paid: Collection[str]) -> None:
    """Delete the origins of pruned steps, unless they guard inputs or name a cache's teacher."""
    root = contents.root
    present = {path.name.partition(".")[0] for path in root.glob(f"{STEPS}/*")}
    needed = {*present, *paid, *_recorded(root)}
    caches = {cache.name for cache in contents.caches} - {cache.name for cache in dropped}
    for key, origin in contents.origins.items():
        if key not in needed and not caches & origin.teachers.keys():
            origin_file(root, key).unlink(missing_ok=True)


def _discard(folder: Path, root: Path) -> Path:
    return folder.rename(root / TRASH / uuid.uuid4().hex)


def _recorded(root: Path) -> set[str]:
    return {key for record in records_in(root) for key in steps_in(record)}


def _is_queued(run: Run) -> bool:
    if run.state in _NO_FOLDER or not (batch := Batch.last_in(run.folder)):
        return False
    scheduler = Scheduler()
    return scheduler.is_there() and any(map(is_active, batch.states(scheduler.queue())))
