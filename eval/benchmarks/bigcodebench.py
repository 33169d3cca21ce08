"""BigCodeBench (Zhuo et al., 2024): tasks that use many libraries, tested with unittest."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from core.data.reading.layouts import Data
from core.llm.messages import INDENTED, Request
from core.schema.settings import Count, NotHashed, Positive
from eval import environment
from eval.benchmarks import Benchmark, Reference, Style, Task, TaskText
from eval.benchmarks.functions import chat_request, program_in, solution_in, statement_of
from eval.benchmarks.releases import HubRelease, Release, given_file, read_tasks
from eval.execution.verdicts import CheckLimits, Verdict, unrunnable_python
from eval.execution.workers import Harness, Worker

_VERSION = "v0.1.4"
# The pinned commits on the Hugging Face Hub, by the suffix of the data set's name.
_REVISIONS = {
    "": "b74c0d0bf70d2c0bc459be537895cca163007f1a",
    "-hard": "298d2cc7b96612e15e47313c3603ee124cee0c1f",
}
_FIELDS = (
    *("task_id", "complete_prompt", "instruct_prompt", "code_prompt"),
    *("canonical_solution", "test", "entry_point"),
)
_BASE_STOPS = (
    "\ndef ",
    "\nclass ",
    "\nimport ",
    "\nfrom ",
    "\nassert ",
    "\nif __name__",
    "\nprint(",
)


@dataclass(frozen=True, kw_only=True)
class BigCodeBench(Benchmark):
    """BigCodeBench or its hard subset. The tests run in the environment from `eval.environment`."""

    has_references = True

    max_tokens: Count = 1280
    split: Literal["complete", "instruct"] = "complete"  # prompt with a docstring or an instruction
    hard: bool | None = None  # None: all tasks, unless only the hard ones are on this machine
    calibrated: bool = True  # whether to put the task's imports and constants before a solution
    seconds: Positive = 60.0  # CPU time limit for all the tests of a task
    file: NotHashed[Data | None] = None  # a file of tasks to use instead of the release

    @property
    def name(self) -> str:
        return f"bigcodebench-{self.split}-{'hard' if self._is_hard else 'full'}"

    def tasks(self) -> Mapping[str, Task]:
        return read_tasks(self._source[0], "task_id", _FIELDS)[0]

    def edition(self) -> dict[str, str]:
        path, version = self._source
        return {"version": version, "sha256": read_tasks(path, "task_id", _FIELDS)[1]}

    def task_texts(self) -> Iterator[TaskText]:
        for task_id, task in self.tasks().items():
            problem, solution = task["complete_prompt"], task["canonical_solution"]
            statement = statement_of(problem)
            yield TaskText(task_id, problem, statement, solution, problem + solution, task["test"])

    def request(self, task: Task, style: Style) -> Request:
        problem, sampling = task[f"{self.split}_prompt"].strip(), self.sampling()
        if style != "base":
            return chat_request(problem, style, sampling, is_code=self.split == "complete")
        # The prompt ends with starter code in a fence, which must stay open for the model.
        if self.split == "instruct":
            problem = problem.removesuffix("```").rstrip()
        stop = (*_BASE_STOPS, "\n```")
        return Request(text=f"{problem}\n", followed_by=INDENTED, stop=stop, sampling=sampling)

    def solution(self, task: Task, style: Style, reply: str) -> str:
        start = self._start(task) if style == "base" else self.request(task, style).text
        return solution_in(start, reply, style, task["entry_point"])

    def program(self, task: Task, sample: Mapping[str, Any]) -> str | None:
        return program_in(sample, task["complete_prompt"], task["entry_point"])

    def has_tests(self, task: Task) -> bool:
        return bool(task["test"].strip())

    def harness(self) -> Harness:
        return environment.harness()

    def terms(self) -> Any:
        return self.calibrated, self.seconds

    def reference(self, task: Task) -> str:
        return f"{task['complete_prompt']}\n{task['canonical_solution']}"

    def reference_solution(self, task: Task) -> Reference:
        return Reference.of(self._start(task), task["canonical_solution"])

    def run_tests(self, task: Task, program: str, limits: CheckLimits, worker: Worker) -> Verdict:
        if verdict := unrunnable_python(program):
            return verdict
        given = f"{task['code_prompt']}\n    pass" if self.calibrated else ""
        job = {"given": given, "program": program, "tests": task["test"], "seconds": self.seconds}
        return Verdict.of(*worker.ask({**job, "memory_gb": limits.memory_gb}))

    def _start(self, task: Task) -> str:
        """Return the code that a base model's response continues."""
        return f"{task['complete_prompt' if self.split == 'complete' else 'code_prompt'].strip()}\n"

    @cached_property
    def _is_hard(self) -> bool:
        if self.hard is None:
            return not self.file and not _find_local("") and bool(_find_local("-hard"))
        return self.hard

    @cached_property
    def _source(self) -> tuple[Path, str]:
        if self.file:
            return given_file(self.file), "custom"
        suffix = "-hard" * self._is_hard
        return _find_local(suffix) or (_release(suffix).locate(), _VERSION)


def _release(suffix: str) -> Release:
    file = f"data/{_VERSION}-00000-of-00001.parquet"
    return HubRelease.of(_VERSION, f"bigcode/bigcodebench{suffix}", file, _REVISIONS[suffix])


def _find_local(suffix: str) -> tuple[Path, str] | None:
    return _release(suffix).or_copy(f"bigcodebench{suffix}")
