import csv
import json
import random

import pyarrow
import pytest
from pyarrow import parquet

from core.config import configure
from core.errors import UserError
from eval.benchmarks.basics import Basics
from eval.benchmarks.custom import Custom
from eval.benchmarks.custom_rows import decoded
from eval.benchmarks.distinct import check_held_out, check_same_data
from eval.benchmarks.evalplus import HumanEval, Mbpp
from eval.run import EvalCommand
from eval.steps.runner import ProgramRunner, RunnerConfig
from experiments.planning.sizes import samples_for
from synth.clean import CleanCommand
from tests.support.benchmarks import PROMPT, functions, statuses
from tests.support.commands import jsonl, rows
from tests.support.servers import completion

RIGHT = "def double(x):\n    return 2 * x\n"
CHECK = "def check(candidate):\n    assert candidate(3) == 6\n"
METHOD = "class Solution:\n    def double(self, x: List[int]):\n"
ASSERTS = ["assert double(3) == 6", "assert double(0) == 0"]
CASES = [{"input": "3\n", "output": "6\n"}, {"input": "0\n", "output": "0\n"}]
HUMANEVAL = {"prompt": PROMPT, "entry_point": "double", "test": CHECK}
MBPP = {"text": "Double a number.", "test_list": ASSERTS}
LEETCODE = {
    "prompt": "from typing import *\n",
    "query": f"Double a number.\n```python\n{METHOD}```",
    "entry_point": "Solution().double",
    "test": CHECK,
}
CONTEST = {"question": "Double a number.", "tests": CASES}
# Each layout, with a right program and the continuation that a base model would write.
LAYOUTS = {
    "humaneval": (HUMANEVAL, RIGHT, "    return 2 * x\n"),
    "mbpp": (MBPP, RIGHT, RIGHT),
    "leetcode": (LEETCODE, f"{METHOD}        return 2 * x\n", "        return 2 * x\n"),
    "contest": (CONTEST, "print(2 * int(input()))\n", "print(2 * int(input()))\n"),
}


@pytest.fixture
def custom(tmp_path):
    def of(*tasks, name="mine"):
        count = len([*tmp_path.glob("tasks*")])
        return Custom(name=name, file=jsonl(tmp_path / f"tasks{count}.jsonl", tasks))

    return of


@pytest.fixture
def evaluate(tmp_path):
    def run(tasks, *words):
        file = f"benchmark.file={jsonl(tmp_path / 'tasks.jsonl', tasks)}"
        common = ["benchmark=custom", file, f"out={tmp_path}/out", "wandb.mode=disabled"]
        return configure(EvalCommand, *common, "eval.workers=1", *words).run()["scores"]

    return run


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_style_of_response_is_extracted_and_judged(layout, custom, workspace):
    row, right, continuation = LAYOUTS[layout]
    benchmark = custom(row)
    task = benchmark.tasks()["1"]
    reply = f"Here:\n```python\n{right}```\nTry it:\n```python\nprint(nothing)\n```"
    begun = benchmark.request(task, "prefilled").text
    programs = [
        benchmark.solution(task, "base", continuation),
        benchmark.solution(task, "chat", reply),
        benchmark.solution(task, "prefilled", right if begun else reply),
        *(benchmark.program(task, {"completion": text}) for text in (continuation, right, reply)),
    ]
    others = [right.replace("2 *", "3 *"), f"import os\nos._exit(0)\n{right}"]
    found = statuses(benchmark, "1", [*programs, *others, f"exit()\n{right}"], workspace)
    early = "wrong_answer" if layout == "contest" else "exception"
    assert found == ["pass"] * 6 + ["wrong_answer", early, early]


@pytest.mark.parametrize("style", ["base", "chat", "prefilled"])
def test_the_public_layouts_are_asked_as_the_public_benchmarks_are(style, custom):
    mbpp_prompt = f'"""\nDouble a number.\n{ASSERTS[0]}\n"""\n'
    for row, public, prompt in ((HUMANEVAL, HumanEval(), PROMPT), (MBPP, Mbpp(), mbpp_prompt)):
        benchmark = custom(row)
        asked = benchmark.request(benchmark.tasks()["1"], style)
        expected = public.request({"prompt": prompt}, style)
        if row is MBPP and style == "base":  # with worked examples
            expected = Basics(max_tokens=768).request({"prompt": prompt}, style)
        assert asked == expected


def test_a_model_is_told_the_name_of_the_function_but_no_hidden_test(custom):
    benchmark = custom({"prompt": "Double a number.", "entry_point": "double", "test": CHECK})
    text = benchmark.request(benchmark.tasks()["1"], "base").text
    assert "`double`" in text and "assert" not in text
    assert text.count("The tests call") == 3  # The worked examples have the task's form.


def test_a_worked_example_is_no_part_of_a_solution(custom):
    benchmark = custom(
        {"text": "Last letters.", "test_list": ["assert last_chars(['a']) == ['a']"]}
    )
    assert "def " not in benchmark.solution(benchmark.tasks()["1"], "base", "")


def test_tests_run_once_however_they_are_written(custom, workspace):
    once = "seen = []\ndef check(f):\n    seen.append(1)\n    assert f(3) == 6 * len(seen)\n"
    tests = [
        once,
        f"{once}check(double)",
        f"{once}if __name__ == '__main__':\n    check(double)",
        f"{once}def test_check():\n    check(double)",
        "def test_it():\n    assert 6 == double(3)",
        "import unittest\nclass T(unittest.TestCase):\n    def test(self):\n"
        "        self.assertEqual(double(3), 6)\nunittest.main()",
        "for x in range(3):\n    y = double(x)\n    assert y == 2 * x, 'no'",
    ]
    benchmark = custom(*(HUMANEVAL | {"test": test} for test in tests))
    programs = [f"{RIGHT}if __name__ == '__main__':\n    input()", "def double(x): return x"]
    with ProgramRunner(benchmark, RunnerConfig(workers=1), workspace) as runner:
        found = runner.verdicts([(id_, code) for id_ in benchmark.tasks() for code in programs])
    assert [verdict.status for verdict in found] == ["pass", "wrong_answer"] * len(tests)


def test_set_up_code_can_use_a_class_that_only_the_response_defines(custom, workspace):
    row = {"text": "Unbox.", "test_imports": ["import math"], "test_setup_code": "box = Box(2)"}
    benchmark = custom(row | {"test_list": ["assert math.isclose(unbox(box), 2)"]})
    reply = "```\nclass Box:\n  def __init__(s, x): s.x = x\ndef unbox(b): return b.x\n1 / 0\n```"
    program = benchmark.solution(benchmark.tasks()["1"], "chat", reply)
    assert statuses(benchmark, "1", [program], workspace) == ["pass"]


@pytest.mark.parametrize(
    "tests",
    [
        {"inputs": ["3\n", "0\n"], "outputs": ["6\n", "0\n"]},
        {"input_output": json.dumps({"inputs": ["3\n", "0\n"], "outputs": ["6\n", "0\n"]})},
        {"public_tests": {"input": ["3\n"], "output": ["6\n"]}, "private_tests": CASES[1:]},
        {"test_cases": CASES[:1], "stdin": "0\r\n", "stdout": "0\r\n"},
    ],
)
def test_inputs_and_outputs_are_read_in_their_usual_shapes(tests, custom):
    task = custom({"prompt": "Double a number.", **tests}).tasks()["1"]
    assert task["tests"] == [["3\n", "6\n"], ["0\n", "0\n"]]


@pytest.mark.parametrize("row", [MBPP, CONTEST])
def test_every_file_format_gives_the_same_tasks(row, custom, tmp_path):
    row = {"task_id": 0, **row}
    (tmp_path / "a.json").write_text(json.dumps([row], indent=1))
    parquet.write_table(pyarrow.Table.from_pylist([row]), tmp_path / "a.parquet")
    with (tmp_path / "a.csv").open("w", newline="") as file:
        csv.writer(file, delimiter=";").writerows([map(str.title, row), row.values()])
    files = [Custom(file=str(path)) for path in tmp_path.glob("a.*")]
    assert [(one.name, one.tasks()) for one in files] == [("a", custom(row).tasks())] * 3
    assert [*files[0].tasks()] == ["0"]


def test_a_list_in_a_cell_is_read_as_json_pandas_and_numpy_write_it():
    generator = random.Random(0)
    for _ in range(200):
        texts = ["".join(generator.choices("a'\"\\\n[], é", k=6)) for _ in range(3)]
        for cell in (json.dumps(texts), repr(texts), "[" + "\n ".join(map(repr, texts)) + "]"):
            assert decoded(cell) == texts


@pytest.mark.parametrize(
    ("tasks", "message"),
    [
        ([MBPP | {"task_id": 2}, MBPP], "line 2 has the id 2, and so has .*line 1"),
        ([{"text": "Double."}], "line 1 has no tests. Its fields are: text"),
        ([{"test_list": ASSERTS}], "does not state a problem"),
        ([{"text": "Double.", "test": CHECK}], "which function is tested"),
        ([MBPP | {"test_list": ["assert f(1) = 2"]}], "not Python"),
        ([{"text": "Double.", "inputs": ["1"], "outputs": []}], "1 inputs and 0 outputs"),
        ([{"text": "Double.", "input_output": {"fn_name": "f"}}], "without an input"),
        ([], "holds no task"),
    ],
)
def test_a_file_that_is_no_benchmark_is_refused_with_the_place(tasks, message, custom):
    with pytest.raises(UserError, match=message):
        custom(*tasks).check()


@pytest.mark.parametrize("name", ["HumanEval", "mbpp", "mine+", "../mine", "metrics"])
def test_a_name_that_would_be_mistaken_is_refused(name, custom):
    with pytest.raises(UserError, match="name="):
        custom(MBPP, name=name)


@pytest.mark.slow
def test_broken_tasks_are_named_and_left_out(evaluate, tmp_path):
    tasks = [
        MBPP | {"code": "def double(x): return x"},
        MBPP | {"code": RIGHT},
        MBPP,
        HUMANEVAL | {"test": "def check(candidate):\n    candidate(1)"},
        CONTEST | {"tests": [{"input": "1", "output": ""}]},
    ]
    samples = jsonl(tmp_path / "s.jsonl", [{"task_id": n, "solution": RIGHT} for n in range(1, 6)])
    (score,) = evaluate(tasks, "benchmark.name=mine", f"samples={samples}")
    assert (score["benchmark"], score["pass@1"], score["tasks"]) == ("mine", 1, 2)
    assert score["broken_reasons"] == {
        "1": "its reference fails: wrong_answer (got 3, expected 6)",
        "4": "a program that does nothing passes",
        "5": "a program that does nothing passes",
    }


@pytest.mark.slow
def test_a_broken_tasks_reference_is_not_measured_as_a_right_program(
    evaluate, tiny_model, tmp_path, in_process
):
    codes = ["def double(x): return x", RIGHT, "def double(x):\n    return x + x\n"]
    words = [f"model={tiny_model}", "scale=cpu", "benchmark.max_tokens=2"]
    (score,) = evaluate([MBPP | {"code": code} for code in codes], *words)
    broken, *sound = rows(tmp_path / "out/verdicts.jsonl")
    assert "broken_task" in broken and "bits_per_byte" not in broken
    assert score["bits_per_byte"] == pytest.approx(sum(row["bits_per_byte"] for row in sound) / 2)


@pytest.mark.slow
def test_nothing_is_asked_if_no_task_is_sound(evaluate, server):
    with pytest.raises(UserError, match=r"1: its reference fails.*does not define double"):
        tasks = [HUMANEVAL | {"prompt": "Double.", "code": "def twice(x): return 2 * x"}]
        evaluate(tasks, "engine=api", f"engine.base_url={server.url}", "model=m")
    assert not server.posts


def suite(*members):
    words = ["benchmark=suite", "wandb.mode=disabled", "eval.workers=1"]
    for key, (kind, file) in enumerate(members):
        words += [f"+benchmark@benchmark.members.m{key}={kind}"]
        words += [f"benchmark.members.m{key}.file={file}"]
    return words


@pytest.mark.slow
def test_own_files_are_scored_beside_a_public_benchmark(server, tmp_path):
    server.on_post = lambda _: completion(f"```python\n{RIGHT}```")
    a, b = jsonl(tmp_path / "a.jsonl", [MBPP]), jsonl(tmp_path / "b.jsonl", [CONTEST])
    words = suite(("humaneval", functions(tmp_path).file), ("custom", a), ("custom", b))
    words += ["engine=api", f"engine.base_url={server.url}", "model=m", f"out={tmp_path}/out"]
    scores = configure(EvalCommand, *words).run()["scores"]
    found = {score["benchmark"]: score["pass@1"] for score in scores}
    assert found == {"humaneval": 1, "humaneval+": 1, "a": 1, "b": 0}


def test_two_benchmarks_of_one_name_are_refused_before_any_step():
    words = suite(("humaneval", "a.jsonl"), ("humaneval", "b.jsonl"))
    with pytest.raises(UserError, match="2 benchmarks of the suite are called humaneval"):
        configure(EvalCommand, *words, "scale=demo").steps()


def test_one_name_cannot_stand_for_two_files(custom):
    check_same_data([custom(MBPP), custom(MBPP), custom(CONTEST, name="other")])
    with pytest.raises(UserError, match="mine stands for both"):
        check_same_data([custom(MBPP), custom(CONTEST)])


def test_held_out_tasks_are_recognized_by_their_problem_and_not_their_id(custom, tmp_path):
    check_held_out([custom(MBPP)], [custom(CONTEST, name="other")])
    for scored in (custom(MBPP, HUMANEVAL), functions(tmp_path)):
        with pytest.raises(UserError, match="share tasks"):
            check_held_out([scored], [custom(HUMANEVAL, name="other")])


@pytest.mark.slow
def test_decontamination_names_the_benchmark_and_its_task(tmp_path):
    text = "Write a function that counts the heron nests along a river, given a list of sightings."
    tasks = jsonl(tmp_path / "birds.jsonl", [MBPP | {"text": text}])
    data = [{"instruction": one, "response": RIGHT} for one in (text, "Double it.")]
    words = [
        "benchmark=custom",
        f"benchmark.file={tasks}",
        f"data={jsonl(tmp_path / 'd.jsonl', data)}",
    ]
    words += ["scale=demo", "clean.ngram.words=10", "wandb.mode=disabled", f"out={tmp_path}/out"]
    configure(CleanCommand, *words).run()
    (dropped,) = rows(tmp_path / "out/dropped.jsonl")
    assert "birds/1" in json.dumps(dropped)


def test_the_plan_counts_the_tasks_in_the_file(custom):
    assert samples_for(custom(MBPP, MBPP, CONTEST)) == 3


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_likelihood_is_of_what_a_base_model_would_have_to_write(layout, custom):
    row, right, continuation = LAYOUTS[layout]
    benchmark = custom(row | {"solution": continuation if layout == "humaneval" else right}, row)
    with_reference, without = benchmark.tasks().values()
    assert benchmark.reference_solution(with_reference).solution == continuation
    assert benchmark.reference_solution(without) is None


@pytest.mark.slow
@pytest.mark.usefixtures("in_process")
@pytest.mark.parametrize("code", [RIGHT, ""])
def test_likelihoods_are_measured_where_there_are_references(code, evaluate, tiny_model):
    words = [f"model={tiny_model}", "engine=transformers", "benchmark.max_tokens=1"]
    (score,) = evaluate([MBPP | {"code": code}] * 2, *words, "eval.likelihood=true")
    assert ("bits_per_byte" in score, "margin" in score) == (bool(code), bool(code))
