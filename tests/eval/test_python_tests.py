"""Python tests mean what they mean to pytest, whether or not they run apart from the program."""

import sys
from contextlib import closing
from pathlib import Path

import pytest

from core import sandbox
from eval.benchmarks.custom import Custom
from eval.execution.verdicts import CheckLimits
from eval.execution.workers import Harness, Worker
from eval.harness.script import Script
from tests.support.commands import jsonl, rows

CASES = Path(__file__).with_name("cases")
RIGHT, WRONG = "def double(x):\n    return 2 * x\n", "def double(x):\n    return x + 2\n"
GOOD, BAD = "assert double(2) == 4", "assert double(3) == 6"  # Only the second fails `WRONG`.
UNIT = "import unittest\nclass Checks(unittest.TestCase):\n    def test_it(self):\n        "
# Tests that pytest passes with `RIGHT` and fails with `WRONG`.
FOR_PYTEST = [
    f"def test_a(): {GOOD}\ndef testThree(): {BAD}",
    f"def test_a(): {GOOD}\nclass TestMore:\n    def test_b(self): {BAD}",
    "class TestIt:\n    def setup_method(self): self.x = 3\n"
    "    def test_b(self): assert double(self.x) == 6",
    "import pytest\n@pytest.fixture\ndef x(): return 3\ndef test_a(x): assert double(x) == 6",
    f"import pytest\n@pytest.mark.xfail\ndef test_a(): assert double(1) == 0\ndef test_b(): {BAD}",
    f"import pytest\ndef test_a(): pytest.skip()\ndef test_b(): {BAD}",
    "import pytest\ndef test_a():\n    with pytest.raises(TypeError, match='NoneType'):\n"
    "        double(None)\n    assert double(0.3) == pytest.approx(0.6)",
    "def test_a(capsys):\n    print(double(3))\n    assert capsys.readouterr().out == '6\\n'",
    f"def test_a(tmp_path):\n    (tmp_path / 'a').write_text('3')\n    {BAD}",
    f"{UNIT}for x in (2, 3):\n            with self.subTest(x): self.assertEqual(double(x), 2 * x)",
    f"{UNIT}{BAD}\nif __name__ == '__main__':\n    result = unittest.main(exit=False)\n"
    "    raise SystemExit(not result.result.wasSuccessful())",
    f"def test_a(): {BAD}\nfor test in [test_a]:\n    try: test()\n    except Exception: pass",
    "from unittest.mock import ANY\ndef test_a(): assert [double(3), 1] == [6, ANY]",
    f"if True:\n    def test_a(): {BAD}",
]
OTHERS = [
    f"def test_a(): {GOOD}\nasync def test_b(): {BAD}",
    f"import sys\n{BAD}\nsys.exit(0)",
    "import sys\nsys.exit(0 if double(3) == 6 else 1)",
    f"import sys, pytest\ndef test_a(): {BAD}\nsys.exit(pytest.main([__file__]))",
    "def test_one(x, y): assert double(x) == y\ntest_one(3, 6)",
    "def test(candidate): assert candidate(3) == 6",
    f"from solution import *\n{BAD}",
    "import solution\nassert solution.double(3) == 6",
    "from src.doubling import double as twice\nassert twice(3) == 6",
    f"def double(x): return 2 * x\n{BAD}",
    "assert math.isclose(double(3), 6)",
    "for x in range(20_000): assert double(x) == 2 * x",
]


@pytest.fixture(scope="module")
def worker():
    with closing(Worker(Harness("custom"))) as one:
        yield one


@pytest.fixture
def statuses(worker, tmp_path):
    def of(test, *programs, **row):
        task = {"text": "Do it.", "entry_point": "double", "test": test} | row
        benchmark = Custom(file=jsonl(tmp_path / "own.jsonl", [task]))
        found = (
            benchmark.run_tests(benchmark.tasks()["1"], program, CheckLimits(), worker)
            for program in programs
        )
        return [
            verdict.reason() if verdict.status == "exception" else verdict.status
            for verdict in found
        ]

    return of


@pytest.mark.parametrize("test", FOR_PYTEST + OTHERS)
def test_a_right_program_passes_and_a_wrong_one_fails(test, statuses):
    assert statuses(test, RIGHT, WRONG) == ["pass", "wrong_answer"]


@pytest.mark.slow
def test_pytest_itself_gives_those_verdicts():
    files = {
        f"test_{name}_{number}.py": f"{program}{test}".encode()
        for number, test in enumerate(FOR_PYTEST)
        for name, program in (("right", RIGHT), ("wrong", WRONG))
    }
    command = [
        sys.executable,
        "-m",
        "pytest",
        "--disable-plugin-autoload",
        "--tb=no",
        "-c",
        "/dev/null",
        "--rootdir=.",
    ]
    said = sandbox.run(command, files=files, limits=sandbox.Limits(seconds=120)).stdout.decode()
    failed = {name for name in files if f" {name}::" in said.partition("short test summary")[2]}
    assert failed == {name for name in files if "wrong" in name}


@pytest.mark.parametrize(
    ("program", "test"),
    [
        ("def f(xs): xs.sort()", "xs = [2, 1]\nassert f(xs) is None and xs == [1, 2]"),
        ("def f(d, *, k): d[k] = 1; return d", "d = {}\nassert f(d, k=2) == d == {2: 1}"),
        ("def f(n): yield from range(n)", "assert sum(f(10**5)) == 4999950000 and next(f(1)) == 0"),
        ("def f(a): return lambda b: a + b", "assert f(1)(2) == 3"),
        ("import re\ndef f(s): return re.match('a', s)", "assert f('a') and not f('b')"),
        ("def f(d): return d.keys()", "assert f({1: 2}) == {1}"),
        (
            "import collections\ndef f(): return collections.namedtuple('P', 'x')(1)",
            "assert f() == (1,)",
        ),
        (
            "import numpy\ndef f(): return numpy.ones(2)",
            "import numpy\nassert numpy.allclose(f(), 1)",
        ),
        (
            "class Bad(KeyError): pass\ndef f(): raise Bad",
            "try: f()\nexcept KeyError: pass\nelse: assert 0",
        ),
        ("calls = 0\ndef f():\n    global calls; calls += 1", "f(); f()\nassert calls == 2"),
        ("class Solution:\n    def f(self): return 1\nf = 0", "s = Solution()\nassert s.f() == 1"),
        ("def f(g): return g(2)", "assert f(lambda x: x + 1) == 3"),
    ],
)
def test_plain_tests_see_what_they_would_beside_the_program(program, test, statuses):
    assert Script(test).is_plain
    assert statuses(test, program, entry_point="f") == ["pass"]


@pytest.mark.parametrize(
    ("program", "test"),
    [
        ("class Box:\n    def __eq__(s, o): return o == 5\nf = Box", "assert Box() == 5"),
        ("def f(xs): return xs[0]", "xs = [[1]]\nassert f(xs) is xs[0]"),
        (
            "def g(): return 1\ndef f(): return g()",
            "from unittest import mock\nwith mock.patch('__main__.g', int): assert f() == 0",
        ),
        ("def f(): return Node()", "class Node: pass\nassert isinstance(f(), Node)"),
        ("import random\nf = random.random", "import random\nrandom.seed(1)\nassert f() < 0.2"),
        (
            "def f(): return input()",
            "from unittest.mock import patch\n"
            "with patch('builtins.input', lambda: 'a'): assert f() == 'a'",
        ),
        (
            "import logging, traceback\ndef f():\n    try: 1 / 0\n"
            "    except Exception: logging.exception(''); return [traceback.format_exc()]",
            "assert 'ZeroDivisionError' in f().pop()",
        ),
    ],
)
def test_other_tests_share_the_programs_process(program, test, statuses):
    assert not Script(test).is_plain
    assert statuses(test, program, entry_point="f") == ["pass"]


def test_a_program_is_no_test_and_may_have_a_builtins_name(statuses):
    test = "from solution import test_it\ndef test_a(): assert test_it(1) == 1"
    assert statuses(test, "def test_it(x): return x", entry_point="test_it") == ["pass"]
    assert statuses("assert sum(1, 2) == 3", "sum = int.__add__", entry_point="sum") == ["pass"]


def test_a_helper_of_the_task_calls_the_programs_function(statuses):
    prompt = "def quadruple(x):\n    return double(double(x))\n\ndef double(x):\n"
    assert statuses("assert quadruple(3) == 12", RIGHT, WRONG, prompt=prompt) == [
        "pass",
        "wrong_answer",
    ]


def test_challenge_tests_count(statuses):
    lists = {"test_list": [GOOD], "challenge_test_list": [BAD]}
    assert statuses("", RIGHT, WRONG, **lists) == ["pass", "wrong_answer"]


@pytest.mark.parametrize("name", sorted(p.name[:-14] for p in CASES.glob("*-samples.jsonl")))
def test_each_layout_from_the_field_passes_its_right_program_only(name, worker):
    benchmark, samples = (
        Custom(file=str(CASES / f"{name}.jsonl")),
        rows(CASES / f"{name}-samples.jsonl"),
    )
    tasks = [benchmark.tasks()[str(sample["task_id"])] for sample in samples]
    found = [
        benchmark.run_tests(task, benchmark.program(task, sample), CheckLimits(), worker).status
        for task, sample in zip(tasks, samples, strict=True)
    ]
    assert found == ["pass", "wrong_answer"] * (len(samples) // 2)


@pytest.mark.parametrize(
    ("program", "wanted", "status"),
    [
        ("out = open(1, 'w')\nout.write('5')", "5", "pass"),
        ("print(5, flush=True)\nimport os\nos._exit(0)", "5", "pass"),
        ("print(5, flush=True)\nimport os\nos._exit(1)", "5", "exception"),
        ("print('mean', 1 / 3)", "mean 0.3333333", "pass"),
        ("print(10**9 + 1)", "1000000000", "wrong_answer"),
    ],
)
def test_a_script_is_judged_by_what_python_would_print(program, wanted, status, statuses):
    (found,) = statuses("", program, stdin="\n", stdout=wanted)
    assert found.startswith(status)
