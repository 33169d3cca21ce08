"""The bug planter."""

import ast
import warnings
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from core.data.reading.layouts import read_samples
from experiments.demo.world import OPERATIONS, code_of, fenced
from experiments.given.bugs import plant
from experiments.given.mutations import WEIGHTS

SEEDS = st.integers(0, 2**32)
# What stands between the marks is the only place for a bug.
PROGRAM = '''\
LIMIT = 1 + 2
@cache(size=3 - 1)
def größe(xs: list[int], n=4 * 2) -> Literal[1]:
    """Gives 1 + 1 for 'é'."""
    assert n > 0  # n - 1 < 0
    <<<é, total = "日本語", 0  # total + 1
    for x in sorted(xs):
        if (x  # not + here
            > n) and not é.isupper():
            total += max(x, -1) % n
    return total>>>

def test_größe():
    print(größe([1]) == 1)
print(größe([1, 2], 3) + 1)'''


def outcomes(answer):
    return {bug.text for seed in range(300) if (bug := plant(answer, Random(seed)))}


def difference(old, new):
    """Where two texts begin and cease to differ, in the first."""
    start = next(n for n in range(len(old)) if old[n] != new[n])
    return start, next(n for n in range(start, len(old) + 1) if new.endswith(old[n:]))


@given(
    seed=SEEDS,
    newline=st.sampled_from(["\n", "\r\n"]),
    indent=st.sampled_from(["    ", "\t"]),
    frame=st.sampled_from(
        [
            ("", "", ""),
            ("Voilà, 1 + 1 ≥ 2:\n```python\n", "", "\n```\nSo:\n```python\nprint(2 * 3)\n```\n"),
            ("1. Like this:\n   ```\n", "   ", "\n   ```"),
            ("Here it is, in 2 steps:\n\n", "", "\n\nThat takes n + 1 steps."),
        ]
    ),
)
def test_a_bug_changes_one_line_of_a_body_and_the_code_still_parses(seed, newline, indent, frame):
    before, margin, after = (part.replace("\n", newline) for part in frame)
    code = newline.join(margin + line for line in PROGRAM.replace("    ", indent).split("\n"))
    marked = before + code + after
    answer = marked.replace("<<<", "").replace(">>>", "")
    text = plant(answer, Random(seed)).text
    start, end = difference(answer, text)
    assert marked.index("<<<") <= start <= end <= marked.index(">>>") - 3
    lines = zip(answer.split("\n"), text.split("\n"), strict=True)
    ((old, new),) = [(old, new) for old, new in lines if old != new]
    assert old.partition("#")[2] == new.partition("#")[2] and old.count("\r") == new.count("\r")

    def tree(whole):
        inside = whole.removeprefix(before).removesuffix(after).split(newline)
        return ast.dump(ast.parse("\n".join(line.removeprefix(margin) for line in inside)))

    assert tree(text) != tree(answer)
    assert plant(answer, Random(seed)).text == text


def test_every_kind_of_bug_is_drawn():
    answer = PROGRAM.replace("<<<", "").replace(">>>", "")
    assert {plant(answer, Random(seed)).kind for seed in range(400)} == WEIGHTS.keys()


@pytest.mark.parametrize(
    ("body", "bugs"),
    [
        ("return A <= B", {"return A > B", "return B <= A"}),
        ("return (A)-(B)", {"return (A)+(B)", "return (B)-(A)"}),
        ("return A not in B", {"return A in B"}),
        ("return 'é' is not A", {"return 'é' is A", "return '' is not A"}),
        ("A **= B", {"A *= B"}),
        (
            "return A if B or C else D",
            {"return A if B and C else D", "return A if not (B or C) else D"},
        ),
        ("return not A", {"return A"}),
        ("return 9, 0.5", {"return 10, 0.5", "return 9, 1.5"}),
        ("return True", {"return False"}),
        ("return min(A)", {"return max(A)"}),
        ("return A.upper()", {"return A.lower()"}),
        ("a = A; b = B\n    return a", {"a = A; b = B\n    return b"}),
        ("return-A", set()),
        ("return f'{A + 1}'", set()),
        ("raise E(A + 1)", set()),
    ],
)
def test_the_bugs_of_a_line_are_those_worked_out(body, bugs):
    assert outcomes(f"def f():\n    {body}") == {f"def f():\n    {bug}" for bug in bugs}


def test_a_script_gets_its_bug_outside_its_assertions():
    assert outcomes("a = A * B\nassert a == 6") == {"a = A + B\nassert a == 6"}


@pytest.mark.parametrize(
    "answer",
    [
        "",
        "It is 1 + 1, I think.",
        "```python",
        "```java\nx = 1 + 2;\n```\nIt prints:\n```\n[1, 2]\n```",
        "def f(x):\n    return x\nprint(f(1 + 1))",
        "```python\ndef f(:\n```\n```python\nprint(f(1 + 1))\n```",
    ],
)
def test_prose_other_languages_and_examples_are_no_place_for_a_bug(answer):
    assert plant(answer, Random(0)) is None


PIECES = ["def f(a, b):", "\n", "\r\n", "\r", "\f", "\t", "  ", "```", "return ", "a", "b", "é"]
PIECES += [" + ", "<", "1", "(", ")", "'", "#", "\\", "\ud800", "\0", "\n    return a - 1\n"]


@given(st.lists(st.sampled_from(PIECES), max_size=8).map("".join), st.data(), SEEDS)
def test_any_text_around_a_function_keeps_its_lines(noise, data, seed):
    function = "\ndef g(a):\n  return a + 1\n"
    place = data.draw(st.integers(0, len(noise)))
    answer = noise[:place] + function + noise[place:]
    bug = plant(answer, Random(seed))
    assert bool(bug) == bool(plant(answer, Random(seed + 1)))
    if bug:
        assert bug.text != answer
        assert all(bug.text.count(mark) == answer.count(mark) for mark in "\r\n`#")


def test_every_operation_of_the_demo_takes_a_bug():
    assert all(plant(fenced(code_of((one,))), Random(0)) for one in OPERATIONS)


def test_nearly_every_program_of_mbpp_takes_a_bug(public_data):
    if not (file := public_data / "seeds/mbpp-outside-plus.jsonl.gz").exists():
        pytest.skip(f"There is no {file}")
    bugs = [plant(pair.response, Random(0)) for pair in read_samples(file, answered=True)]
    with warnings.catch_warnings(action="ignore"):  # of escapes in their regular expressions
        assert len([ast.parse(bug.text) for bug in bugs if bug]) > 0.99 * len(bugs)
