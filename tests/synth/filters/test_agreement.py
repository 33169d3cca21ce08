"""Selection by agreement, repair and the student's attempts, with programs that really run."""

import itertools
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from codebreeder import CleanCommand, UserError, configure
from core.llm.messages import Completion
from core.store.store import Store
from eval.benchmarks.basics import Basics
from synth.filters.agreement import Agreement
from synth.filters.attempts import StudentAttempts
from synth.filters.consensus import by_assertions, by_outputs, comparable
from synth.filters.execution import PassesTests
from synth.filters.overlap import TaskOverlap
from synth.parsing.assertions import assertions_in, calls_in
from synth.parsing.interfaces import interface_of, with_interface
from synth.runtime import execution
from synth.steps.cleaning import Clean
from tests.support.commands import jsonl, rows
from tests.support.teachers import Says

RIGHT, SQUARE, SAME = (f"def f(x):\n    return {value}" for value in ("2 * x", "x * x", "x"))
ALSO_RIGHT = "def f(x):\n    return x + x"
TESTS = ["assert f(2) == 4", "assert f(3) == 6", "assert f(5) == 10"]
TASK = "Double a number."


def block(*lines):
    return "\n".join(["```python", *lines, "```"])


def scripted(**replies):
    """A teacher that gives, in turn, the replies listed under a word of the prompt's last line."""
    turns = {word: itertools.cycle(texts) for word, texts in replies.items()}

    def rule(asked):
        return next(next(t for word, t in turns.items() if word in asked.rpartition("\n")[2]))

    return Says(rule=rule)


@pytest.fixture
def clean(tmp_path):
    def run(one, *given_rows, teacher=Says(text=""), before={}, benchmarks=()):  # noqa: B006
        data = jsonl(tmp_path / "in.jsonl", [{"instruction": TASK} | row for row in given_rows])
        step = Clean.of(data, {**before, "one": one}, benchmarks, teacher, {})
        folder = Store(tmp_path).run(step).folder
        return rows(folder / "data.jsonl") + rows(folder / "dropped.jsonl")

    return run


def test_codets_score_counts_repeated_tests_and_the_root_of_the_solutions():
    table = [("", None)] * 4 + [("", "")]
    many, lone = by_assertions(table, [1, 3])
    assert many.confidence == pytest.approx(math.sqrt(4 / 5) * 1 / 4)
    assert lone.confidence == pytest.approx(math.sqrt(1 / 5) * 4 / 4)


def test_outputs_agree_only_if_they_are_equal_values_on_valid_inputs():
    table = [("2", "{1: 0, 2: 0}", None), ("2.0", "{2: 0, 1: 0}", None), ("2", None, None)]
    table += [("<generator object f>",) * 3] * 2
    groups = by_outputs(comparable(table))
    assert [(g.members, g.confidence) for g in groups] == [([0, 1], 2 / 5), ([2], 0), ([3, 4], 0)]
    assert by_outputs([("None",), ("None",)])[0].confidence == 0


@given(st.lists(st.tuples(*[st.sampled_from(["", None])] * 3), min_size=1), st.randoms())
def test_confidence_is_a_fraction_that_does_not_depend_on_the_order(table, draws):
    first, second = (
        {group.results: group.confidence for group in by_assertions(rows, [1, 2, 3])}
        for rows in (table, draws.sample(table, len(table)))
    )
    assert first == second
    assert all(0 <= confidence <= 1 for confidence in first.values())


def test_a_testers_response_becomes_separate_tests_with_their_set_up():
    reply = block(
        "from solution import f",
        RIGHT,
        "def test_f():\n    assert f(1) == 2, 'message'",
        "test_f()",
        "assert 1 + 1 == 2",
        "assert f(2 ==",
    )
    assert assertions_in(reply, {"f"}) == ["assert f(1) == 2"]
    stack = "s = Stack([1])\nassert s.pop() == 1\nassert s.empty()"
    assert assertions_in(stack, {"Stack"})[1] == "s = Stack([1])\ns.pop() == 1\nassert s.empty()"
    assert calls_in("print(f(f(1)))\nassert f([2]) == 4\ng(3)", {"f"}) == ["f(f(1))", "f([2])"]


def test_a_loop_of_assertions_is_one_test_that_does_not_spoil_the_next():
    loop = "for x, y in [(1, 2), (2, 5)]:\n    assert f(x) == y"
    assert assertions_in(f"{loop}\n{TESTS[0]}", {"f"}) == [loop, TESTS[0]]


def test_inputs_that_are_given_in_variables_are_written_out():
    reply = "xs = [1]\nf(xs)\nxs = [2]\nn = 3\nprint(f(xs, k=n))\nxs = g()\nf(xs)"
    assert calls_in(reply, {"f"}) == ["f([1])", "f([2], k=3)", "f(xs)"]


LINES = [
    *TESTS,
    RIGHT,
    "```",
    "```python",
    "x = (",
    "f(",
    "\0",
    "  y",
    "x = 1",
    "f([x for x in x])",
]


@given(st.lists(st.sampled_from(LINES)))
def test_whatever_is_taken_for_a_test_compiles(lines):
    for case in assertions_in("\n".join(lines), {"f"}) + calls_in("\n".join(lines), {"f"}):
        compile(case, "case", "exec")


def test_an_interface_has_signatures_but_no_helpers_or_bodies():
    code = "def half(x): return x\n@cache\ndef f(x: int = 1) -> int: return half(f(x))\n"
    code += "class A:\n  def __init__(self): pass\n  def _hid(self): pass\ndef main(): f()"
    stubs = "def f(x: int=1) -> int:\n    ...\nclass A:\n\n    def __init__(self):\n        ..."
    assert interface_of(code) == stubs
    assert with_interface("Write f(x) and A().", stubs) == "Write f(x) and A()."
    assert with_interface("Write f(x).", stubs).endswith(block(stubs))


def test_rows_with_candidates_and_tests_need_no_teacher_and_equal_ones_run_once(
    tmp_path, monkeypatch
):
    ran, real = [], execution.results_of
    monkeypatch.setattr(execution, "results_of", lambda *a, **k: ran.append(a[:2]) or real(*a, **k))
    candidates = [SQUARE, "No idea.", block(RIGHT), f"{RIGHT}  # twice", ALSO_RIGHT]
    tests = [*TESTS, "assert f(2)==4", "assert f(1) == 1"]
    data = jsonl(
        tmp_path / "in.jsonl", [{"prompt": TASK, "candidates": candidates, "tests": tests}]
    )
    words = "teacher=api", "teacher.model=none", "teacher.base_url=http://127.0.0.1:1/v1"
    words += "clean.agreement.enabled=true", "scale=demo", "wandb.mode=disabled"
    configure(CleanCommand, f"data={data}", f"out={tmp_path}/out", *words).run()
    (row,) = rows(tmp_path / "out/data.jsonl")
    assert (row["response"], row["tests"]) == (block(RIGHT), TESTS)
    assert row["candidate_scores"] == [0.3333, 0, 1, 1, 1]
    confidence = round(math.sqrt(3 / 5) * 4 / 5, 4)
    assert row["scores"] == {"confidence": confidence, "pass_rate": 0.6, "repairs": 0}
    assert [len(cases) for _, cases in ran] == [4, 4, 4]


def test_a_hang_a_crash_or_a_forged_result_fails_only_its_own_test(clean):
    tricks = "import os\ndef f(x):\n    while x == 3: pass\n    if x == 2:\n"
    tricks += "        for n in range(99):\n            try: os.write(n, b'\"\"\\n')\n"
    tricks += "            except OSError: pass\n        os._exit(0)\n    return 2 * x"
    given = {"candidates": [tricks, f"{RIGHT}\nraise SystemExit", RIGHT], "tests": TESTS}
    (row,) = clean(Agreement(seconds=0.05), given)
    assert row["candidate_scores"] == [0.3333, 0, 1]


def test_a_wrong_response_is_replaced_and_the_tester_sees_no_solution(clean):
    cut_off = Completion(f"```python\n{TESTS[2]}\nassert f(7) == 1", "length")
    teacher = scripted(fenced=[block(RIGHT)], statements=[block(*TESTS[:2]), cut_off])
    (row,) = clean(Agreement(solutions=3, test_samples=2), {"response": SQUARE}, teacher=teacher)
    assert (row["response"], row["tests"]) == (block(RIGHT), TESTS)
    prompts = [request.messages[-1]["content"] for request in teacher.asked]
    assert len(prompts) == 4 and all(
        "def f(x):\n    ..." in p and "x * x" not in p for p in prompts
    )


def test_outputs_that_most_solutions_give_become_the_tests(clean):
    teacher = scripted(calls=[block("f(2)", "f(3)", "f()")])
    agreed, split = clean(
        Agreement(by="outputs"),
        {"candidates": [SQUARE, RIGHT, ALSO_RIGHT]},
        {"candidates": [SQUARE, RIGHT, SAME]},
        teacher=teacher,
    )
    assert (agreed["response"], agreed["tests"]) == (RIGHT, TESTS[:2])
    assert split["reason"] == "no agreement"


@pytest.mark.parametrize(("repairs", "kept"), [(1, False), (2, True), (5, True)])
@pytest.mark.parametrize("kind", [Agreement, PassesTests])
def test_repair_shows_the_error_and_stops_at_its_bound_or_at_success(clean, kind, repairs, kept):
    teacher = scripted(correct=[block(SAME), block(RIGHT)], statements=[block(*TESTS)])
    more = {"solutions": 1, "test_samples": 1} if kind is Agreement else {}
    (row,) = clean(kind(repairs=repairs, **more), {"response": SQUARE}, teacher=teacher)
    assert ("reason" not in row) == kept
    assert row["response"] == (block(RIGHT) if kept else SQUARE)
    _, first, *later = (request.messages[-1]["content"] for request in teacher.asked)
    assert "assert f(3) == 6" in first and "9 != 6" in first
    assert len(later) == min(repairs, 2) - 1
    assert all(SAME in prompt for prompt in later)


def test_a_lone_solution_is_kept_on_one_test_of_the_row_but_not_on_one_of_the_tester(clean):
    candidates = {"candidates": [SAME, SQUARE, RIGHT]}
    kept, dropped = clean(
        Agreement(min_confidence=1),
        candidates | {"tests": [TESTS[1]]},
        candidates,
        teacher=scripted(statements=[block(TESTS[1])]),
    )
    assert (kept["response"], kept["tests"]) == (RIGHT, [TESTS[1]])
    assert dropped["reason"] == "no agreement"


def test_passing_all_of_a_rows_tests_beats_a_majority(clean):
    nearly = "def f(x):\n    return 0 if x == 3 else 2 * x"
    tests = [f"assert f({x}) == {2 * x}" for x in range(6)]
    (row,) = clean(Agreement(), {"candidates": [nearly] * 7 + [RIGHT], "tests": tests})
    assert row["response"] == RIGHT


def test_a_tests_own_copy_of_the_solution_is_not_what_is_tested(clean):
    test = f"{RIGHT}\n\ndef test_three():\n    assert f(3) == 6"
    (row,) = clean(Agreement(), {"candidates": [SQUARE, RIGHT], "tests": [test]})
    assert (row["response"], row["candidate_scores"]) == (RIGHT, [0, 1])


def test_an_object_that_equals_everything_is_not_chosen(clean):
    cheat = "from unittest.mock import ANY\ndef f(x):\n    return ANY"
    (row,) = clean(Agreement(), {"candidates": [cheat, RIGHT], "tests": TESTS})
    assert (row["response"], row["candidate_scores"]) == (RIGHT, [0, 1])


def test_a_chosen_solution_is_decontaminated_too(clean):
    task = max(Basics().task_texts(), key=lambda task: len(task.program))
    given = {"response": SAME, "candidates": [f"{task.program}\n{RIGHT}"], "tests": TESTS}
    (row,) = clean(Agreement(), given, before={"overlap": TaskOverlap()}, benchmarks=[Basics()])
    assert row["reason"] == "contaminated"


def test_rows_that_cannot_be_verified_are_dropped_with_a_reason(clean):
    turns = [{"role": role, "content": RIGHT} for role in ("user", "assistant") * 2]
    given = [
        {"messages": turns},
        {"response": "print(2)"},
        {"response": RIGHT, "tests": [{"a": 1}]},
    ]
    given += [{"response": RIGHT}, {"candidates": [SAME], "tests": TESTS}]
    assert [row["reason"] for row in clean(Agreement(), *given)] == [
        *("agreement: several turns", "agreement: no function to test", "unreadable tests"),
        *("tester: no tests", "no agreement"),
    ]
    with pytest.raises(UserError, match="only Python"):
        Agreement(language="rust").check_settings()


def test_a_base_student_continues_the_signature_and_its_passing_answer_is_taken(clean):
    class Base(Says):
        async def reply(self, request):
            self.asked.append(request)
            bodies = ["x", "x + x", "x * x", "2 * x"]
            return Completion(
                request.cut(f"\n    return {bodies[len(self.asked) - 1]}\nassert f()")
            )

    given = {"response": RIGHT, "tests": TESTS, "interface": interface_of(RIGHT)}
    one = StudentAttempts(attempts=4, own_answers=True, prompting="base")
    (row,) = clean(one, given, teacher=(student := Base()))
    assert student.asked[0].text == f'"""\n{TASK}\n"""\ndef f(x):'
    assert (row["response"], row["scores"]) == (block(ALSO_RIGHT), {"student_pass_rate": 0.5})
    assert row["candidate_scores"] == [0, 1, 0.3333, 1]


def test_tasks_are_selected_by_the_students_pass_rate(clean):
    answers = {"easy": [RIGHT], "fair": [RIGHT, SAME], "hard": [SAME]}
    given = [
        {"instruction": f"{word} f(x)", "response": "Mine.", "tests": TESTS} for word in answers
    ]
    one = StudentAttempts(attempts=2, min_pass_rate=0.1, max_pass_rate=0.9, prompting="chat")
    found = clean(one, *given, teacher=scripted(**answers))
    assert [(row["instruction"][:4], row["response"], row.get("reason")) for row in found] == [
        ("fair", "Mine.", None),
        ("easy", "Mine.", "too easy for the student"),
        ("hard", "Mine.", "too hard for the student"),
    ]


@pytest.mark.parametrize(
    "test",
    [
        "f(3) == 6",
        "def test_f():\n    assert f(3) == 6",
        "METADATA = {}\ndef check(candidate):\n    assert candidate(3) == 6",
    ],
)
def test_a_test_in_any_usual_form_can_fail(clean, test):
    (kept,) = clean(Agreement(), {"candidates": [block(SQUARE), block(RIGHT)], "tests": [test]})
    assert (kept["response"], kept["candidate_scores"]) == (block(RIGHT), [0, 1])


def test_a_test_that_cannot_fail_verifies_nothing(clean):
    (dropped,) = clean(
        Agreement(), {"candidates": [block(SQUARE)], "tests": ["x = 1", "def g(y): assert 0"]}
    )
    assert dropped["reason"] == "agreement: no test that can fail"


def test_the_interface_is_the_one_that_a_rows_tests_call(clean):
    candidates = [block("def double(x):\n    return 2 * x"), block(RIGHT)]
    (kept,) = clean(Agreement(), {"candidates": candidates, "tests": TESTS})
    assert kept["interface"] == "def f(x):\n    ..."
    told = Says(rule=lambda asked: block(RIGHT) if TESTS[0] in asked else candidates[0])
    (kept,) = clean(Agreement(), {"tests": TESTS}, teacher=told)
    assert kept["response"] == block(RIGHT)


def test_a_function_that_only_shows_the_solution_off_is_not_its_interface():
    assert interface_of(f"{RIGHT}\ndef demo():\n    print(f(1))") == "def f(x):\n    ..."
