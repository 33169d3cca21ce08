"""The built-in `basics` benchmark: short functions, for students too small for public ones.

The tasks in basics.jsonl are model-written. Each has a reference solution, tests, and a wrong
program of the kind that comes from misreading the task. A model is shown the task's text and its
first test.
"""

import ast
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

from core.errors import UserError
from core.llm.messages import Request
from core.schema.record import Message
from core.schema.settings import Count
from eval.benchmarks import OPENING_FENCE, Style, Task
from eval.benchmarks.evalplus import EvalPlus, Mbpp
from eval.benchmarks.functions import STOPS, solution_in, worked_examples
from eval.benchmarks.releases import given_file, read_tasks

BUILT_IN = Path(__file__).with_name("basics.jsonl")
_VERSION = "v1"


@dataclass(frozen=True, kw_only=True)
class Basics(EvalPlus):
    """The `basics` tasks, converted to EvalPlus's format and tested by HumanEval's rules."""

    has_extra_tests = False
    rules = "humaneval"
    base_stops = Mbpp.base_stops

    max_tokens: Count = 128

    @property
    def name(self) -> str:
        return "basics"

    def edition(self) -> dict[str, str]:
        return {"version": "custom" if self.file else _VERSION, "sha256": self._load()[1]}

    def request(self, task: Task, style: Style) -> Request:
        """Give a chat model the bare task, as in training data. A base model gets examples too."""
        if style == "base":
            request = super().request(task, style)
            return replace(request, text=worked_examples() + request.text)
        messages = (Message(role="user", content=task["instruction"]),)
        if style == "chat":
            return Request(messages=messages, sampling=self.sampling())
        stop = ("\n```", *STOPS)
        return Request(messages=messages, text=OPENING_FENCE, stop=stop, sampling=self.sampling())

    def solution(self, task: Task, style: Style, reply: str) -> str:
        start = OPENING_FENCE if style == "prefilled" else ""
        return solution_in(start, reply, style, task["entry_point"])

    def wrong_solution(self, task: Task) -> str:
        return str(task["wrong"])

    def _load(self) -> tuple[dict[str, Task], str]:
        return self._loaded

    @cached_property
    def _loaded(self) -> tuple[dict[str, Task], str]:
        path = given_file(self.file) if self.file else BUILT_IN
        return _converted(path.resolve(), path.stat().st_mtime_ns)


@lru_cache(maxsize=4)  # Each arm of an experiment has its own `Basics`.
def _converted(path: Path, _modified: int) -> tuple[dict[str, Task], str]:
    rows, sha256 = read_tasks(path, "task_id", ("text", "reference", "wrong"), ("tests",))
    return {task_id: _in_evalplus_format(row) for task_id, row in rows.items()}, sha256


def _in_evalplus_format(row: Task) -> Task:
    """Convert a row of basics.jsonl, taking the test inputs from its `assert` statements."""
    try:
        statements: list[Any] = [ast.parse(test).body[0] for test in row["tests"]]
        calls = [statement.test.left for statement in statements]
        inputs = [[ast.literal_eval(argument) for argument in call.args] for call in calls]
        entry_point = calls[0].func.id
    except (AttributeError, IndexError, SyntaxError, TypeError, ValueError):
        raise UserError(
            f"The tests of {row['task_id']} cannot be read.\n"
            "Write each as `assert name(literal arguments) == value`."
        ) from None
    instruction = f"{row['text']}\n{row['tests'][0]}"
    return {
        "task_id": row["task_id"],
        "instruction": instruction,
        "prompt": f'"""\n{instruction}\n"""\n',
        "entry_point": entry_point,
        "canonical_solution": row["reference"],
        "wrong": row["wrong"],
        "assertion": "\n".join(row["tests"]),
        "base_input": inputs,
        "plus_input": [],
        "atol": 0,
    }
