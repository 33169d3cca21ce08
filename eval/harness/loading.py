"""Running a Python program: as the module `solution` for tests to call, or as `__main__`."""

import atexit
import sys
import threading
from types import ModuleType
from typing import Any, NamedTuple

from .confinement import GRACE, Fork, flush_output
from .details import GIVEN, PROGRAM

MODULE = "solution"


class Program(NamedTuple):
    """A program with its limits. This is all that its process is told."""

    code: str
    seconds: float  # of CPU time
    memory_gb: float | None
    given: str = ""  # the task's own code, which runs first
    grace: float = GRACE  # see `Fork.grace`
    loading_seconds: float | None = None  # None: loading counts towards `seconds`


class Loaded:
    """A program in this process. Its `if __name__ == "__main__":` block does not run."""

    def __init__(self, program: Program, fork: Fork) -> None:
        self._program, self._fork = program, fork
        sys.argv[1:] = []
        sys.modules[MODULE] = self.module = ModuleType(MODULE)
        self.given: dict[str, Any] = {}  # the names that it had before the program ran

    def load(self) -> None:
        names = vars(self.module)
        self._fork.load(GIVEN, self._program.given, names)
        self.given = dict(names)
        self._fork.load(PROGRAM, self._program.code, names)

    def find(self, name: str) -> Any:
        """Return what the program calls `name`. Raise KeyError if it has no such thing."""
        return vars(self.module)[name]


def run_as_main(program: str, names: dict[str, Any], fork: Fork, *, strict: bool = False) -> None:
    """Run a program, and then do what Python does as it exits.

    With `strict`, an exit status other than 0 is an error.
    """
    atexit._clear()
    try:
        fork.load(PROGRAM, program, names)
    except SystemExit as ending:
        if strict and ending.code:
            raise
    for thread in threading.enumerate():  # Many run in one, for its deeper stack.
        if not (thread.daemon or thread is threading.current_thread()):
            thread.join()
    atexit._run_exitfuncs()
    flush_output()
