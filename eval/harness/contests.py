"""Contest problems: a program that reads standard input, or a method that is called."""

import contextlib
import json
import sys
import tempfile
import threading
from decimal import Decimal, InvalidOperation
from functools import partial
from types import ModuleType
from typing import Any

from .confinement import PASS, WRONG, Fork, examined, limit_memory
from .details import LONGEST, PROGRAM, shown, tidy

# LiveCodeBench gives a program all these, as LeetCode does. Of two equal names the later wins.
_OPENED = (
    "string re datetime collections heapq bisect copy math random statistics itertools functools "
    "operator io sys json"
)
_GIVEN: dict[str, Any] = {}
for _module in (*_OPENED.split(), "builtins", "typing"):
    exec(f"from {_module} import *", _GIVEN)
exec(f"import {_OPENED.replace(' ', ', ')}", _GIVEN)
_RECURSION_LIMIT = 50_000


def answer(
    program: str, tests: list[list[str]], method: str | None, seconds: float, memory_gb: float
) -> tuple[str, dict[str, str]]:
    if method:
        calls = [_parsed(*test) for test in tests]
        status, found, number = examined(partial(_call, program, method, calls, seconds, memory_gb))
        if number and status != PASS:
            arguments, result = calls[number - 1]
            found["test"] = f"test {number} of {len(tests)}"
            found.update(input=shown(*arguments), expected=shown(result))
        return status, found
    for number, (given, wanted) in enumerate(tests, 1):
        with tempfile.TemporaryFile() as stdin, tempfile.TemporaryFile() as stdout:
            stdin.write(given.encode(errors="replace"))
            stdin.seek(0)
            run = partial(_script, program, seconds, memory_gb)
            status, found, _ = examined(run, stdin.fileno(), stdout.fileno())
            if status == PASS:
                stdout.seek(0)
                if is_right(printed := stdout.read().decode(errors="replace"), wanted):
                    continue
                status, found = WRONG, _wrong_output(printed, wanted)
        found["test"] = f"test {number} of {len(tests)}"
        return status, {**found, "input": tidy(given), "expected": tidy(wanted)}
    return PASS, {}


def is_right(printed: str, wanted: str) -> bool:
    """Line by line, without the space around each: the same text, or exactly the same numbers."""
    ours, theirs = _lines(printed), _lines(wanted)
    return len(ours) == len(theirs) and all(map(_is_same_line, ours, theirs))


def _lines(text: str) -> list[str]:
    return [line.strip() for line in text.strip().split("\n")]


def _is_same_line(a: str, b: str) -> bool:
    try:
        return a == b or [*map(Decimal, a.split())] == [*map(Decimal, b.split())]
    except InvalidOperation:
        return False


def _wrong_output(printed: str, wanted: str) -> dict[str, str]:
    """The output, and its first wrong line if that may be cut out."""
    found = {"actual": tidy(printed)}
    if len(wanted) > LONGEST:
        ours, theirs = _lines(printed[: 2 * len(wanted)]), _lines(wanted)
        for number, (a, b) in enumerate(zip(ours, theirs, strict=False), 1):
            if not _is_same_line(a, b):
                found["error"] = tidy(f"Line {number} is {shown(a)}, and should be {shown(b)}.")
                break
    return found


def _parsed(given: str, wanted: str) -> tuple[list[Any], Any]:
    return [json.loads(line) for line in given.split("\n")], json.loads(wanted)


def _namespace(name: str, memory_gb: float) -> dict[str, Any]:
    limit_memory(memory_gb)
    sys.setrecursionlimit(_RECURSION_LIMIT)
    sys.argv[1:] = []
    sys.modules[name] = module = ModuleType(name)
    vars(module).update(_GIVEN)
    return vars(module)


def _script(program: str, seconds: float, memory_gb: float, fork: Fork) -> str:
    def run() -> None:
        with contextlib.suppress(SystemExit):
            fork.load(PROGRAM, program, names)
        for thread in threading.enumerate():  # Many run in one, for its deeper stack.
            if not (thread.daemon or thread is threading.current_thread()):
                thread.join()
        for stream in (sys.stdout, sys.__stdout__):
            if stream and not getattr(stream, "closed", False):
                stream.flush()

    names = _namespace("__main__", memory_gb)
    # The server's own streams were opened on other files.
    sys.stdin, sys.stdout = (open(n, mode, closefd=False) for n, mode in enumerate("rw"))  # noqa: SIM115
    fork.call(seconds, run)
    return PASS


def _call(
    program: str, method: str, calls: list[Any], seconds: float, memory_gb: float, fork: Fork
) -> str:
    names = _namespace("solution", memory_gb)
    fork.call(seconds, fork.load, PROGRAM, program, names)
    if "Solution" in names:
        function = getattr(fork.call(seconds, names["Solution"]), method)
    else:
        function = fork.defined(method, names)
    for number, (arguments, wanted) in enumerate(calls, 1):
        fork.reach(number)
        output = fork.call(seconds, function, *arguments)
        if (list(output) if isinstance(output, tuple) else output) != wanted:
            fork.reject(output, wanted)
    return PASS
