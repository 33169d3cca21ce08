"""HumanEval+ and MBPP+: a function's outputs against the reference's, by EvalPlus's rules."""

import sys
from contextlib import suppress
from typing import Any

import numpy as np
from evalplus.eval import _special_oracle as special
from evalplus.eval.utils import WriteOnlyStringIO, reliability_guard

from . import expected
from .confinement import DOUBT, GRACE, PASS, TIMEOUT, Fork, confined, examined, limit_memory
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
    status, found, number = examined(lambda fork: _judge(fork, suite, **job))
    if number and status != PASS:
        test = suite.tests[number - 1]
        found["test"] = f"test {number} of {len(suite.tests)}"
        with suppress(Exception):  # The input is read again, since the program may have changed it.
            found["input"] = shown(*suite.arguments(test))
            if "expected" not in found and test.end - test.middle <= _LARGE_BYTES:
                found["expected"] = shown(suite.output(test))
    return status, found


def _judge(
    fork: Fork,
    suite: expected.Suite,
    program: str,
    name: str,
    rules: str,
    limits: dict[str, float],
) -> str:
    allowed = [
        max(limits["min_seconds"], limits["reference_factor"] * one.seconds) for one in suite.tests
    ]
    limit_memory(limits["memory_gb"])
    reliability_guard()
    sys.stdin = sys.stdout = sys.stderr = WriteOnlyStringIO()
    names: dict[str, Any] = {}
    fork.call(min(_SUITE_SECONDS, sum(allowed)) + 1, fork.load, PROGRAM, program, names)
    function = fork.defined(name, names)
    for number, (test, seconds) in enumerate(zip(suite.tests, allowed, strict=True), 1):
        fork.reach(number)
        arguments = suite.arguments(test)
        output = fork.call(seconds, function, *arguments)
        if fork.used > _SUITE_SECONDS:
            return TIMEOUT + DOUBT * (GRACE * number > len(allowed))
        if large := test.end - test.middle > _LARGE_BYTES:
            limit_memory(None)  # What the test itself takes is not the program's.
        if not is_right(output, wanted := suite.output(test), arguments, test.atol, name, rules):
            fork.reject(output, wanted)
        del output, wanted
        if large:
            limit_memory(limits["memory_gb"])
    return PASS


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
