"""A user's own benchmark: a file of tasks, scored under a name of their choice."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from core.data.reading.layouts import Data
from core.errors import UserError
from core.llm.code_blocks import parse_python
from core.llm.messages import INDENTED, Request
from core.schema.settings import HashedIfSet, NonNegative, NotHashed, Positive
from core.system.hashing import digest
from eval.benchmarks import Benchmark, Reference, Style, Task, TaskText
from eval.benchmarks.custom_rows import read_custom
from eval.benchmarks.evalplus import HumanEval, Mbpp
from eval.benchmarks.functions import (
    STOPS,
    chat_request,
    program_in,
    solution_in,
    statement_of,
    worked_examples,
)
from eval.benchmarks.livecodebench import contest_request, contest_statement, script_in
from eval.benchmarks.releases import given_file
from eval.execution.verdicts import CheckLimits, Verdict, unrunnable_python
from eval.execution.workers import Harness, Worker
from eval.extraction.python import extract_script
from eval.harness.script import root_of

# Part of the keys of test results and likelihoods. Raise it when a change gives the same row other
# tests or another prompt.
_READING_VERSION = 3
_NAMING = "The tests call `{name}`."
_NAME = re.compile(r"\w[\w.-]{0,79}")  # It names a file, and "+" marks a score with extra tests.
# The names of the built-in benchmarks, and that of a step's own file, metrics.jsonl.
_TAKEN = re.compile(
    r"humaneval|mbpp|basics|demo(-validation)?|livecodebench(-(easy|medium|hard))?"
    r"|bigcodebench-\w+-(hard|full)|multipl-e-\w+|metrics",
    re.I,
)
_ENDINGS = re.compile(r"(\.(jsonl?|ndjson|parquet|csv|tsv|gz|zst))+$", re.I)


@dataclass(frozen=True, kw_only=True)
class Custom(Benchmark):
    """Tasks from a file. Each has Python tests, or inputs with their expected outputs."""

    has_references = True

    name: str = ""  # "": the file's name, without its endings
    file: NotHashed[Data]
    seconds: Positive = 10.0  # CPU time limit for all Python tests of a task, or for one input
    # Absolute or relative, for an expected output that is a float.
    tolerance: HashedIfSet[NonNegative] = 1e-6

    def __post_init__(self) -> None:
        if not self.name:
            stem = _ENDINGS.sub("", Path(str(self.file)).name)
            object.__setattr__(self, "name", re.sub(r"[^\w.-]+", "_", stem))
        if _TAKEN.fullmatch(self.name):
            raise UserError(
                f"The name {self.name} is taken, so your own benchmark cannot have it.\n"
                f"Set the benchmark's name= to another, such as my-{self.name}."
            )
        if not _NAME.fullmatch(self.name):
            raise UserError(
                f"'{self.name}' cannot be the name of a benchmark.\n"
                "Set its name= to at most 80 letters, digits, dots, hyphens and underscores."
            )

    def tasks(self) -> Mapping[str, Task]:
        return read_custom(given_file(self.file))[0]

    def edition(self) -> dict[str, str]:
        return {"version": "custom", "sha256": read_custom(given_file(self.file))[1]}

    def fingerprint(self) -> str:
        """Include the name, which decontamination writes beside each example that it drops."""
        return digest(self.name, super().fingerprint())

    def task_texts(self) -> Iterator[TaskText]:
        for task_id, task in self.tasks().items():
            problem, reference = _problem(task), task["reference"]
            if _has_inputs(task):
                statement, tests = contest_statement(problem), ""
            else:
                statement, tests = statement_of(_prose(task) or problem), task["tests"]
            program = self.reference(task) or ""
            yield TaskText(f"{self.name}/{task_id}", problem, statement, reference, program, tests)

    def level(self, task: Task) -> str | None:
        return task["difficulty"].strip().lower() or None

    def request(self, task: Task, style: Style) -> Request:
        if _has_inputs(task):
            return contest_request(task["text"], _to_complete(task), style, self.sampling())
        if style == "base":
            return self._base_request(task)
        # MBPP's and HumanEval's layouts are asked exactly as those benchmarks are.
        is_code = bool(task["example"]) or not task["text"]
        problem = _as_code(task).strip() if is_code else _problem(task)
        return chat_request(problem, style, self.sampling(), is_code=is_code)

    def solution(self, task: Task, style: Style, reply: str) -> str:
        if _has_inputs(task):
            return reply if style == "base" else extract_script(reply, task["method"] or None)
        # The worked examples are no part of the program.
        start = _as_code(task) if style == "base" else self.request(task, style).text
        return solution_in(start, reply, style, root_of(task["entry_point"]), task["needs"])

    def program(self, task: Task, sample: Mapping[str, Any]) -> str | None:
        if _has_inputs(task):
            return script_in(sample, task["method"] or None)
        name, needs = root_of(task["entry_point"]), task["needs"]
        whole = program_in(sample, "", name, needs)
        if whole is None or not task["starter"] or (name in whole and parse_python(whole)):
            return whole
        return program_in(sample, task["starter"], name, needs)

    def reference(self, task: Task) -> str | None:
        return self.program(task, {"completion": task["reference"]}) if task["reference"] else None

    def reference_solution(self, task: Task) -> Reference | None:
        if not (program := self.reference(task)):
            return None
        # A complete program usually repeats the starter code, which a model is not asked to write.
        before, starter, rest = program.partition(task["starter"] or "\0")
        if starter and rest.strip():
            return Reference(before + starter, rest.strip("\n").rstrip() + "\n")
        return Reference("", program.strip("\n").rstrip() + "\n")

    def empty_programs(self, task: Task) -> list[str]:
        if _has_inputs(task):
            return [f"def {task['method']}(*_): pass" if task["method"] else "pass"]
        name = root_of(entry_point := task["entry_point"])
        stub = f"def {entry_point.rpartition('.')[2]}(*_, **__): pass"
        if name != entry_point:
            stub = f"class {name}:\n    {stub}"
        # A program that defines nothing can pass only if the task's own code has the solution.
        return [stub, *["pass"] * (name in task["given"])]

    def harness(self) -> Harness:
        return Harness("custom")

    def terms(self) -> Any:
        return self.seconds, self.tolerance, _READING_VERSION

    def run_tests(self, task: Task, program: str, limits: CheckLimits, worker: Worker) -> Verdict:
        job = {"program": program, "tests": task["tests"], "seconds": self.seconds}
        if _has_inputs(task):
            job |= {"method": task["method"], "tolerance": self.tolerance}
        else:
            job |= {"given": task["given"], "entry_point": task["entry_point"]}
        return unrunnable_python(program) or Verdict.of(
            *worker.ask({**job, "memory_gb": limits.memory_gb})
        )

    def _base_request(self, task: Task) -> Request:
        """Have a base model complete the starter code, or else follow worked examples."""
        text, sampling = _as_code(task), self.sampling()
        if task["starter"]:
            stop = HumanEval.base_stops + STOPS
            return Request(text=text, followed_by=INDENTED, stop=stop, sampling=sampling)
        text = self.examples_before(task) + text
        return Request(text=text, stop=Mbpp.base_stops + STOPS, sampling=sampling)

    def examples_before(self, task: Task) -> str:
        """Return the solved tasks that a base model sees before a task in words."""
        return worked_examples() if task["example"] else worked_examples(_NAMING)


def _has_inputs(task: Task) -> bool:
    return not isinstance(task["tests"], str)


def _to_complete(task: Task) -> str:
    """Return the code that tells a model which function takes a task's inputs, if any does."""
    return str(task["starter"] or (task["method"] and f"def {task['method']}(...):"))


def _problem(task: Task) -> str:
    """Return the problem in words, with whatever tells a model how its function is called."""
    text: str = task["text"]
    starter: str = task["starter"]
    if not text:
        return starter
    if starter:
        return text if starter.strip() in text else f"{text}\n```python\n{starter}```"
    if task["example"]:
        return f"{text}\n{task['example']}"
    is_named = re.search(rf"(?<!\w){re.escape(task['entry_point'])}[`(]", text)
    if is_named or _has_inputs(task):
        return text
    return f"{text}\n{_NAMING.format(name=task['entry_point'])}"


def _prose(task: Task) -> str:
    """Return the text, without the starter code that it may end with."""
    starter = re.escape(task["starter"].strip())
    text: str = task["text"]
    return re.sub(rf"```\w*\s*{starter}\s*```$", "", text).strip() if starter else text


def _as_code(task: Task) -> str:
    """Return the problem as the start of a Python file: a docstring, and then any starter code."""
    words = _prose(task) if task["starter"] else _problem(task)
    words = words.replace('"""', "'''")
    return f'"""\n{words}\n"""\n' * bool(words) + str(task["starter"])
