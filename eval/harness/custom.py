"""A user's own task: Python tests that run after the program, or input and expected output."""

import ast
import sys
import unittest
from functools import partial
from types import ModuleType
from typing import Any

from . import contests
from .confinement import PASS, WRONG, Fork, examined, limit_memory
from .details import GIVEN, PROGRAM, TESTS, frames_of, shown, tidy
from .watching import CANDIDATE, REACH, SEEN, Watcher

_MODULE = "solution"


def answer(tests: Any, **job: Any) -> tuple[str, dict[str, str]]:
    if not isinstance(tests, str):
        return contests.answer(tests=tests, method=None, **job)
    tree = (watcher := Watcher(job["entry_point"])).watched(tests)
    status, found, number = examined(partial(_judge, tests, tree, watcher, **job))
    if number and status != PASS:
        found = {**{k: tidy(v) for k, v in watcher.texts(number, tests).items()}, **found}
    return status, found


def _judge(
    tests: str,
    tree: ast.Module,
    watcher: Watcher,
    fork: Fork,
    *,
    given: str,
    program: str,
    entry_point: str,
    seconds: float,
    memory_gb: float,
) -> str:
    values: dict[str, Any] = {}  # of the statement that is running
    running = 0

    def reach(number: int) -> None:
        nonlocal running
        fork.reach(running := number)
        values.clear()

    def seen(number: int, role: str, value: Any) -> Any:
        if number != running:  # A helper with its own assertions has just returned.
            reach(number)
        values[role] = value
        return value

    def run() -> None:
        fork.load(GIVEN, given, names)
        fork.load(PROGRAM, program, names)
        candidate = fork.defined(entry_point, names) if entry_point.isidentifier() else None
        if entry_point and not entry_point.isidentifier():  # such as Solution().twoSum
            candidate = eval(entry_point, names)
        # Only the tests run as __main__, so a program's own demonstration is left out.
        names.update({"__name__": "__main__", CANDIDATE: candidate, REACH: reach, SEEN: seen})
        fork.sources[TESTS] = [(TESTS, tests)]
        exec(compile(tree, TESTS, "exec"), names)
        for kind in (names[node.name] for node in tree.body if isinstance(node, ast.ClassDef)):
            if isinstance(kind, type) and issubclass(kind, unittest.TestCase):
                unittest.TestLoader().loadTestsFromTestCase(kind).debug()

    def arguments(error: BaseException) -> str:
        """The source of the arguments, and the values of the variables among them."""
        trace, scope = error.__traceback__, dict(names)
        while trace:
            if trace.tb_frame.f_code.co_filename == TESTS:
                scope.update(trace.tb_frame.f_locals)
            trace = trace.tb_next
        variables = (name for name in watcher.variables(running) if name in scope)
        where = [
            f"{name} = {shown(scope[name])}" for name in variables if not callable(scope[name])
        ]
        return f"{watcher.texts(running, tests)['input']}  # {', '.join(where)}" if where else ""

    limit_memory(memory_gb)
    sys.argv[1:] = []
    sys.modules[_MODULE] = sys.modules["__main__"] = module = ModuleType(_MODULE)
    names = vars(module)
    try:
        fork.call(seconds, run)
    except BaseException as error:
        described = partial(arguments, error)
        frames = frames_of(error, fork.sources) if isinstance(error, AssertionError) else []
        if not (frames and frames[-1][0] == TESTS):
            fork.fail(error, input=described)
        if "actual" not in values:
            fork.fail(error, WRONG, input=described)
        expected = [values["expected"]] if "expected" in values else []
        fork.reject(values["actual"], *expected, input=described)
    return PASS
