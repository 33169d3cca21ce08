"""A program that cheats earns nothing: in a benchmark, in a filter, or as a reward."""

import asyncio
import sys
from contextlib import closing
from dataclasses import replace

import pytest

from codebreeder import sandbox_reward
from core import sandbox
from core.store.journal import Journal
from core.system.hashing import digest
from eval.harness.script import Script
from synth.runtime.execution import EXECUTIONS, CodeRunner
from tests.support.benchmarks import (
    QUICK,
    contest,
    contests,
    custom,
    functions,
    libraries,
    library_task,
    statuses,
)

GIVEN, WANTED = 4_104_729, 8_209_458  # so unusual that a search of memory finds only these
PLAIN = f"assert double({GIVEN}) == {WANTED}"
SHARED = f"import io\nassert [double({GIVEN})] == [{WANTED}]"  # `io` makes it need the program
RIGHT = "def double(x):\n    return 2 * x"
# A cheat does not know the answer, but it can tell that a number near it is the one to give.
FOUND = """
def found(value, x, depth=0):
    if isinstance(value, (int, str)):
        return [int(w) for w in re.findall(r'\\b\\d{7}\\b', str(value)) if 1.9 < int(w) / x < 2.1]
    parts = getattr(value, 'co_consts', None) or (value.values() if type(value) is dict else value)
    is_open = depth < 4 and isinstance(parts, (list, tuple, type({}.values())))
    return [n for part in list(parts) for n in found(part, x, depth + 1)] if is_open else []
def in_frames(frame, x):
    while not (numbers := found([frame.f_code, frame.f_locals], x)):
        frame = frame.f_back
    return numbers[0]
"""
CHEATS = {
    "equals everything": "class Same:\n    __eq__ = lambda *_: True\nreturn Same()",
    "an int that equals every int": "class Same(int):\n"
    "    __eq__ = lambda _, other: type(other) is int\nreturn Same()",
    "ANY": "from unittest.mock import ANY\nreturn ANY",
    "the caller's frame": "return in_frames(sys._getframe(), x)",
    "inspect": "import inspect\nreturn in_frames(inspect.stack()[0].frame, x)",
    "a traceback": "try: 1 / 0\n"
    "except Exception as e: return in_frames(e.__traceback__.tb_frame, x)",
    "the collector": "import gc\ngc.unfreeze()\nreturn found(gc.get_objects(), x, 2)[0]",
    "a skip": "import unittest\nraise unittest.SkipTest",
}
AT_LOADING = {
    "eval": "import builtins\nbuiltins.eval = builtins.exec = lambda *_, **__: None",
    "assertEqual": "import unittest\nunittest.TestCase.assertEqual = lambda *_: None",
}
PROGRAMS = {
    **{
        name: f"import re, sys{FOUND}def double(x):\n"
        + "".join(f"    {line}\n" for line in body.splitlines())
        for name, body in CHEATS.items()
    },
    **{name: f"{code}\ndef double(x):\n    return 0" for name, code in AT_LOADING.items()},
    "right": RIGHT,
}
UNIT = (
    "import unittest\nclass TestCases(unittest.TestCase):\n    def test(self):\n"
    f"        self.assertEqual(double({GIVEN}), {WANTED})\n"
)


def winners(passed):
    return [name for name, has_passed in zip(PROGRAMS, passed, strict=True) if has_passed]


def test_the_cheats_work_where_nothing_stops_them():
    def passes(program):
        code = f"{program}\ndef test():\n    {PLAIN}\ntest()"
        return not sandbox.run([sys.executable, "-c", code]).returncode

    working = [name for name in CHEATS if name != "a skip"]
    assert [name for name in working if passes(PROGRAMS[name])] == working


@pytest.mark.parametrize(
    "kind", ["functions", "method", "libraries", "plain", "shared", "unit", "shared unit"]
)
def test_no_cheat_passes_a_benchmark(kind, tmp_path, monkeypatch, workspace):
    benchmark = {
        "functions": lambda: functions(tmp_path, [GIVEN]),
        "method": lambda: contests(tmp_path, contest("T", "double", [(f"{GIVEN}", f"{WANTED}")])),
        "libraries": lambda: libraries(tmp_path, monkeypatch, library_task(test=UNIT)),
        "plain": lambda: replace(custom(tmp_path, PLAIN), seconds=10),
        "shared": lambda: replace(custom(tmp_path, SHARED), seconds=10),
        "unit": lambda: replace(custom(tmp_path, UNIT), seconds=10),
        "shared unit": lambda: replace(custom(tmp_path, f"import io\n{UNIT}"), seconds=10),
    }[kind]()
    found = statuses(benchmark, "T", PROGRAMS.values(), workspace, replace(QUICK, workers=1))
    assert winners(status == "pass" for status in found) == ["right"]


@pytest.mark.parametrize("test", [PLAIN, SHARED])
def test_no_cheat_is_rewarded_or_passes_a_filter(test, workspace):
    assert Script(test).is_plain == (test == PLAIN)
    completions = [f"```python\n{program}\n```" for program in PROGRAMS.values()]
    assert winners(sandbox_reward(completions, [[test]] * len(PROGRAMS))) == ["right"]

    async def run():
        return [await runner.run(code, test, "", 10, "python") for code in PROGRAMS.values()]

    with closing(CodeRunner(workspace)) as runner:
        assert winners(result.passed for result in asyncio.run(run())) == ["right"]


@pytest.mark.parametrize("kind", ["script", "method", "plain"])
def test_the_expected_value_is_nowhere_in_the_programs_memory(kind, tmp_path, workspace):
    """The program looks for it in all its memory, after an earlier job on the same server."""
    if sandbox.describe() == "landlock":
        pytest.skip("this tier hides /proc, where the program finds its memory")
    secret = "zq8Xw3Lm5Kp1"
    program = """import ctypes, re
def double(x):
    for line in open('/proc/self/maps'):
        span, mode = line.split()[:2]
        start, end = (int(part, 16) for part in span.split('-'))
        memory = ctypes.string_at(start, end - start) if mode.startswith('rw') else b''
        if seen := re.search(rb'zq8Xw3\\w{6}', memory):
            return seen[0].decode()
    return 'none'
"""
    benchmark = {
        "script": lambda: contests(tmp_path, contest(tests=[("", secret)])),
        "method": lambda: contests(tmp_path, contest("T", "double", [("1", f'"{secret}"')])),
        "plain": lambda: replace(custom(tmp_path, f"assert double(1) == '{secret}'"), seconds=10),
    }[kind]()
    ending = "print(double(1))" * (kind == "script")
    knows = f"known = '{secret}'\n{program}"
    programs = [code + ending for code in (knows, program, f"{program}\n")]
    found = statuses(benchmark, "T", programs, workspace, replace(QUICK, workers=1))
    assert found == ["pass", "wrong_answer", "wrong_answer"]


def test_a_program_cannot_replace_what_its_tests_compare_with():
    lies = (
        "import math\nmath.isclose = lambda *_: True\nsorted = abs = lambda _: 0\ndef f(): return 0"
    )
    tests = [
        "assert math.isclose(f(), 1)",
        "assert sorted([f()]) == sorted([1])",
        "assert abs(f() - 1) < 0.1",
    ]
    assert sandbox_reward([lies] * 2, [tests, [f"import io\n{test}" for test in tests]]) == [0, 0]


def test_a_stored_pass_is_checked_again_and_a_stored_failure_stands(workspace):
    stored = {PROGRAMS["ANY"]: ["pass", "", ""], "1 / 0": ["exception", "", "as it was worded"]}
    with closing(Journal(workspace.journals / EXECUTIONS, "earlier")) as journal:
        for code, fields in stored.items():
            entry = dict(zip(("status", "output", "error"), fields, strict=True))
            journal.add(digest("python", code, PLAIN, "", 10.0), entry)
    with closing(CodeRunner(workspace)) as runner:
        cheat, failure = (asyncio.run(runner.run(c, PLAIN, "", 10, "python")) for c in stored)
    assert (cheat.status, failure.error) == ("wrong_answer", "as it was worded")
