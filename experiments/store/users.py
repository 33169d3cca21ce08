"""Finding who uses a store: the runs, and the jobs that hold its locks.

Runs are found by the store's records. One that was moved, or could not write its record, is found
by its folder, whose files name its steps.
"""

import json
import os
import re
import time
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from core.errors import UserError
from core.store.origins import STEP_FOLDER, steps_named_in
from core.store.outputs import CONFIG, RERUN, RESULTS, RUN_LOCK
from core.store.runs import config_in, store_of
from core.store.usage import facts_in, records_in, steps_in
from core.system import locks
from core.system.console import say
from experiments.store.contents import STEPS, is_store

LOCKS = "locks"
RUNNING, FINISHED, UNFINISHED, PLANNED = "running", "finished", "not finished", "not begun"
MISSING, OUT_OF_REACH, FORGOTTEN = "missing", "out of reach", "forgotten"
# The files of a run that may name steps. An adapter's config has the path of its base model.
_NAMING_STEPS = (RESULTS, CONFIG, "arm.json", "arms/*/arm.json", "*/adapter_config.json")
# A bill has the name of an earlier step as a key, if that step paid. The run does not use it.
_PAYER = re.compile(rf'"{STEP_FOLDER.pattern}": {{')
_DEPTH_BESIDE = 2  # how many levels below the store's parent are searched without being asked
# The lock of a job that was killed on another machine expires only for a process that watches it
# for a whole lease. A listing cannot wait that long, so it goes by the file's age. A removal waits.
LEASES_OF_SILENCE, LEASES_TO_WAIT = 2, 1.1


@dataclass
class Run:
    """One run that uses the store."""

    folder: Path
    state: str
    command: str = ""
    record: Path | None = None  # None if the run was found by its folder alone
    steps: set[str] = field(default_factory=set)

    @property
    def has_unknown_steps(self) -> bool:
        """Whether the run may use steps of which it has left no trace."""
        return not self.record and self.state != FINISHED

    @property
    def has_folder(self) -> bool:
        return self.state not in (MISSING, OUT_OF_REACH, PLANNED)


def runs_of(store: Path, searched: Sequence[Path]) -> list[Run]:
    """Return the recorded runs, and any others beside the store or below a folder of `searched`.

    `store` may be a symlink that was left when the store was moved. Its runs are beside the link.
    """
    parents = [*dict.fromkeys([store.absolute().parent.resolve(), store.resolve().parent])]
    store = store.resolve()
    runs = [_recorded(store, record, parents) for record in records_in(store)]
    folders = {folder: False for root in parents for folder in _run_folders(root, _DEPTH_BESIDE)}
    for root in searched:
        if not (found := dict.fromkeys(_run_folders(root.resolve(), -1), True)):
            raise UserError(
                f"There is no run in {root}.\nCheck runs=, and that its disk is mounted."
            )
        folders |= found
    known = {run.folder for run in runs if run.state not in (MISSING, PLANNED)}
    for folder in sorted(folders.keys() - known):
        if folders[folder] or not _has_another_store(folder, store):
            run = Run(folder, _state_of(folder), _command_in(folder), steps=_named_in(folder))
            runs += [run] * (bool(_stored(store, run.steps)) or run.has_unknown_steps)
        elif given := _stored(store, steps_named_in(_text(folder / CONFIG))):  # as by model=PATH
            runs.append(Run(folder, FINISHED, _command_in(folder), steps=given))
    runs = [run for run in runs if run.state != FORGOTTEN or run.steps]
    return sorted(runs, key=lambda run: run.folder)


def step_locks(store: Path) -> dict[Path, str]:
    """Return the lock files of steps and of their array tasks, each with its step's key."""
    found = {path: STEP_FOLDER.match(path.name) for path in store.glob(f"{LOCKS}/*")}
    return {path: match[1] for path, match in found.items() if match}


def running_steps(store: Path) -> set[str]:
    """Return at once the keys of the steps whose lock seems to be held."""
    return {key for lock, key in step_locks(store).items() if _looks_held(lock)}


def still_held(candidates: Iterable[Path]) -> set[Path]:
    """Return the locks that are held, after waiting for the silent ones to expire."""
    held = {*filter(_is_held, candidates)}
    if silent := [*filter(_is_silent, held)]:
        say("Waiting about two minutes, to be sure that the locks of killed jobs have expired")
        with ThreadPoolExecutor(len(silent)) as threads:
            alive = threads.map(_is_held, silent, [LEASES_TO_WAIT] * len(silent))
            held -= {lock for lock, is_alive in zip(silent, alive, strict=True) if not is_alive}
    return held


def _recorded(store: Path, record: Path, parents: Sequence[Path]) -> Run:
    if not (facts := facts_in(record)):
        return Run(record, "damaged record", "", record, steps_in(record))
    # The run's folder has moved along with the store, or else stayed where it began.
    places: list[Path] = [parent / facts["folder"] for parent in parents]
    if not _has_another_store(began := Path(str(facts.get("path", places[0]))), store):
        places.append(began)  # Otherwise this store is a copy of that run's.
    folder = next((one for one in places if os.path.exists(one / CONFIG)), places[0])  # noqa: PTH110
    state = {"displaced": MISSING, "planned": PLANNED, "forgotten": FORGOTTEN}.get(facts["state"])
    run = Run(folder, state or _state_of(folder), facts["command"], record, steps_in(record))
    if not state:
        run.steps |= _named_in(folder)
    if run.state in (FINISHED, UNFINISHED):  # Another command may have replaced results.json.
        run.state = FINISHED if facts["state"] == "finished" else UNFINISHED
    return run


def _state_of(folder: Path) -> str:
    try:
        if (folder / CONFIG).exists():
            ended = FINISHED if (folder / RESULTS).exists() else UNFINISHED
            return RUNNING if _looks_held(folder / RUN_LOCK) else ended
        # The parent of a folder on a disk that is not mounted is empty, or absent.
        return MISSING if any(folder.parent.iterdir()) else OUT_OF_REACH
    except OSError:
        return OUT_OF_REACH


def _run_folders(root: Path, depth: int) -> Iterator[Path]:
    """Yield the folders of runs, down to `depth` levels below `root`. -1 means no limit."""
    if config_in(root):
        yield root
    with suppress(OSError):
        for entry in [*os.scandir(root)] if depth else ():
            path = Path(entry.path)
            is_ours = entry.name == RERUN or (entry.name == STEPS and is_store(root))
            if entry.is_dir(follow_symlinks=False) and not is_ours:
                yield from _run_folders(path, depth - 1)


def _named_in(folder: Path) -> set[str]:
    """Return the steps that a run's files name, or to which a symlink in its folder leads."""
    texts: list[str] = []
    with suppress(OSError):
        texts += (os.path.realpath(path) for path in folder.iterdir() if path.is_symlink())
        texts += (_text(path) for pattern in _NAMING_STEPS for path in folder.glob(pattern))
    return steps_named_in(_PAYER.sub("", "\n".join(texts)))


def _stored(store: Path, names: set[str]) -> set[str]:
    return {name for name in names if (store / STEPS / name).exists()}


def _has_another_store(folder: Path, store: Path) -> bool:
    """Return whether a run surely has another store. Its steps may well have the same keys."""
    own = store_of(folder, config).resolve() if (config := config_in(folder)) else store
    return own != store and os.path.isdir(own / STEPS)  # noqa: PTH112


def _command_in(folder: Path) -> str:
    with suppress(LookupError, TypeError, ValueError):
        return str(json.loads(_text(folder / RESULTS))["command"])
    return ""


def _text(path: Path) -> str:
    with suppress(OSError):
        return path.read_text(errors="replace")
    return ""


def _looks_held(lock: Path) -> bool:
    return not _is_silent(lock) and _is_held(lock)


def _is_silent(lock: Path) -> bool:
    with suppress(OSError):
        return time.time() - lock.stat().st_mtime > LEASES_OF_SILENCE * locks.LEASE_SECONDS
    return False


def _is_held(lock: Path, leases: float = 0) -> bool:
    """Try to take the lock. One that cannot be tried, as on a read-only disk, counts as held."""
    with suppress(locks.Held, OSError):
        if not lock.exists():
            return False
        with locks.locked(lock, patience=leases * locks.LEASE_SECONDS):
            return False
    return True
