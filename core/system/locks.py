"""File locks that work across the nodes of a cluster and expire when their holder dies.

Lustre and NFS are often mounted without `flock`, so a lock is a lease: a file that its holder keeps
touching.
"""

import math
import signal
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import SoftFileLease, Timeout

from core.errors import UserError
from core.system.console import say

# The lock of a dead holder on another machine expires after this time. On the same machine it is
# noticed at once. All processes must use the same value.
LEASE_SECONDS = 120.0
# A lock file that stays empty for this long counts as abandoned (see `_wait_for`).
SECONDS_TO_SIGN = 10.0
_POLL_SECONDS = 0.2


class Held(Exception):
    """Raised when another holder keeps a lock for longer than the caller is willing to wait."""


@contextmanager
def locked(
    path: Path, waiting: str = "", patience: float = math.inf
) -> Iterator[Callable[[], None]]:
    """Hold the lock at `path` for the duration of the block.

    If the lock is taken, print the message `waiting`, and raise `Held` after `patience` seconds.
    The block gets a function that raises `UserError` if the lock has been lost, which can happen to
    a process that was suspended. A holder on the main thread is also interrupted in that case.
    """
    holder = threading.current_thread()

    def interrupt(_: object) -> None:
        if holder is threading.main_thread() and holder.ident:
            signal.pthread_kill(holder.ident, signal.SIGINT)

    def confirm() -> None:
        if lease.compromise:
            raise UserError(
                f"The lock {path} was lost, most likely to another job while this one stood still."
                "\nThe same command resumes from here."
            )

    lease = SoftFileLease(path, lease_duration=LEASE_SECONDS, on_compromise=interrupt)
    try:
        lease.acquire(timeout=0)
    except Timeout:
        if waiting:
            say(waiting)
        _wait_for(lease, path, patience)
    try:
        yield confirm
    except KeyboardInterrupt:
        confirm()
        raise
    finally:
        lease.release()


def _wait_for(lease: SoftFileLease, path: Path, patience: float) -> None:
    """Poll until the lock is acquired, and remove the lock file if it stays empty.

    A job that is killed between creating the file and writing its identity leaves the file empty,
    and filelock would wait on it forever. The file's age is measured with this process's clock,
    because the file system's clock may differ.
    """
    started = since = time.monotonic()
    stamp = None
    while True:
        before, stamp = stamp, _stamp_if_empty(path)
        if not stamp or stamp != before:
            since = time.monotonic()
        elif time.monotonic() - since > SECONDS_TO_SIGN:
            path.unlink(missing_ok=True)
        try:
            lease.acquire(timeout=0)
            return
        except Timeout:
            if time.monotonic() - started >= patience:
                raise Held from None
        time.sleep(_POLL_SECONDS)


def _stamp_if_empty(path: Path) -> int | None:
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return None if status.st_size else status.st_mtime_ns


@contextmanager
def taking_turns(folder: Path, group: str, waiting: str) -> Iterator[None]:
    """Hold a shared lock: jobs of the same `group` run together, and other groups wait."""
    with ExitStack() as held:
        with locked(folder / "gate"):
            for other in folder.glob("*.member"):
                if other.name.partition(".")[0] != group:
                    with locked(other, waiting):
                        pass
            held.enter_context(locked(folder / f"{group}.{uuid.uuid4().hex}.member"))
        yield
