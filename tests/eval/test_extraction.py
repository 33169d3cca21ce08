import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eval.benchmarks.functions import program_in
from eval.extraction.python import extract_program, extract_script

RIGHT, WRONG = "def f(x):\n    return x * 2", "def f(x):\n    return 0"


def block(code, language="python"):
    return f"```{language}\n{code}\n```\n"


REPLIES = {
    "prose around": f"Sure! It's easy:\n{block(RIGHT)}That's all.",
    "no fence": f"Here's the code:\n\n{RIGHT}\n\nIt doubles x.",
    "unclosed fence": f"```python\n{RIGHT}\n",
    "cut off in the tests": f"```python\n{RIGHT}\n\nassert f(1) == [1,",
    "usage": block(f"{RIGHT}\nresult = f(input())\nprint(result)\nassert f(1) == 3"),
    "usage in a later block": block(RIGHT) + block("print(f(None))") + block("4", "text"),
    "main": block(f"import sys\n{RIGHT} + 0 * sys.maxsize\ndef main(): f()\nsys.exit(main())"),
    "test framework": block(f"import unittest, absent\n{RIGHT}\nunittest.main()"),
    "corrected": f"{block(WRONG)}Oops. Better:\n{block(RIGHT)}",
    "draft in reasoning": f"<think>\n{block(WRONG)}</think>\n{block(RIGHT)}",
    "draft in reasoning, bare answer": f"<think>\n{block(WRONG)}</think>\n{RIGHT}",
    "reasoning never ends": f"<think>Perhaps\n{block(RIGHT)}Hmm",
    "helper before": block("def g(x): return 2 * x") + block("def f(x): return g(x)"),
    "helper after": block("def f(x): return g(x)")
    + block("from operator import mul\ndef g(x): return mul(2, x)"),
    "stale helper": block(f"K = 3\n{WRONG}") + block("K = 2\ndef f(x): return K * x"),
    "filled table": block(
        "T = []\nfor i in range(30):\n    T.append(2 * i)\ndef f(x): return T[x]"
    ),
    "filled by a call": block("T = {}\ndef fill():\n    T[21] = 42\nfill()\ndef f(x): return T[x]"),
    "decorated": block(f"import functools\n@functools.cache\n{RIGHT}"),
    "rebound": block("def f(x): return x\ndef twice(g): return lambda x: 2 * g(x)\nf = twice(f)"),
    "attribute": block("def f(x): return f.k * x\nf.k = 2"),
    "lambda": block("k = 2; f = lambda x: k * x; print(f(None))"),
    "class": block("class D:\n    k = 2\nd = D()\ndef f(x): return d.k * x"),
    "star import": block("from math import *\ndef f(x): return int(sqrt(4)) * x"),
    "guarded import": block(
        "try:\n    import absent as m\nexcept ImportError:\n    m = 2\ndef f(x): return m * x"
    ),
    "future import": block("import os")
    + block("from __future__ import annotations\ndef f(x: No): return 2 * x"),
    "text that is not ascii": block("é = 'é'; k = 2\ndef f(x): return k * x * len(é)  # ×"),  # noqa: RUF001
}


@pytest.mark.parametrize("reply", REPLIES.values(), ids=REPLIES)
def test_the_program_runs_and_solves_the_task(reply):
    names = {}
    exec(extract_program(reply, "f"), names)  # written above, not by a model
    assert names["f"](21) == 42


def test_settings_of_the_interpreter_are_kept():
    code = f"import sys\nsys.setrecursionlimit(9999)\n{RIGHT}\n"
    assert extract_program(block(code), "f") == code


@pytest.mark.parametrize("code", ["def other(x):\n    return x", "def f(x:\n    return x"])
def test_code_that_is_no_solution_is_passed_on_as_it_is(code):
    assert extract_program(f"Here:\n{block(code)}", "f") == code


PIECES = [
    "```python\n",
    "```\n",
    "<think>",
    "</think>",
    RIGHT,
    "\n",
    "\r",
    "\0",
    '"""',
    "@",
    "f = ",
    "é",
    ";",
    "\\",
    "\f",
]


@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join))
def test_where_there_was_code_there_is_a_program(reply):
    assert extract_program(reply, "f").strip() or RIGHT not in reply


PROSE = st.sampled_from(["", "Sure!\n", "Here's the code:\n\n", "It doubles x (in one step).\n"])
TESTS = st.sampled_from(
    [
        "",
        block("from solution import f\n\ndef test_f():\n    assert f(1) == 2"),
        block("from your_module import *\nassert f(1) == 2"),
        block("import solution\nf = solution.f\nassert f(1) == 2"),
        block("def f(x):\n    ...  # as above\nprint(f(1))"),
        block("# the first sample input\nassert f('3') == '33'"),
        block("import io, sys\nsys.stdin = io.StringIO('3')\nprint(f(input()))"),
        block("6", "text"),
    ]
)
FENCES = st.sampled_from(["```python\n{}\n```\n", "```python\n{}```\n", "```\n{}\n```\n"])
UNOPENED = st.sampled_from(["{}\n```\n", "{}```\n"])


def replies_with(code):
    fenced = st.tuples(PROSE, (FENCES | UNOPENED).map(lambda f: f.format(code)), PROSE, TESTS)
    return (fenced | st.tuples(PROSE, st.just(f"{code}\n"), PROSE)).map("".join)


def run(program, **names):
    exec(program, names)  # written above, not by a model
    return names


@settings(max_examples=200)
@given(replies_with(RIGHT), st.sampled_from(["solution", "completion"]))
def test_a_right_function_survives_any_prose_fences_and_tests_around_it(reply, field):
    assert run(extract_program(reply, "f"))["f"](21) == 42
    assert run(program_in({field: reply}, 'def f(x):\n    "Twice x."\n', "f"))["f"](21) == 42


@given(st.sampled_from(["\n```\n", "```\n", "\n\n"]), PROSE)
def test_a_body_survives_its_closing_fence_and_the_prose_after_it(closing, prose):
    program = program_in({"completion": f"    return 2 * x{closing}{prose}"}, "def f(x):\n", "f")
    assert run(program)["f"](21) == 42


@settings(max_examples=200)
@given(replies_with("n = int(input())\nprint(2 * n)"))
def test_a_right_script_survives_them_too(reply):
    printed = []
    run(extract_script(reply, None), input=lambda: "21", print=printed.append)
    assert printed == [42]


def test_broken_code_in_a_sample_file_is_not_mended():
    code = f"{RIGHT}\nfor x in [1:\n    pass\n"
    assert program_in({"solution": code}, "", "f") == code
