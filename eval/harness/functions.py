"""HumanEval+ and MBPP+: a function's outputs against the reference's, by EvalPlus's rules."""

import sys
from collections.abc import Callable, Iterator, ValuesView
from contextlib import suppress
from functools import partial
from pickle import loads
from typing import Any

import numpy as np
from evalplus.eval import _special_oracle as special
from evalplus.eval.utils import WriteOnlyStringIO, reliability_guard

from . import calls, expected, isolation
from .confinement import DOUBT, GRACE, PASS, TIMEOUT, WRONG, Ending, Fork, confined, limit_memory
from .details import PROGRAM, shown

_SUITE_SECONDS = 60  # EvalPlus's cap on all of a suite's tests
_LARGE_BYTES = 1 << 20


def answer(file: int, *, task: dict[str, Any] | None = None, **job: Any) -> Any:
    """Given a task, write its suite into `file`. Else judge a program by the suite in `file`."""

    def build(fork: Fork) -> str:
        assert task
        with open(file, "wb") as stream:
            expected.write(stream, task, job["key"], job["rules"], fork)
        return PASS

    if task:
        return confined(build)
    suite = expected.Suite(file)
    status, found, number = _judge(suite, **job)
    if number and status != PASS:
        test = suite.tests[number - 1]
        found["test"] = f"test {number} of {len(suite.tests)}"
        with suppress(Exception):
            found["input"] = shown(*suite.arguments(test))
            is_small = test.end - test.middle <= _LARGE_BYTES
            if "expected" not in found and (is_small or status == WRONG):
                found["expected"] = shown(suite.output(test))
    return status, found


def _judge(
    suite: expected.Suite, program: str, name: str, rules: str, limits: dict[str, float]
) -> Ending:
    def output_of(number: int) -> Any:
        return suite.output(suite.tests[number - 1])

    def accepts(number: int, output: Any) -> bool:
        test = suite.tests[number - 1]
        return is_right(output, output_of(number), suite.arguments(test), test.atol, name, rules)

    least, factor = limits["min_seconds"], limits["reference_factor"]
    inputs = [(suite.packed_arguments(t), max(least, factor * t.seconds)) for t in suite.tests]
    work = partial(_run, program, name, rules, inputs, limits["memory_gb"])
    with isolation.started(work) as process:
        return calls.judge(process, map(suite.packed_output, suite.tests), accepts, output_of)


def _run(
    program: str,
    name: str,
    rules: str,
    inputs: list[tuple[bytes, float]],
    memory_gb: float,
    line: isolation.Line,
    fork: Fork,
) -> str:
    """In the program's process, call it on each of the `inputs`, which has its own time limit."""
    send, compared = calls.sender(line, fork), _compared_part(name) if rules == "mbpp" else None
    limit_memory(memory_gb)
    reliability_guard()
    sys.stdin = sys.stdout = sys.stderr = WriteOnlyStringIO()
    names: dict[str, Any] = {}
    all_seconds = sum(seconds for _, seconds in inputs)
    fork.call(min(_SUITE_SECONDS, all_seconds) + 1, fork.load, PROGRAM, program, names)
    function = fork.defined(name, names)
    for number, (arguments, seconds) in enumerate(inputs, 1):
        fork.reach(number)
        output = fork.call(seconds, function, *loads(arguments))
        if fork.used > _SUITE_SECONDS:
            return TIMEOUT + DOUBT * (GRACE * number > len(inputs))
        send(fork.call(seconds, compared, output) if compared else output)
        del output
    return PASS


def _compared_part(name: str) -> Callable[[Any], Any] | None:
    """For the MBPP tasks that accept more than plain data, return what of it they compare."""
    if name in special.MBPP_OUTPUT_NOT_NONE_TASKS:
        return lambda output: output if isinstance(output, bool) else output is not None
    if name in special.MBPP_OUTPUT_SET_EQ_TASKS:
        return lambda output: list(output) if isinstance(output, Iterator | ValuesView) else output
    return None


def is_right(output: Any, wanted: Any, arguments: Any, atol: float, name: str, rules: str) -> bool:
    """A test holds this to the verdicts of EvalPlus's own checker."""
    try:
        if (rules, name) == ("humaneval", "find_zero"):  # Any root will do.
            return bool(abs(special._poly(*arguments, output)) <= atol)
        equal = output == wanted
        if rules == "mbpp":
            equal = _mbpp_match(equal, output, wanted, arguments, atol, name)
        if equal or not atol:
            return bool(equal)
        alike = type(output) is type(wanted)
        if not alike or (isinstance(wanted, (list, tuple)) and len(output) != len(wanted)):
            return False
        return bool(np.allclose(output, wanted, rtol=1e-7, atol=atol))
    except MemoryError:
        raise
    except Exception:
        return False


def _mbpp_match(
    equal: Any, output: Any, wanted: Any, arguments: Any, atol: float, name: str
) -> Any:
    """For the tasks whose statement allows more than the reference's answer."""
    if name in special.MBPP_OUTPUT_SET_EQ_TASKS:
        return set(output) == set(wanted)
    if name in special.MBPP_OUTPUT_NOT_NONE_TASKS:
        return wanted == (output if isinstance(output, bool) else output is not None)
    match name:
        case "are_equivalent":
            return equal or True
        case "sum_div":
            return equal or output == 0
        case "surface_Area":
            return equal or abs(output - special._surface_Area(*arguments)) <= atol
        case "digit_distance_nums":
            return equal or output == special._digit_distance_nums(*arguments)
    return equal
