"""Tune a process's garbage collector and OpenMP threads, and watch and release its memory."""

import atexit
import ctypes
import gc
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress

import psutil

_ALLOCATIONS_PER_COLLECTION = 20_000  # Python 3.11's default is 700.
_SPINS = 2000  # spins before an idle OpenMP thread sleeps: about 50 microseconds
_POLL_SECONDS = 0.5


def collect_garbage_rarely() -> None:
    """Make collections rarer, and skip those at exit. Only a process's entry point calls this.

    Imports make objects that live as long as the process: a million for torch and TRL. By default,
    the collector walks them several times during the imports, and again at exit.
    """
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
    atexit.register(gc.freeze)


def with_short_spins(environment: Mapping[str, str]) -> dict[str, str]:
    """Return a copy of `environment` in which idle OpenMP threads go to sleep quickly.

    By default an idle thread busy-waits for milliseconds. On a loaded machine it then occupies the
    core needed by the thread that it is waiting for, and training takes many times as long.
    Sleeping at once would slow down an idle machine, so GNU OpenMP (which torch uses on Linux)
    still spins briefly. If the user has set a wait policy, nothing is changed.
    """
    if environment.keys() & {"OMP_WAIT_POLICY", "GOMP_SPINCOUNT", "KMP_BLOCKTIME"}:
        return dict(environment)
    return {**environment, "OMP_WAIT_POLICY": "PASSIVE", "GOMP_SPINCOUNT": str(_SPINS)}


def release_freed_memory() -> None:
    """Return freed heap memory to the OS. By itself, glibc releases only the top of the heap."""
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


@contextmanager
def watching_memory() -> Iterator[Callable[[], float]]:
    """Yield a function that returns the peak RSS so far of this process and its children, in GB."""
    this_process, peak, done = psutil.Process(), [0], threading.Event()

    def look() -> float:
        with suppress(psutil.Error):  # A child may exit while it is being measured.
            processes = [this_process, *this_process.children(recursive=True)]
            peak[0] = max(peak[0], sum(process.memory_info().rss for process in processes))
        return peak[0] / 1e9

    def poll() -> None:
        while not done.wait(_POLL_SECONDS):
            look()

    threading.Thread(target=poll, daemon=True).start()
    try:
        yield look
    finally:
        done.set()
