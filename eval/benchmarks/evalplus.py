"""HumanEval(+) and MBPP(+), with EvalPlus's data, prompts and checker."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, ClassVar, Literal

from core.errors import UserError
from core.fences import code_blocks, parse_python
from core.layouts import Data
from core.llm.messages import Request
from core.record import Message
from core.rows import read_rows
from core.settings import Incidental
from core.steps import located
from eval import checker
from eval.benchmarks import Benchmark, Published, Style, Task
from eval.benchmarks.releases import Release, sha256_of
from eval.extraction import extract_program, without_usage

# Scores compare with published ones only if these are EvalPlus's, to the letter. A test holds that.
INSTRUCTION = (
    "Please provide a self-contained Python script that solves the following problem "
    "in a markdown code block:"
)
PREFILL = (
    "Below is a Python script with a self-contained function that solves the problem "
    "and passes corresponding tests:\n```python\n"
)
_STOPS = ("\nif __name__", "\ndef main(", "\nprint(", "<|endoftext|>", "<|endofmask|>", "</s>")
_URL = "https://github.com/evalplus/{}_release/releases/download/{}/{}.jsonl.gz"
_DOCSTRING = re.compile(r"(\"{3}|'{3})(.*?)\1", re.S)
_EXAMPLES = re.compile(r"\n\s*(?:>>>|assert |(?:for )?examples?\b)", re.I)
_FIELDS = ("task_id", "prompt", "entry_point", "canonical_solution")
_TESTS = ("base_input", "plus_input", "atol")


def _release(name: str, version: str, sha256: str) -> Release:
    return Release(name, version, sha256, _URL.format(name.lower(), version, name))


@dataclass(frozen=True, kw_only=True)
class EvalPlus(Benchmark):
    """A benchmark in EvalPlus's format."""

    rules: ClassVar[Literal["humaneval", "mbpp"]]  # whose special cases the checker applies
    release: ClassVar[Release]
    base_stops: ClassVar[tuple[str, ...]]

    file: Incidental[Data | None] = None  # in place of the release

    def tasks(self) -> Mapping[str, Task]:
        return self._load()[0]

    def edition(self) -> dict[str, str]:
        sha256 = self._load()[1]
        version = self.release.version if sha256 == self.release.sha256 else "custom"
        return {"version": version, "sha256": sha256}

    def published(self) -> Iterator[Published]:
        for task_id, task in self.tasks().items():
            problem, solution = task["prompt"], task["canonical_solution"]
            docstrings = _DOCSTRING.findall(problem)
            statement = _EXAMPLES.split(docstrings[-1][1] if docstrings else problem)[0]
            tests = task.get("test") or task.get("assertion") or ""
            prose = " ".join(statement.split())
            yield Published(task_id, problem, prose, solution, problem + solution, tests)

    def request(self, task: Task, style: Style) -> Request:
        problem, sampling = task["prompt"].strip(), self.sampling()
        if style == "base":
            return Request(text=f"{problem}\n", stop=self.base_stops + _STOPS, sampling=sampling)
        if style == "chat":
            asked = Message(role="user", content=f"{INSTRUCTION}\n```python\n{problem}\n```")
            return Request(messages=(asked,), sampling=sampling)
        asked = Message(role="user", content=f"{INSTRUCTION}\n```\n{problem}\n```\n")
        stops = ("\n```\n", *_STOPS)
        return Request(messages=(asked,), text=PREFILL, stop=stops, sampling=sampling)

    def solution(self, task: Task, style: Style, reply: str) -> str:
        start = self.request(task, style).text
        if style != "chat":
            reply = reply.replace("\t", "    ")
        read = without_usage if style == "base" else extract_program
        return read(start + reply, task["entry_point"])

    def program(self, task: Task, sample: Mapping[str, Any]) -> str | None:
        """EvalPlus's reading of a row, but a chat reply in place of code is read as one."""
        whole = isinstance(sample.get("solution"), str)
        start, text = (
            ("", sample["solution"]) if whole else (task["prompt"], sample.get("completion"))
        )
        if not isinstance(text, str):
            return None
        if parse_python(start + text) or not (code_blocks(text) or "</think>" in text):
            return start + text
        return f"{start}\n{extract_program(text, task['entry_point'])}"

    def judge(
        self, task: Task, programs: Sequence[str], limits: checker.CheckLimits
    ) -> list[checker.Verdict]:
        return checker.check(task, programs, dataset=self.rules, limits=limits)

    def _load(self) -> tuple[dict[str, Task], str]:
        path = Path(located(self.file)).expanduser() if self.file else self.release.locate()
        if not path.is_file():
            raise UserError(f"There is no file {path}.\nCheck the benchmark's file= setting.")
        return _read(path.resolve(), path.stat().st_mtime_ns)


@dataclass(frozen=True, kw_only=True)
class HumanEval(EvalPlus):
    name = rules = "humaneval"
    release = _release(
        "HumanEvalPlus",
        "v0.1.10",
        "42526ec0e7d5f3ee0b06d6ced98f8c8bae3d76519151bfb3d36f79010645bd7f",
    )
    base_stops = ("\ndef ", "\nclass ", "\nimport ", "\nfrom ", "\nassert ")


@dataclass(frozen=True, kw_only=True)
class Mbpp(EvalPlus):
    name = rules = "mbpp"
    release = _release(
        "MbppPlus", "v0.2.0", "b54e762755248ca411b523c917fa9f93c07b5ff2966bf60b3917b853926a3dad"
    )
    base_stops = ('\n"""', "\nassert")


@lru_cache(maxsize=8)
def _read(path: Path, _modified: int) -> tuple[dict[str, Task], str]:
    tasks: dict[str, Task] = {}
    for place, task in read_rows(path):
        lacking = [name for name in _FIELDS if not isinstance(task.get(name), str)]
        if lacking := lacking + [name for name in _TESTS if task.get(name) is None]:
            raise UserError(f"{place} is no EvalPlus task: it lacks {', '.join(lacking)}.")
        if tasks.setdefault(task["task_id"], task) is not task:
            raise UserError(f"{place} repeats the task id {task['task_id']}.")
    if not tasks:
        raise UserError(f"{path} holds no task.\nRemove it, or fetch it again.")
    return tasks, sha256_of(path.read_bytes())
