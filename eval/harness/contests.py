"""Contest problems: a program that reads standard input, or a function that is called."""

import json
import math
import sys
import tempfile
from decimal import Decimal, InvalidOperation
from functools import partial
from types import ModuleType
from typing import Any

from . import calls, isolation
from .confinement import CLEAN_EXIT, PASS, WRONG, Fork, limit_memory, open_streams
from .details import LONGEST, PROGRAM, shown, tidy
from .loading import run_as_main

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
sys.set_int_max_str_digits(0)  # Contests ask for numbers beyond Python's limit of 4,300 digits.


def answer(
    program: str,
    tests: list[list[str]],
    method: str | None,
    seconds: float,
    memory_gb: float,
    tolerance: float | None = None,
) -> tuple[str, dict[str, str]]:
    """Judge by LiveCodeBench's rules or, given a `tolerance`, by those of a user's benchmark."""
    if method:
        return _judge_calls(partial(_call, program, method, seconds, memory_gb), tests, tolerance)
    for number, (given, wanted) in enumerate(tests, 1):
        with tempfile.TemporaryFile() as stdin, tempfile.TemporaryFile() as stdout:
            stdin.write(given.encode(errors="replace"))
            stdin.seek(0)
            run = partial(_script, program, seconds, memory_gb)
            with isolation.started(run, stdin.fileno(), stdout.fileno()) as process:
                status, found, _ = process.wait()
            if status == PASS or found.get("error") == CLEAN_EXIT:
                stdout.seek(0)
                printed = stdout.read().decode(errors="replace")
                if is_right(printed, wanted, tolerance or 0):
                    continue
                status, found = WRONG, _wrong_output(printed, wanted, tolerance or 0)
        found["test"] = f"test {number} of {len(tests)}"
        return status, {**found, "input": tidy(given), "expected": tidy(wanted)}
    return PASS, {}


def is_right(printed: str, wanted: str, tolerance: float = 0) -> bool:
    """Line by line, without the space around each: the same text, or the same numbers.

    An expected number that is not written as an integer may be missed by `tolerance`.
    """
    ours, theirs = _lines(printed), _lines(wanted)
    is_same = partial(_is_same_line, tolerance=tolerance)
    return len(ours) == len(theirs) and all(map(is_same, ours, theirs))


def _lines(text: str) -> list[str]:
    return [line.strip() for line in text.strip().split("\n")]


def _is_same_line(printed: str, wanted: str, tolerance: float) -> bool:
    def is_same_word(a: str, b: str) -> bool:
        if tolerance and a != b and not b.lstrip("+-").isdigit():
            return _is_near(float(a), float(b), tolerance)
        return bool(tolerance and a == b) or Decimal(a) == Decimal(b)

    ours, theirs = printed.split(), wanted.split()
    try:
        return printed == wanted or (
            len(ours) == len(theirs) and all(map(is_same_word, ours, theirs))
        )
    except (InvalidOperation, ValueError):
        return False


def _is_near(actual: float, wanted: float, tolerance: float) -> bool:
    return math.isclose(actual, wanted, rel_tol=tolerance, abs_tol=tolerance)


def _wrong_output(printed: str, wanted: str, tolerance: float) -> dict[str, str]:
    """The output, and its first wrong line if that may be cut out."""
    found = {"actual": tidy(printed)}
    if len(wanted) > LONGEST:
        ours, theirs = _lines(printed[: 2 * len(wanted)]), _lines(wanted)
        for number, (a, b) in enumerate(zip(ours, theirs, strict=False), 1):
            if not _is_same_line(a, b, tolerance):
                found["error"] = tidy(f"Line {number} is {shown(a)}, and should be {shown(b)}.")
                break
    return found


def _judge_calls(
    run: Any, tests: list[list[str]], tolerance: float | None
) -> tuple[str, dict[str, str]]:
    """A test has its arguments as lines of JSON, and its result as JSON."""
    inputs = [[json.loads(line) for line in given.split("\n") if line] for given, _ in tests]
    results = [json.loads(wanted) for _, wanted in tests]
    # APPS and TACO wrap the results of some tasks in lists. The first output shows whether they do.
    may_be_wrapped = all(isinstance(result, list) and len(result) == 1 for result in results)

    def accepts(number: int, output: Any) -> bool:
        if tolerance is None:
            return bool((list(output) if isinstance(output, tuple) else output) == expected(number))
        if number == 1 and may_be_wrapped and not _is_alike(output, results[0], tolerance):
            results[:] = [result[0] for result in results]
        return _is_alike(output, expected(number), tolerance)

    def expected(number: int) -> Any:
        return results[number - 1]

    with isolation.started(partial(run, inputs)) as process:
        wanted = (calls.packed(result) for result in results)
        status, found, number = calls.judge(process, wanted, accepts, expected)
    if number and status != PASS:
        found["test"] = f"test {number} of {len(tests)}"
        found.update(input=shown(*inputs[number - 1]), expected=shown(expected(number)))
    return status, found


def _is_alike(output: Any, wanted: Any, tolerance: float) -> bool:
    """Compare with a result that was stored as JSON, which has no tuples and only text as keys."""
    match wanted, output:
        case list(), list() | tuple():
            pairs = zip(output, wanted, strict=False)
            return len(output) == len(wanted) and all(_is_alike(*p, tolerance) for p in pairs)
        case dict(), dict():
            items = {str(key): value for key, value in output.items()}
            return len(output) == len(wanted) and all(
                key in items and _is_alike(items[key], wanted[key], tolerance) for key in wanted
            )
        case float(), float() | int():
            return _is_near(output, wanted, tolerance)
    return bool(output == wanted)


def _namespace(name: str, memory_gb: float) -> dict[str, Any]:
    limit_memory(memory_gb)
    sys.setrecursionlimit(_RECURSION_LIMIT)
    sys.argv[1:] = []
    sys.modules[name] = module = ModuleType(name)
    vars(module).update(_GIVEN)
    return vars(module)


def _script(program: str, seconds: float, memory_gb: float, _: isolation.Line, fork: Fork) -> str:
    open_streams()
    fork.call(seconds, run_as_main, program, names := _namespace("__main__", memory_gb), fork)
    fork.call(seconds, names.clear)  # This closes what it left open, such as open(1, "w").
    return PASS


def _call(
    program: str,
    method: str,
    seconds: float,
    memory_gb: float,
    inputs: list[list[Any]],
    line: isolation.Line,
    fork: Fork,
) -> str:
    send, names = calls.sender(line, fork), _namespace("solution", memory_gb)
    fork.call(seconds, fork.load, PROGRAM, program, names)
    if "Solution" in names:
        function = getattr(fork.call(seconds, names["Solution"]), method)
    else:
        function = fork.defined(method, names)
    for number, arguments in enumerate(inputs, 1):
        fork.reach(number)
        send(fork.call(seconds, function, *arguments))
    return PASS
