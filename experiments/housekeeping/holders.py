"""Telling whether a lock has a living holder.

The lock of a job that was killed on another machine expires only for a process that watches it for
a whole lease. A listing cannot wait that long, so it goes by the file's age. A removal does wait.
"""

import time
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from core.store.origins import STEP_FOLDER
from core.system import locks
from core.system.console import say

LOCKS = "locks"
_LEASES_OF_SILENCE = 2  # A lock that was not touched for this long looks abandoned.
_LEASES_TO_WAIT = 1.1


def step_locks(root: Path) -> dict[Path, str]:
    """Return the lock files of steps and of their array tasks, each with its step's key."""
    found = {path: STEP_FOLDER.match(path.name) for path in root.glob(f"{LOCKS}/*")}
    return {path: match[1] for path, match in found.items() if match}


def looks_held(lock: Path) -> bool:
    """Return at once whether a job seems to hold `lock`."""
    return not _is_silent(lock) and _is_held(lock, 0)


def still_held(candidates: Iterable[Path]) -> set[Path]:
    """Return the locks that are held, after waiting for the silent ones to expire."""
    held = [lock for lock in candidates if _is_held(lock, 0)]
    if not (silent := [*filter(_is_silent, held)]):
        return {*held}
    say("Waiting about two minutes, to be sure that the locks of killed jobs have expired")
    with ThreadPoolExecutor(len(silent)) as threads:
        patience = _LEASES_TO_WAIT * locks.LEASE_SECONDS
        alive = dict(
            zip(silent, threads.map(_is_held, silent, [patience] * len(silent)), strict=True)
        )
    return {lock for lock in held if alive.get(lock, True)}


def _is_silent(lock: Path) -> bool:
    try:
        return time.time() - lock.stat().st_mtime > _LEASES_OF_SILENCE * locks.LEASE_SECONDS
    except OSError:
        return False


def _is_held(lock: Path, patience: float) -> bool:
    """Try to take the lock. One that cannot be tried, as on a read-only disk, counts as held."""
    try:
        if lock.exists():
            with locks.locked(lock, patience=patience):
                pass
    except (locks.Held, OSError):
        return True
    return False
