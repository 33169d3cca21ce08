"""Keep Python's garbage collector from slowing a command's start and exit."""

import atexit
import gc

_ALLOCATIONS_PER_COLLECTION = 20_000  # Python 3.11's default is 700.


def collect_garbage_rarely() -> None:
    """Make collections rarer, and skip those at exit. Only a process's entry point calls this.

    Imports make objects that live as long as the process: a million for torch and TRL. By default,
    the collector walks them several times during the imports, and again at exit.
    """
    gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
    atexit.register(gc.freeze)
