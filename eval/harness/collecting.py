"""Having pytest collect and run the test functions and classes of a module that is in memory.

The tests are in no file, since the program could read it.
"""

import asyncio
import inspect
import os
from collections.abc import Generator, Set
from pathlib import Path
from types import ModuleType
from typing import Any

import pytest

from .details import TESTS

# No file or installed plugin has a say, and what only reports is left out to save time.
_UNUSED = "cacheprovider doctest faulthandler junitxml pastebin setuponly setupplan"
_OPTIONS = [
    *("-c", os.devnull, "--rootdir=.", "--confcutdir=.", "--noconftest"),
    *("-x", "-s", "--assert=plain", "--tb=no", "--no-header", "--no-summary", "-qq"),
    *(f"-pno:{name}" for name in (*_UNUSED.split(), "stepwise", "terminalprogress")),
]
os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"


def run(module: ModuleType, not_tests: Set[str], sources: Set[str]) -> None:
    """Run a module's tests, and raise the error of the first that fails.

    `sources` are the files of the program and of the tests.
    """
    session = _Session(module, not_tests, sources - {TESTS})
    status = pytest.main(_OPTIONS, [session])
    if session.error:
        raise session.error
    has_ended = status in (pytest.ExitCode.OK, pytest.ExitCode.NO_TESTS_COLLECTED)
    if not has_ended or session.waiting:
        raise RuntimeError("pytest stopped before the last test.")


def warm_up() -> None:
    """Run a test of our own, so that no fork has to import what pytest imports on first use."""
    vars(module := ModuleType("tests")).update(test_nothing=lambda: None)
    run(module, set(), set())


class _Session:
    """The plugin that supplies the module, and keeps the first error."""

    def __init__(self, module: ModuleType, not_tests: Set[str], program_files: Set[str]) -> None:
        self._module, self._not_tests, self._program_files = module, not_tests, program_files
        self.error: BaseException | None = None
        self.waiting = 0  # the tests that have not ended

    @pytest.hookimpl(tryfirst=True)
    def pytest_collection(self, session: pytest.Session) -> bool:
        module = self._module

        class InMemory(pytest.Module):
            def _getobj(self) -> ModuleType:
                return module

        tests = InMemory.from_parent(session, path=Path.cwd() / "tests.py")
        session.items = [*session.genitems(tests)]
        session.testscollected = self.waiting = len(session.items)
        return True

    @pytest.hookimpl(tryfirst=True)
    def pytest_pycollect_makeitem(self, collector: Any, name: str) -> list[Any] | None:
        return [] if isinstance(collector, pytest.Module) and name in self._not_tests else None

    @pytest.hookimpl(tryfirst=True)
    def pytest_pyfunc_call(self, pyfuncitem: pytest.Function) -> None:
        if inspect.iscoroutinefunction(test := pyfuncitem.obj):
            pyfuncitem.obj = lambda **fixtures: asyncio.run(test(**fixtures))

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_runtest_makereport(self, call: pytest.CallInfo[None]) -> Generator[None, Any, Any]:
        report = yield
        error = call.excinfo and call.excinfo.value
        self.waiting -= report.when == "teardown"
        if report.failed:
            self._keep(error or AssertionError(str(report.longrepr)))
        elif report.skipped and error and self._is_the_programs_skip(error):
            self._keep(RuntimeError("The program skipped a test."))
        return report

    def pytest_exception_interact(self, call: pytest.CallInfo[Any]) -> None:
        if call.excinfo:  # An error in collecting comes only here.
            self._keep(call.excinfo.value)

    def _keep(self, error: BaseException) -> None:
        if isinstance(error, pytest.fail.Exception):  # such as from pytest.raises
            error = AssertionError(str(error)).with_traceback(error.__traceback__)
        self.error = self.error or error

    def _is_the_programs_skip(self, error: BaseException | None) -> bool:
        while error and type(error).__name__ in ("Skipped", "SkipTest", "XFailed"):
            trace = error.__traceback__
            while trace:
                if trace.tb_frame.f_code.co_filename in self._program_files:
                    return True
                trace = trace.tb_next
            error = error.__context__  # pytest raises its own in place of unittest's
        return False
