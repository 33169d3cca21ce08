"""Tiny benchmarks of each kind, whose one task is to double a number, and judging by them."""

import json
import sys

from eval.benchmarks.bigcodebench import BigCodeBench
from eval.benchmarks.custom import Custom
from eval.benchmarks.evalplus import HumanEval
from eval.benchmarks.livecodebench import LiveCodeBench
from eval.execution.verdicts import CheckLimits
from eval.execution.workers import Harness
from eval.steps.runner import ProgramRunner, RunnerConfig
from tests.support.commands import jsonl

QUICK = RunnerConfig(limits=CheckLimits(min_seconds=0.3, memory_gb=0.5))
PROMPT = 'def double(x):\n    """Twice x."""\n'


def statuses(benchmark, task_id, programs, workspace, runner_config=RunnerConfig()):
    with ProgramRunner(benchmark, runner_config, workspace) as runner:
        return [v.status for v in runner.verdicts([(task_id, program) for program in programs])]


def functions(folder, arguments=(2,)):
    task = {"task_id": "T", "prompt": PROMPT, "entry_point": "double", "atol": 0}
    task |= {"canonical_solution": "    return x + x\n", "plus_input": [[3]]}
    task |= {"base_input": [arguments]}
    return HumanEval(file=jsonl(folder / "functions.jsonl", [task]))


def custom(folder, test="assert double(2) == 4\nassert double(3) == 6"):
    task = {"task_id": "T", "prompt": PROMPT, "test": test}
    return Custom(file=jsonl(folder / "own.jsonl", [task]), seconds=0.3)


def contest(task_id="T", method=None, tests=(("2", "4"), ("3", "6")), **fields):
    return {
        "question_id": task_id,
        "question_content": "Double a number.",
        "starter_code": f"class Solution:\n    def {method}(self, x):\n" if method else "",
        "difficulty": "easy",
        "contest_date": "2024-01-31T00:00:00",
        "public_test_cases": json.dumps([{"input": a, "output": b} for a, b in tests]),
        "metadata": json.dumps({"func_name": method} if method else {}),
        **fields,
    }


def contests(folder, *tasks, **settings):
    return LiveCodeBench(file=jsonl(folder / "contests.jsonl", tasks or [contest()]), **settings)


def library_task(task_id="T", **fields):
    tests = "import unittest\nclass TestCases(unittest.TestCase):\n    def test(self):\n"
    return {
        "task_id": task_id,
        "complete_prompt": f"FACTOR = 2\n{PROMPT}",
        "instruct_prompt": "Double a number. Start with:\n```\nFACTOR = 2\ndef double(x):\n```",
        "code_prompt": "FACTOR = 2\ndef double(x):\n",
        "canonical_solution": "    return FACTOR * x",
        "test": f"{tests}        self.assertEqual(double(3), 6)",
        "entry_point": "double",
        **fields,
    }


def libraries(folder, monkeypatch, *tasks, **settings):
    """In the tests' own Python."""
    monkeypatch.setattr("eval.environment.harness", lambda: Harness("unit_tests", sys.executable))
    file = jsonl(folder / "libraries.jsonl", tasks or [library_task()])
    return BigCodeBench(file=file, **settings)


KINDS = ["functions", "script", "method", "libraries", "custom"]


def of_kind(kind, folder, monkeypatch):
    """A benchmark with the task `double`, for each of the `KINDS` of tests."""
    return {
        "functions": lambda: functions(folder),
        "script": lambda: contests(folder, seconds=0.3),
        "method": lambda: contests(folder, contest(method="double"), seconds=0.3),
        "libraries": lambda: libraries(folder, monkeypatch, seconds=0.3),
        "custom": lambda: custom(folder),
    }[kind]()
