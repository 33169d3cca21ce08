"""A program that a synthesis method runs: how it ended, what it printed, and its error."""

import os
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from signal import ITIMER_PROF, setitimer
from types import ModuleType
from typing import IO, Any

from .commands import BUILD_SECONDS, watch
from .confinement import EXCEPTION, PASS, WRONG, Fork, examined, limit_memory
from .details import LONGEST, PROGRAM, TESTS, shown, tidy
from .watching import REACH, SEEN, Watcher

_OUTPUT_BYTES = 1 << 16


def answer(stdin: str, seconds: float, memory_gb: float | None, **program: Any) -> list[str]:
    """Run Python `code` and `tests`, or else `build` and `run` commands on `files`."""
    if "code" in program:
        return _captured(lambda _, fork: _python(seconds, memory_gb, fork, **program), stdin)
    for name, text in program["files"].items():
        Path(name).write_text(text, errors="replace")
    if build := program["build"]:
        status, output, error = _captured(partial(_command, build, BUILD_SECONDS, None), "")
        if status != PASS:
            return ["syntax" if status == EXCEPTION else status, "", error or tidy(output)]
    return _captured(partial(_command, program["run"], seconds, memory_gb), stdin)


def _captured(work: Callable[[int, Fork], str], stdin: str) -> list[str]:
    """Run `work`, which takes a descriptor for stderr. Return its status, output and error."""
    with (
        tempfile.TemporaryFile() as given,
        tempfile.TemporaryFile() as output,
        tempfile.TemporaryFile() as errors,
    ):
        given.write(stdin.encode(errors="replace"))
        given.seek(0)
        status, found, _ = examined(partial(work, errors.fileno()), given.fileno(), output.fileno())
        # A compiler's first message is the one that matters.
        said = _start_of(errors, 4 * LONGEST).replace(f"{Path.cwd()}/", "")[:LONGEST]
        return [status, _output_in(output), tidy(said).strip() or found.get("error", "")]


def _start_of(file: IO[bytes], size: int) -> str:
    file.seek(0)
    return file.read(size).decode(errors="replace")


def _output_in(file: IO[bytes]) -> str:
    """All that was printed, or if that is too much, its start and its end."""
    if file.seek(0, os.SEEK_END) <= _OUTPUT_BYTES:
        return _start_of(file, _OUTPUT_BYTES)
    file.seek(-LONGEST, os.SEEK_END)
    end = file.read().decode(errors="replace")
    return f"{_start_of(file, _OUTPUT_BYTES)}\n...\n{end}"


def _command(
    command: list[str], seconds: float, memory_gb: float | None, errors: int, fork: Fork
) -> str:
    os.dup2(errors, 2)
    return watch(command, seconds, memory_gb, fork, stderr=None)


def _python(seconds: float, memory_gb: float | None, fork: Fork, *, code: str, tests: str) -> str:
    compared: dict[str, Any] = {}  # the values of the assertion that is running

    def seen(_: int, role: str, value: Any) -> Any:
        compared[role] = value
        return value

    def run() -> None:
        setitimer(ITIMER_PROF, seconds)  # No grace: a result near the limit is not tried again.
        try:
            fork.load(PROGRAM, code, names)
            names.update({REACH: lambda _: compared.clear(), SEEN: seen})
            fork.sources[TESTS] = [(TESTS, tests)]
            exec(compile(Watcher("").watched(tests), TESTS, "exec"), names)
        except SystemExit as ending:
            if tests or ending.code:
                raise
        except AssertionError as error:
            if len(compared) == 2 and not error.args:
                error.args = (f"{shown(compared['actual'])} != {shown(compared['expected'])}",)
            raise
        finally:
            if not stdout.closed:
                stdout.flush()

    limit_memory(memory_gb)
    # Under tests, a block `if __name__ == "__main__"` must not run.
    module = ModuleType("solution" if tests else "__main__")
    sys.modules[module.__name__], names = module, vars(module)
    sys.argv[1:] = []
    sys.stdin, stdout = (open(n, mode, closefd=False) for n, mode in enumerate("rw"))  # noqa: SIM115
    sys.stdout = stdout
    try:
        fork.call(seconds, run)
    except (AssertionError, SyntaxError) as error:
        fork.fail(error, WRONG if isinstance(error, AssertionError) else "syntax")
    return PASS
