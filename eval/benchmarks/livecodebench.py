"""LiveCodeBench's code generation tasks (Jain et al., 2024): dated programming contest problems.

The tests take gigabytes. So the first read splits a file into a small index of tasks and one cached
file of tests per task, which is loaded only when it is needed.
"""

import base64
import io
import json
import pickle
import re
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal, NoReturn

from core.data.reading.layouts import Data
from core.errors import UserError
from core.llm.code_blocks import parse_python
from core.llm.messages import Request, Sampling
from core.schema.record import Message
from core.schema.settings import Count, NotHashed, Positive
from core.system.files import cache_folder, write_json, write_text
from core.system.hashing import digest
from eval.benchmarks import OPENING_FENCE, Benchmark, Style, Task, TaskText
from eval.benchmarks.releases import (
    LONGEST_TASK,
    HubRelease,
    checked_tasks,
    given_file,
    plain_copy,
    sha256_of,
)
from eval.execution.verdicts import CheckLimits, Verdict, unrunnable_python
from eval.execution.workers import Harness, Worker
from eval.extraction.python import extract_script

_DATASET = "livecodebench/code_generation_lite"
_REVISION = "0fe84c3912ea0c4d4a78037083943e8f0c4dd505"
_AFTER_THE_STATEMENT = re.compile(r"\n\s*(?:Input|Example 1|Constraints|Sample Input)\b")
_CACHE_FORMAT = 1  # the version of the cache's format
_BYTES_WITHOUT_TESTS = 100  # a larger file of tests cannot be empty
_INDEXED_FIELDS = ("question_content", "starter_code", "difficulty")
_TESTS = ("public_test_cases", "private_test_cases")
_FIELDS = (*_INDEXED_FIELDS, "question_id", "public_test_cases", "metadata")


@dataclass(frozen=True, kw_only=True)
class LiveCodeBench(Benchmark):
    """One release of LiveCodeBench, optionally narrowed by contest date and by difficulty.

    A solution either reads standard input or implements a method, depending on the task. The prompt
    is not the official one, so scores may differ from the leaderboard's.
    """

    max_tokens: Count = 2000
    release: Literal["v1", "v2", "v3", "v4", "v5", "v6"] = "v4"
    # The first and the last contest date to include, as YYYY-MM-DD.
    start: str | None = None
    end: str | None = None
    difficulty: Literal["easy", "medium", "hard"] | None = None
    seconds: Positive = 6.0  # CPU time limit for each test
    file: NotHashed[Data | None] = None  # a file of tasks to use instead of the release

    def __post_init__(self) -> None:
        for day in filter(None, (self.start, self.end)):
            try:
                is_day = date.fromisoformat(day).isoformat() == day
            except ValueError:
                is_day = False
            if not is_day:
                raise UserError(
                    f"'{day}' is no day.\nWrite one such as benchmark.start=2024-08-01."
                )

    @property
    def name(self) -> str:
        return "-".join(filter(None, ["livecodebench", self.difficulty]))

    def tasks(self) -> Mapping[str, Task]:
        paths, _ = self._source()
        return {id_: task for path in paths for id_, task in read_contests(path)[0].items()}

    def eligible(self) -> Mapping[str, Task]:
        tasks = self.tasks()
        eligible = {
            task_id: task
            for task_id, task in tasks.items()
            if (self.start or "") <= task["day"] <= (self.end or "9")
            and self.difficulty in (None, task["difficulty"])
        }
        if not eligible:
            raise UserError(
                f"No task of {self.name} is in this window; the data is from {_window(tasks)}.\n"
                "Change benchmark.start, benchmark.end or benchmark.release."
            )
        return eligible

    def edition(self) -> dict[str, str]:
        paths, version = self._source()
        hashes, eligible = [read_contests(path)[1] for path in paths], self.eligible()
        if not any(task["has_private_tests"] for task in eligible.values()):
            version += ", public tests only"
        sha256 = hashes[0] if len(hashes) == 1 else digest(hashes)
        return {"version": f"{version}, {_window(eligible)}", "sha256": sha256}

    def task_texts(self) -> Iterator[TaskText]:
        for task_id, task in self.tasks().items():
            problem = task["question_content"]
            yield TaskText(task_id, problem, contest_statement(problem))

    def level(self, task: Task) -> str:
        return str(task["difficulty"])

    def request(self, task: Task, style: Style) -> Request:
        return contest_request(
            task["question_content"], task["starter_code"], style, self.sampling()
        )

    def solution(self, task: Task, style: Style, reply: str) -> str:
        return reply if style == "base" else extract_script(reply, task["method"])

    def program(self, task: Task, sample: Mapping[str, Any]) -> str | None:
        return script_in(sample, task["method"])

    def has_tests(self, task: Task) -> bool:
        return has_tests(task)

    def harness(self) -> Harness:
        return Harness("contests")

    def terms(self) -> Any:
        return self.seconds

    def run_tests(self, task: Task, program: str, limits: CheckLimits, worker: Worker) -> Verdict:
        job = {"program": program, "method": task["method"], "seconds": self.seconds}
        return unrunnable_python(program) or Verdict.of(
            *worker.ask({**job, "tests": tests_of(task), "memory_gb": limits.memory_gb})
        )

    def _source(self) -> tuple[list[Path], str]:
        if self.file:
            return [given_file(self.file)], "custom"
        # Each release consists of the previous release's files and one more.
        names = ["test.jsonl", *(f"test{n}.jsonl" for n in range(2, int(self.release[1:]) + 1))]
        files = [HubRelease.of("", _DATASET, name, _REVISION) for name in names]
        copy = plain_copy("livecodebench") or plain_copy("livecodebench-public-tests")
        if copy and not any(file.find_local() for file in files):
            return [copy], "local copy"
        return [file.locate() for file in files], f"release_{self.release}"


def contest_request(problem: str, starter: str, style: Style, sampling: Sampling) -> Request:
    """Return the request for a program that completes `starter`, or else reads standard input."""
    io_format = "The program reads standard input, and prints its answer."
    if starter := starter.rstrip():
        io_format = f"Complete this code:\n{OPENING_FENCE}{starter}\n```"
    prompt = (
        f"Solve this problem in Python.\n\n{problem.strip()}\n\n{io_format}\n"
        "Give the whole solution in one code block."
    )
    if style == "base":
        text = f"{prompt}\n\nSolution:\n{OPENING_FENCE}"
        return Request(text=text, stop=("\n```",), sampling=sampling)
    return Request(messages=(Message(role="user", content=prompt),), sampling=sampling)


def script_in(sample: Mapping[str, Any], method: str | None) -> str | None:
    """Return the contest solution in a row of a sample file, or None if no field holds one."""
    texts = (sample.get(key) for key in ("solution", "completion"))
    if (text := next((value for value in texts if isinstance(value, str)), None)) is None:
        return None
    return text if parse_python(text) else extract_script(text, method)


def contest_statement(problem: str) -> str:
    """Return the prose of a contest problem, up to its input format or its first example."""
    return " ".join(_AFTER_THE_STATEMENT.split(problem)[0].split())


def _window(tasks: Mapping[str, Task]) -> str:
    days = [task["day"] for task in tasks.values()]
    return f"{min(days)} to {max(days)}"


def read_contests(path: Path) -> tuple[dict[str, Task], str]:
    """Return the tasks by id, and the file's hash. A task's `tests` is the path of its tests."""
    return _read(path.absolute(), path.stat().st_mtime_ns, cache_folder())


def tests_of(task: Task) -> list[list[str]]:
    """Return the input and the expected output of each of a task's tests, public ones first."""
    try:
        stored = json.loads(Path(task["tests"]).read_bytes())
        return [[test["input"], test["output"]] for text in stored for test in unpacked(text)]
    except (EOFError, KeyError, TypeError, ValueError, pickle.PickleError, zlib.error) as error:
        raise UserError(
            f"The tests of LiveCodeBench's task {task['id']} cannot be read: {error}\n"
            "Fetch its file again."
        ) from None


def has_tests(task: Task) -> bool:
    """Return whether a task has tests. A large file of tests is not read to find out."""
    return Path(task["tests"]).stat().st_size > _BYTES_WITHOUT_TESTS or bool(tests_of(task))


def unpacked(text: str) -> Any:
    """Decode a list of tests.

    Public tests are plain JSON. Private tests are JSON that was pickled, compressed with zlib and
    encoded in base64.
    """
    if not text.lstrip().startswith("["):
        data = (stream := zlib.decompressobj()).decompress(base64.b64decode(text), LONGEST_TASK)
        if not stream.eof:
            raise ValueError(f"they are cut off, or unpack to more than {LONGEST_TASK:,} bytes.")
        text = _PlainValues(io.BytesIO(data)).load()
        if not isinstance(text, str):
            raise pickle.UnpicklingError("the pickle holds more than a string.")
    return json.loads(text)


class _PlainValues(pickle.Unpickler):
    """An unpickler that refuses every class and function, so that a file cannot run code."""

    def find_class(self, module: str, name: str) -> NoReturn:
        raise pickle.UnpicklingError(f"the pickle would run {module}.{name}.")


@lru_cache(maxsize=16)
def _read(path: Path, _modified: int, cache: Path) -> tuple[dict[str, Task], str]:
    sha256 = sha256_of(path)
    folder = cache / f"livecodebench-v{_CACHE_FORMAT}" / sha256[:20]
    if not (index := folder / "index.json").exists():
        rows = checked_tasks(path, _FIELDS, ["contest_date"])
        write_json(
            index, [_split_off_tests(row, folder / f"{n}.json") for n, row in enumerate(rows)]
        )
    tasks: dict[str, Task] = {
        task["id"]: task | {"tests": str(folder / f"{number}.json")}
        for number, task in enumerate(json.loads(index.read_bytes()))
    }
    return tasks, sha256


def _split_off_tests(row: Task, file: Path) -> dict[str, Any]:
    """Write a task's tests to `file`, and return the rest of the task as its entry in the index."""
    write_text(file, json.dumps([row[key] for key in _TESTS if row.get(key)]))
    try:
        method = json.loads(row["metadata"] or "{}").get("func_name")
    except (AttributeError, ValueError):
        raise UserError(f"The metadata of task {row['question_id']} is no JSON object.") from None
    return {
        "id": row["question_id"],
        **{key: row[key] for key in _INDEXED_FIELDS},
        "day": str(row["contest_date"])[:10],
        "method": method,
        "has_private_tests": bool(row.get("private_test_cases")),
    }
