"""A program that a synthesis method runs: how it ended, what it printed, and its error."""

import ast
import linecache
import os
import re
import sys
import tempfile
import traceback
from collections.abc import Callable
from functools import partial
from pathlib import Path
from reprlib import Repr
from signal import ITIMER_PROF, setitimer
from types import ModuleType
from typing import IO, Any

from .commands import _BUILD_SECONDS, _watch
from .confinement import EXCEPTION, MEMORY, PASS, WRONG, Fork, confined, limit_memory

_OUTPUT_BYTES, _ERROR_BYTES = 1 << 16, 1500
_FRAMES = 4  # of a traceback, from its end
_SHORT = Repr()
_SHORT.maxlist = _SHORT.maxtuple = _SHORT.maxdict = _SHORT.maxset = 20
_SHORT.maxstring = _SHORT.maxother = _SHORT.maxlong = 200


def answer(stdin: str, seconds: float, memory_gb: float | None, **program: Any) -> list[str]:
    """Run Python `code` and `tests`, or else `build` and `run` commands on `files`."""
    for name, text in program.get("files", {}).items():
        Path(name).write_text(text, errors="replace")
    if build := program.get("build"):
        status, output, error = _captured(partial(_command, build, _BUILD_SECONDS, None), "")
        if status != PASS:
            return ["syntax" if status == EXCEPTION else status, "", error or output[:_ERROR_BYTES]]
    if run := program.get("run"):
        return _captured(partial(_command, run, seconds, memory_gb), stdin)
    return _captured(partial(_python, program["code"], program["tests"], seconds, memory_gb), stdin)


def _captured(work: Callable[[int, Fork], str], stdin: str) -> list[str]:
    """Run `work`, which takes the descriptor for errors. Return its status, output and errors."""
    with (
        tempfile.TemporaryFile() as given,
        tempfile.TemporaryFile() as output,
        tempfile.TemporaryFile() as errors,
    ):
        given.write(stdin.encode(errors="replace"))
        given.seek(0)
        status = confined(partial(work, errors.fileno()), given.fileno(), output.fileno())
        # Addresses and this folder's name differ from run to run.
        error = _start_of(errors, 4 * _ERROR_BYTES).replace(f"{Path.cwd()}/", "")
        error = re.sub(r"0x[0-9a-f]{8,}", "0x...", error)[:_ERROR_BYTES].strip()
        return [status, _output_in(output), error]


def _start_of(file: IO[bytes], size: int) -> str:
    file.seek(0)
    return file.read(size).decode(errors="replace")


def _output_in(file: IO[bytes]) -> str:
    """All that was printed, or if that is too much, its start and its end."""
    if file.seek(0, os.SEEK_END) <= _OUTPUT_BYTES:
        return _start_of(file, _OUTPUT_BYTES)
    file.seek(-_ERROR_BYTES, os.SEEK_END)
    end = file.read().decode(errors="replace")
    return f"{_start_of(file, _OUTPUT_BYTES)}\n...\n{end}"


def _command(
    command: list[str], seconds: float, memory_gb: float | None, errors: int, fork: Fork
) -> str:
    os.dup2(errors, 2)
    return _watch(command, seconds, memory_gb, fork, stderr=None)


def _python(
    code: str, tests: str, seconds: float, memory_gb: float | None, errors: int, fork: Fork
) -> str:
    def run() -> str:
        setitimer(ITIMER_PROF, seconds)  # No grace: a result near the limit is not tried again.
        try:
            parts = [_compiled(code, "solution.py"), _compiled(tests, "tests.py")]
        except (SyntaxError, ValueError) as error:
            os.write(errors, _described(error))
            return "syntax"
        try:
            for part in parts:
                exec(part, vars(module))
        except BaseException as error:
            if not tests and isinstance(error, SystemExit) and not error.code:
                return PASS
            os.write(errors, _described(error))
            kinds: dict[type, str] = {AssertionError: WRONG, MemoryError: MEMORY}
            return kinds.get(type(error), EXCEPTION)
        finally:
            if not stdout.closed:
                stdout.flush()
        return PASS

    limit_memory(memory_gb)
    # Under tests, a block `if __name__ == "__main__"` must not run.
    module = sys.modules[name] = ModuleType(name := "solution" if tests else "__main__")
    vars(module)["_unequal_"] = lambda left, right: f"{_SHORT.repr(left)} != {_SHORT.repr(right)}"
    sys.argv[:] = ["solution.py"]
    sys.stdin, stdout = (open(n, mode, closefd=False) for n, mode in enumerate("rw"))  # noqa: SIM115
    sys.stdout = stdout
    return str(fork.call(seconds, run))


def _compiled(source: str, name: str) -> Any:
    """Compile `source` so that a failed `assert a == b` shows both values, as pytest does."""
    linecache.cache[name] = len(source), None, source.splitlines(keepends=True), name
    tree = ast.parse(source, name)
    for node in ast.walk(tree):
        match node:
            case ast.Assert(ast.Compare(left, [ast.Eq()], [right]) as test, None):
                test.left = ast.NamedExpr(ast.Name("_left_", ast.Store()), left)
                test.comparators = [ast.NamedExpr(ast.Name("_right_", ast.Store()), right)]
                names = [ast.Name(name, ast.Load()) for name in ("_unequal_", "_left_", "_right_")]
                node.msg = ast.Call(names[0], [*names[1:]], [])
    return compile(ast.fix_missing_locations(tree), name, "exec")


def _described(error: BaseException) -> bytes:
    """The end of the traceback, with only the program's own frames."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if frame.filename in ("solution.py", "tests.py")]
    lines = [f"{f.filename}, line {f.lineno}: {(f.line or '')[:200]}\n" for f in own[-_FRAMES:]]
    return "".join([*lines, *traceback.format_exception_only(error)]).encode(errors="replace")
