"""A program that a synthesis method runs: how it ended, what it printed, and its error."""

import os
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import IO, Any

from . import judging
from .commands import BUILD_SECONDS, watch
from .confinement import (
    EXCEPTION,
    PASS,
    WRONG,
    Ending,
    Fork,
    examined,
    flush_output,
    limit_memory,
    open_streams,
)
from .details import LONGEST, shown, tidy
from .judging import Bench
from .loading import Program, run_as_main
from .remote import NOT_PLAIN
from .script import Script, script_of

_OUTPUT_BYTES = 1 << 16
_Run = Callable[[int, int, int], Ending]  # It takes the descriptors of stdin, stdout and stderr.


def answer(stdin: str, seconds: float, memory_gb: float | None, **job: Any) -> list[str]:
    """Run Python `code` and `tests`, or else `build` and `run` commands on `files`."""
    if "code" in job:
        return _python(Program(job["code"], seconds, memory_gb, grace=1), job["tests"], stdin)
    for name, text in job["files"].items():
        Path(name).write_text(text, errors="replace")
    if job["build"]:
        build = _forked(partial(_command, job["build"], BUILD_SECONDS, None))
        status, output, error = _captured(build, "")
        if status != PASS:
            return ["syntax" if status == EXCEPTION else status, "", error or tidy(output)]
    return _captured(_forked(partial(_command, job["run"], seconds, memory_gb)), stdin)


def _forked(work: Callable[[int, Fork], str]) -> _Run:
    """Return a run of `work`, which takes the descriptor of stderr."""
    return lambda given, output, errors: examined(partial(work, errors), given, output)


def _captured(run: _Run, stdin: str) -> list[str]:
    """Return the status, the output and the error of a run."""
    with (
        tempfile.TemporaryFile() as given,
        tempfile.TemporaryFile() as output,
        tempfile.TemporaryFile() as errors,
    ):
        given.write(stdin.encode(errors="replace"))
        given.seek(0)
        status, found, _ = run(given.fileno(), output.fileno(), errors.fileno())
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


def _python(program: Program, tests: str, stdin: str) -> list[str]:
    if not tests:
        return _captured(_forked(lambda _, fork: _alone(program, fork)), stdin)
    try:
        judging.prepare([script := script_of(tests)])
    except (SyntaxError, ValueError) as error:
        return ["syntax", "", f"{type(error).__name__}: {error}"]

    def run(is_apart: bool, given: int, output: int, _: int) -> Ending:
        work = partial(_tested, program.seconds, script)
        return judging.judged(work, program, given, output, is_apart=is_apart)

    result = _captured(partial(run, script.is_plain), stdin)
    return _captured(partial(run, False), stdin) if result[0] == NOT_PLAIN else result


def _alone(program: Program, fork: Fork) -> str:
    limit_memory(program.memory_gb)
    open_streams()
    sys.argv[1:] = []
    sys.modules["__main__"] = module = ModuleType("__main__")
    fork.grace = program.grace
    run = partial(run_as_main, program.code, vars(module), fork, strict=True)
    return _status_of(run, program.seconds, fork)


def _tested(seconds: float, script: Script, bench: Bench) -> str:
    def run() -> None:
        bench.load()
        try:
            bench.run(script)
        except AssertionError as error:
            if len(compared := bench.watch.values) == 2 and not error.args:
                error.args = (f"{shown(compared['actual'])} != {shown(compared['expected'])}",)
            raise

    return _status_of(run, seconds, bench.fork)


def _status_of(run: Callable[[], None], seconds: float, fork: Fork) -> str:
    try:
        try:
            fork.call(seconds, run)
        finally:
            flush_output()
    except (AssertionError, SyntaxError) as error:
        fork.fail(error, WRONG if isinstance(error, AssertionError) else "syntax")
    return PASS
