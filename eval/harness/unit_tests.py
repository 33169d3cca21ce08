"""BigCodeBench: a program and its unittest suite, as one module."""

import ast
import os
import sys
import unittest
from contextlib import suppress
from types import ModuleType
from typing import Any

from . import guards
from .confinement import EXCEPTION, MEMORY, PASS, WRONG, Fork, examined, limit_memory
from .details import GIVEN, PROGRAM, TESTS, traceback_of

os.environ.update(MPLBACKEND="agg", TF_CPP_MIN_LOG_LEVEL="3", TZ="UTC")
_NAME, _FILE = "__test__", "__test__.py"


class _Result(unittest.TestResult):
    """Also keeps the name and the traceback of the first test that ends in each way."""

    def __init__(self, fork: Fork) -> None:
        super().__init__()
        self._fork = fork
        self.first: dict[str, tuple[str, str]] = {}

    def startTest(self, test: Any) -> None:
        with suppress(Exception):  # in case it never ends
            self._fork.note("test", _name_of(test))
        super().startTest(test)

    def addError(self, test: Any, err: Any) -> None:
        self._keep(test, err[1], MEMORY if isinstance(err[1], MemoryError) else EXCEPTION)
        super().addError(test, err)

    def addFailure(self, test: Any, err: Any) -> None:
        self._keep(test, err[1], WRONG)
        super().addFailure(test, err)

    def addSubTest(self, test: Any, subtest: Any, err: Any) -> None:
        if err:
            self._keep(test, err[1], WRONG if isinstance(err[1], AssertionError) else EXCEPTION)
        super().addSubTest(test, subtest, err)

    def _keep(self, test: Any, error: BaseException, status: str) -> None:
        if status not in self.first:
            with suppress(Exception):
                self.first[status] = _name_of(test), traceback_of(error, self._fork.sources)


def _name_of(test: Any) -> str:
    return str(test.id()).replace(f"{_NAME}.", "")


def answer(
    program: str, tests: str, seconds: float, memory_gb: float, given: str = ""
) -> tuple[str, dict[str, str]]:
    """`given` is put before the program."""
    parts = [*[(GIVEN, given)] * bool(given), (PROGRAM, program)]
    suite = compile(guards.guarded(ast.parse(tests)), TESTS, "exec")

    def run(result: _Result) -> str:
        # Some tests use these without importing them, since the official harness has them there.
        module = sys.modules[_NAME] = ModuleType(_NAME)
        vars(module).update(__file__=_FILE, sys=sys, os=os, environ=os.environ)
        guards.forbid_prying(_FILE)
        exec(compile("\n".join(text for _, text in parts), _FILE, "exec"), vars(module))
        guards.restore()
        vars(module).update(guards.NAMES)
        exec(suite, vars(module))
        unittest.TestLoader().loadTestsFromTestCase(module.TestCases).run(result)
        if any(trace.rstrip().endswith("MemoryError") for _, trace in result.errors):
            return MEMORY
        # A program may raise SkipTest, and a test that was skipped has shown nothing.
        if result.errors or len(result.skipped) >= result.testsRun:
            return EXCEPTION
        return WRONG if result.failures else PASS

    def judge(fork: Fork) -> str:
        limit_memory(memory_gb)
        if numpy := sys.modules.get("numpy"):
            numpy.random.seed(0)
        fork.sources |= {_FILE: parts, TESTS: [(TESTS, tests)]}
        if (status := fork.call(seconds, run, result := _Result(fork))) != PASS:
            skipped = ("", "Every test was skipped." * (not result.errors))
            test, error = result.first.get(status) or result.first.get(EXCEPTION, skipped)
            fork.end(status, test=lambda: test, error=lambda: error)
        return PASS

    return examined(judge)[:2]
