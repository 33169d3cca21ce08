"""A failing verdict says why, in few and repeatable words."""

import random
import shutil
from dataclasses import replace

import pytest

from eval.benchmarks.multipl_e import MultiplE, details_in
from eval.harness.details import LONGEST, first_difference, shown, tidy
from eval.steps.runner import ProgramRunner
from tests.support.benchmarks import (
    KINDS,
    QUICK,
    contest,
    contests,
    custom,
    functions,
    of_kind,
)
from tests.support.commands import jsonl


def judged(benchmark, programs, workspace):
    with ProgramRunner(benchmark, replace(QUICK, workers=1), workspace) as runner:
        return runner.verdicts([("T", program) for program in programs])


@pytest.fixture
def judge(kind, tmp_path, monkeypatch, workspace):
    """The verdicts of programs that are right for 2, and do something else for 3."""
    benchmark = of_kind(kind, tmp_path, monkeypatch)
    ending = "print(double(int(input())))" * (kind == "script")

    def program(body):
        lines = "".join(f"    {line}\n" for line in body.splitlines())
        return f"def double(x):\n    if x == 2: return 4\n{lines}{ending}"

    return lambda *bodies: judged(benchmark, map(program, bodies), workspace)


@pytest.mark.parametrize("kind", KINDS)
def test_a_failure_has_its_test_and_its_values_or_traceback(kind, judge):
    bodies = ["return 6", "return 7", "return {}[x]", "import posix; posix._exit(0)", "return ("]
    right, wrong, raised, exited, unparsed = (verdict.details for verdict in judge(*bodies))
    assert right == {}
    test = {
        "functions": "extra test 1 of 1",
        "libraries": "TestCases.test",
        "custom": "assert double(3) == 6",
    }.get(kind, "test 2 of 2")
    assert wrong["test"] == raised["test"] == exited["test"] == test
    if kind == "libraries":
        assert wrong["error"].endswith("assertEqual(double(3), 6)\nAssertionError: 7 != 6")
    else:
        assert [wrong[key].strip() for key in ("input", "expected", "actual")] == ["3", "6", "7"]
        assert (raised["input"], raised["expected"], exited["input"]) == ("3", "6", "3")
    assert raised["error"].endswith('"<program>", line 3, in double\n    return {}[x]\nKeyError: 3')
    # A script may end as it likes, and is judged by what it has printed.
    assert exited["actual"] == "" if kind == "script" else "exited before" in exited["error"]
    assert "line 3" in unparsed["error"]


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_a_time_out_names_the_test_that_was_running(kind, judge):
    (verdict,) = judge("while True: pass")
    assert verdict.status == "timeout" and verdict.details["test"]
    assert verdict.details.get("input") == (None if kind == "libraries" else "3")


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["functions", "custom"])
def test_no_value_changes_the_verdict_or_spoils_the_text(judge):
    odd = "class Odd(Exception):\n    def __repr__(self):\n        {}\n    __str__ = __repr__\n"
    reprs = ["while True: pass", "import time; time.sleep(99)", "import posix; posix._exit(0)"]
    wrong = {
        **{odd.format(body) + "return Odd()": "<Odd, which cannot be shown>" for body in reprs},
        odd.format("return 'a\\ud800\\0'") + "return Odd()": "a\\ud800\N{SYMBOL FOR NULL}",
        "return [[0] * 10**6] * 10**6": "[[0, 0, 0",
        "return 1 << 10**7": "<an int of 10000001 bits>",
        "a = []; a.append(a); return a": "[[[[",
        "return (n for n in [])": "<generator object double.<locals>.<genexpr>>",
        "class Node: pass\nn = Node(); n.next = None; return n": "Node(next=None)",
    }
    raising = {
        odd.format("while True: pass") + "raise Odd": "Odd",
        "import tempfile; raise OSError(tempfile.mkdtemp() + '/a')": "OSError: <tmp>/a",
        "raise ValueError('x' * 10**7)": "xxx",
        "return double(x)": "RecursionError: maximum recursion depth exceeded",
    }
    verdicts = judge(*wrong, *raising)
    assert [v.status for v in verdicts] == ["wrong_answer"] * len(wrong) + ["exception"] * 4
    for verdict, text in zip(verdicts, [*wrong.values(), *raising.values()], strict=True):
        assert text in verdict.details["actual" if verdict.status != "exception" else "error"]
        assert max(map(len, verdict.details.values())) <= LONGEST


def test_the_input_is_shown_as_it_was_before_the_program_changed_it(tmp_path, workspace):
    benchmark = contests(tmp_path, contest(method="f", tests=[("[2, 1]\n5", "0")]))
    (verdict,) = judged(benchmark, ["def f(xs, n): xs.clear()"], workspace)
    assert (verdict.details["input"], verdict.details["actual"]) == ("[2, 1], 5", "None")


def test_output_that_is_long_or_not_utf8_is_still_explained(tmp_path, workspace):
    wanted = "\n".join(map(str, range(2000)))
    program = (
        "for n in range(2000): sys.stdout.buffer.write(b'\\xff\\n' if n == 999 else b'%d\\n' % n)"
    )
    (verdict,) = judged(contests(tmp_path, contest(tests=[("", wanted)])), [program], workspace)
    assert verdict.details["error"] == "Line 1000 is '\ufffd', and should be '999'."


@pytest.mark.parametrize(
    ("test", "details"),
    [
        ("for n in (0, 5):\n  assert double(n) == n + n", ("n  # n = 5", "10", "15")),
        ("y = double(4)\nassert y == 8", ("4", "8", "12")),
        ("assert 2 == double(x=1)", ("x=1", "2", "3")),
        ("import math\nassert math.isclose(double(1), 2.0)", ("1", "2.0", "3")),
        ("assert double(1) < 3", ("1", None, "3")),
    ],
)
def test_an_assertion_of_any_form_shows_its_values(test, details, tmp_path, workspace):
    (verdict,) = judged(custom(tmp_path, test), ["def double(x): return 3 * x"], workspace)
    assert tuple(map(verdict.details.get, ("input", "expected", "actual"))) == details


@pytest.mark.slow
def test_the_official_checker_names_the_failing_input(tmp_path, workspace):
    benchmark = replace(functions(tmp_path), official_checker=True)
    (verdict,) = judged(benchmark, ["def double(x): return 4"], workspace)
    assert verdict.details == {"test": "extra test 1 of 1", "input": "3", "expected": "6"}


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("node"), reason="needs node")
def test_another_language_names_the_assertion_that_failed(tmp_path, workspace):
    failing = "assert.deepEqual(candidate(3), 6);"
    tests = f"const assert = require('node:assert');\nlet candidate = double;\n{failing}"
    task = {"name": "T", "prompt": "function double(x){\n", "tests": tests, "stop_tokens": []}
    benchmark = MultiplE(language="js", file=jsonl(tmp_path / "js.jsonl", [task]))
    (verdict,) = judged(benchmark, ["function double(x){\n  return x * x;\n}"], workspace)
    found = [verdict.details[field] for field in ("test", "input", "expected", "actual")]
    assert found == [failing, "3", "6", "9"]
    assert "node:internal" not in verdict.details["error"]


@pytest.mark.parametrize(
    "test",
    [
        'assert(candidate(g(")"), 2) == (6));',
        'assert(twice(g(")"), 2).equals((6)));',
        'if (candidate(g(")"), 2) !== (6)) { throw new Exception("Test failed!"); }',
        'assert_eq!(candidate(g(")"), 2), (6));',
    ],
)
def test_the_assertion_of_each_language_gives_its_input_and_expected_value(test):
    found = details_in("at main.x:1, at main.x:4", "main.x", "a\nb", f"c\n  {test}", "abcdef")
    assert (found["test"], found["input"], found["expected"]) == (test, 'g(")"), 2', "(6)")


def test_the_random_last_word_is_not_in_the_details():
    found = details_in("echo 'abcd' . 'ef01'; abcdef01 main.php", "main.php", "", "", "abcdef01")
    assert found == {"error": "echo '';  main.php"}


def test_a_plain_value_is_shown_as_python_would_up_to_the_limit():
    generator = random.Random(0)

    def value(depth):
        if not depth or generator.random() < 0.2:
            return generator.choice([None, True, -3, 1e30, "a'\n\ud800", b"\xff", set(), {1, 2}])
        items = [value(depth - 1) for _ in range(generator.randrange(6))]
        return generator.choice([list, tuple, lambda xs: dict(enumerate(xs))])(items)

    for one in (value(5) for _ in range(200)):
        text, whole = shown(one), repr(one)
        assert text == whole or (len(whole) > LONGEST and whole.startswith(text[:-6]))
        assert len(text) <= LONGEST and tidy(tidy(whole)) == tidy(whole)


def test_a_difference_beyond_the_cut_is_pointed_out():
    assert first_difference([0] * 999 + [1], [0] * 1000) == "Item 999 is 1, and should be 0."
    assert first_difference([1], [0]) == ""
