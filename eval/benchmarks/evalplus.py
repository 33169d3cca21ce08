"""HumanEval(+) and MBPP(+), with EvalPlus's data, prompts and rules."""

import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Literal

from core.data.reading.layouts import Data
from core.llm.messages import INDENTED, TOP_LEVEL, Request
from core.schema.settings import NotHashed
from core.system.files import cache_folder, replacing, write_text
from core.system.hashing import digest
from core.system.locks import locked
from eval.benchmarks import Benchmark, Reference, Style, Task, TaskText
from eval.benchmarks.functions import STOPS, chat_request, program_in, solution_in, statement_of
from eval.benchmarks.releases import Release, given_file, read_tasks
from eval.execution.verdicts import PASS, CheckLimits, Verdict, unrunnable_python
from eval.execution.workers import Harness, HarnessError, Worker, WorkerDied

_URL = "https://github.com/evalplus/{}_release/releases/download/{}/{}.jsonl.gz"
_FIELDS = ("task_id", "prompt", "entry_point", "canonical_solution")
_TESTS = ("base_input", "plus_input", "atol")


def _release(name: str, version: str, sha256: str) -> Release:
    names = (f"{name}-{version}.jsonl.gz", f"{name}-{version}.jsonl")
    return Release(version, _URL.format(name.lower(), version, name), names, sha256)


@dataclass(frozen=True, kw_only=True)
class EvalPlus(Benchmark):
    """A benchmark in EvalPlus's format: a function's outputs must match the reference solution's.

    The extra tests are run only for a program that passes the base tests.
    """

    has_extra_tests = has_references = True
    rules: ClassVar[Literal["humaneval", "mbpp"]]  # which of EvalPlus's special cases apply
    release: ClassVar[Release]
    base_stops: ClassVar[tuple[str, ...]]  # extra stop strings for a base model
    followed_by: ClassVar[str] = TOP_LEVEL  # how a base model's response starts

    file: NotHashed[Data | None] = None  # a file of tasks to use instead of the release
    # Whether to run the tests with EvalPlus's own checker, as a cross-check.
    official_checker: bool = False

    @property
    def name(self) -> str:
        return self.rules

    def tasks(self) -> Mapping[str, Task]:
        return self._load()[0]

    def edition(self) -> dict[str, str]:
        sha256 = self._load()[1]
        version = self.release.version if sha256 == self.release.sha256 else "custom"
        return {"version": version, "sha256": sha256}

    def why_unavailable(self) -> str | None:
        return None if self.file or not hasattr(self, "release") else self.release.why_unavailable()

    def task_texts(self) -> Iterator[TaskText]:
        for task_id, task in self.tasks().items():
            problem, solution = task["prompt"], task["canonical_solution"]
            tests = task.get("test") or task.get("assertion") or ""
            statement = statement_of(problem)
            yield TaskText(task_id, problem, statement, solution, problem + solution, tests)

    def request(self, task: Task, style: Style) -> Request:
        problem, sampling = task["prompt"].strip(), self.sampling()
        if style == "base":
            text, stop = f"{problem}\n", self.base_stops + STOPS
            return Request(text=text, followed_by=self.followed_by, stop=stop, sampling=sampling)
        return chat_request(problem, style, sampling)

    def solution(self, task: Task, style: Style, reply: str) -> str:
        return solution_in(self.request(task, style).text, reply, style, task["entry_point"])

    def program(self, task: Task, sample: Mapping[str, Any]) -> str | None:
        return program_in(sample, task["prompt"], task["entry_point"])

    def reference_solution(self, task: Task) -> Reference:
        return Reference.of(task["prompt"], task["canonical_solution"])

    def has_tests(self, task: Task) -> bool:
        return bool(task["base_input"])

    def harness(self) -> Harness:
        return Harness("stock" if self.official_checker else "functions")

    def run_tests(self, task: Task, program: str, limits: CheckLimits, worker: Worker) -> Verdict:
        job = {"program": program, "rules": self.rules, "limits": vars(limits)}

        def tested(key: str) -> Verdict:
            if self.official_checker:
                status, found = worker.ask({**job, "task": dict(task), "key": key})
            else:
                with self._suite(task, key, worker).open("rb") as suite:
                    status, found = worker.ask({**job, "name": task["entry_point"]}, suite)
            is_extra = key == "plus_input"
            if is_extra and "test" in found:
                found["test"] = f"extra {found['test']}"
            return Verdict.of(status, found, passed_base=is_extra)

        verdict = unrunnable_python(program) or tested("base_input")
        return tested("plus_input") if verdict.passed_base and task["plus_input"] else verdict

    def effort(self, task: Task) -> float:
        with suppress(OSError, ValueError):
            return float(self._suite_path(task, "plus_input").with_suffix(".seconds").read_text())
        return 0.0

    def _suite(self, task: Task, key: str, worker: Worker) -> Path:
        """Return the cached file of inputs and expected outputs for the base or the extra tests.

        The file is made by running the reference solution, when a program first needs it.
        """
        if (path := self._suite_path(task, key)).exists():
            return path
        with locked(path.with_suffix(".lock")):
            if path.exists():
                return path
            started = time.monotonic()
            with replacing(path) as file:
                try:
                    job = {"task": dict(task), "key": key, "rules": self.rules}
                    status = worker.fill(job, file)
                except WorkerDied:
                    status = "killed"
                if status != PASS:
                    raise HarnessError(f"Its reference solution fails here: {status}.")
            write_text(path.with_suffix(".seconds"), f"{time.monotonic() - started:.3f}")
        return path

    def _suite_path(self, task: Task, key: str) -> Path:
        return self._expected / digest(task["task_id"], key)

    @cached_property
    def _expected(self) -> Path:
        version = digest(self.fingerprint(), self.rules, self.harness().fingerprint())[:20]
        return cache_folder() / "expected" / version

    def _load(self) -> tuple[dict[str, Task], str]:
        path = given_file(self.file) if self.file else self.release.locate()
        return read_tasks(path, "task_id", _FIELDS, _TESTS)


@dataclass(frozen=True, kw_only=True)
class HumanEval(EvalPlus):
    """HumanEval with EvalPlus's extra tests, scored as `humaneval` and `humaneval+`."""

    rules = "humaneval"
    release = _release(
        "HumanEvalPlus",
        "v0.1.10",
        "42526ec0e7d5f3ee0b06d6ced98f8c8bae3d76519151bfb3d36f79010645bd7f",
    )
    base_stops = ("\ndef ", "\nclass ", "\nimport ", "\nfrom ", "\nassert ")
    followed_by = INDENTED


@dataclass(frozen=True, kw_only=True)
class Mbpp(EvalPlus):
    """EvalPlus's selection of MBPP with its extra tests, scored as `mbpp` and `mbpp+`."""

    rules = "mbpp"
    release = _release(
        "MbppPlus", "v0.2.0", "b54e762755248ca411b523c917fa9f93c07b5ff2966bf60b3917b853926a3dad"
    )
    base_stops = ('\n"""', "\nassert")
