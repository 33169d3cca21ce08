"""The `Benchmark` interface: a set of tasks, how to prompt for solutions, and how to test them.

A new benchmark is a module here that subclasses `Benchmark`, and a file in conf/benchmark/ whose
`_target_` names the class. basics.py is a short example. A file of tasks needs no code: custom.py
reads it.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

from pydantic import Field

from core.errors import UserError
from core.llm.messages import Request, Sampling
from core.schema.settings import Count, NonNegative
from core.system.hashing import digest
from eval.execution.verdicts import CheckLimits, Verdict
from eval.execution.workers import Harness, Worker

Task = Mapping[str, Any]
# How a model is prompted. "base": it continues plain text. "chat": it answers a user message.
# "prefilled": as in "chat", but the start of its response is written for it.
Style = Literal["base", "chat", "prefilled"]
OPENING_FENCE = "```python\n"
_SHARED = ("subset", "n", "temperature", "max_tokens")  # what a Suite can set for its members


class TaskText(NamedTuple):
    """The texts of one task, against which training data is decontaminated."""

    task_id: str
    problem: str  # as it is shown to a model
    statement: str  # only the problem's prose, without code or examples
    solution: str = ""
    program: str = ""  # the solution as a complete Python program
    tests: str = ""


class Reference(NamedTuple):
    """A correct program, split into the code that the task gives and the solution that follows."""

    given: str
    solution: str

    @classmethod
    def of(cls, prompt: str, solution: str) -> "Reference":
        """Build a reference. `prompt` is kept only if `solution` is indented: a function body."""
        solution = solution.strip("\n").rstrip() + "\n"
        return cls(f"{prompt.strip()}\n" if solution[0].isspace() else "", solution)


@dataclass(frozen=True, kw_only=True)
class Benchmark(ABC):
    """The base class of benchmarks. Its fields choose the tasks and the sampling settings."""

    has_extra_tests: ClassVar[bool] = False  # whether there is a second score, such as humaneval+
    has_references: ClassVar[bool] = False  # whether `reference_solution` is implemented
    # Whether the tasks are built from a few phrases, so that only a whole copy shows a leak.
    shares_phrases: ClassVar[bool] = False
    # Whether an empty or cut-off response shows the model's lack of skill, and not a wrong prompt.
    counts_unanswered: ClassVar[bool] = False

    subset: Count | None = None  # score only this many tasks; None: all of them
    n: Count = 1  # samples per task
    temperature: NonNegative = 0.0
    top_p: Annotated[float, Field(gt=0, le=1)] = 0.95  # ignored at temperature 0
    max_tokens: Count = 768  # per response

    @property
    @abstractmethod
    def name(self) -> str:
        """The name under which scores are reported."""

    @abstractmethod
    def tasks(self) -> Mapping[str, Task]:
        """Return all tasks by id, regardless of `subset`."""

    @abstractmethod
    def edition(self) -> dict[str, str]:
        """Return the `version` and `sha256` of the data, which are reported with every score."""

    @abstractmethod
    def task_texts(self) -> Iterator[TaskText]:
        """Yield the texts of every task, regardless of `subset`, for decontamination."""

    @abstractmethod
    def request(self, task: Task, style: Style) -> Request:
        """Return the request that asks a model to solve `task`."""

    @abstractmethod
    def solution(self, task: Task, style: Style, reply: str) -> str:
        """Extract the program from a model's response to `request`."""

    @abstractmethod
    def program(self, task: Task, sample: Mapping[str, Any]) -> str | None:
        """Extract the program from a row of a sample file. Return None if no field holds one."""

    @abstractmethod
    def harness(self) -> Harness:
        """Return the harness that runs the tests. Raise UserError if a tool is missing."""

    @abstractmethod
    def run_tests(self, task: Task, program: str, limits: CheckLimits, worker: Worker) -> Verdict:
        """Test one program. Several threads call this at once, each with its own worker."""

    def style_for(self, style: Style) -> Style:
        """Return how to prompt a model that would by itself be prompted in `style`."""
        return style

    def effort(self, task: Task) -> float:
        """Estimate the seconds that a task's tests take, or 0. The slowest tasks start first."""
        return 0.0

    def terms(self) -> Any:
        """Return the settings that can change a test result, for the result cache's key."""
        return None

    def reference(self, task: Task) -> str | None:
        """Return a program that should pass, if that is not sure on this machine or this data.

        Scoring runs it, and leaves the task out if it fails.
        """
        return None

    def empty_programs(self, task: Task) -> list[str]:
        """Return programs that do nothing, if the task's tests cannot be trusted to fail them.

        Scoring runs them, and leaves the task out if one passes.
        """
        return []

    def reference_solution(self, task: Task) -> Reference | None:
        """Return the correct program whose likelihood is measured, if the task has one."""
        return None

    def wrong_solution(self, task: Task) -> str | None:
        """Return a plausible but wrong replacement for the reference solution, if there is one."""
        return None

    def lead_in(self, task: Task, style: Style, given: str) -> Request:
        """Return the request whose text ends exactly where the reference solution begins."""
        request = self.request(task, style)
        if style == "base":
            return request
        return replace(request, text=(request.text or OPENING_FENCE) + given)

    def level(self, task: Task) -> str | None:
        """Return the task's difficulty, if the benchmark rates its tasks."""
        return None

    def eligible(self) -> Mapping[str, Task]:
        """Return the tasks that make up a full score, such as those within a range of dates."""
        return self.tasks()

    def check(self) -> None:
        """Raise UserError if the data cannot be found, downloaded or read."""
        self.eligible()

    def has_tests(self, task: Task) -> bool:
        """Return whether the task has at least one test."""
        return True

    def check_tests(self) -> None:
        """Raise UserError if a chosen task has no tests.

        This is separate from `check`, since a file used only for decontamination needs no tests.
        """
        for task_id in (id_ for id_, task in self.chosen().items() if not self.has_tests(task)):
            raise UserError(
                f"{task_id} of {self.name} has no tests, so every program would pass it.\n"
                "Give the task tests, or remove it from the benchmark's file."
            )

    def why_unavailable(self) -> str | None:
        """Return why the data is unavailable, if that is known without downloading it."""
        return None

    def fingerprint(self) -> str:
        """Return the hash that stands for the data in cache keys."""
        return self.edition()["sha256"]

    def chosen(self) -> dict[str, Task]:
        """Return the tasks to score: all eligible ones, or a random sample of `subset` of them.

        The sample is always the same, and every larger subset contains it.
        """
        tasks = self.eligible()
        sampled = set(sorted(tasks, key=digest)[: self.subset])
        return {task_id: task for task_id, task in tasks.items() if task_id in sampled}

    def sampling(self) -> Sampling:
        """Return the sampling settings. Raise UserError if `n` is above 1 at temperature 0."""
        if self.n > 1 and not self.temperature:
            raise UserError(
                f"benchmark.n={self.n} at temperature 0 would give one answer {self.n} times.\n"
                "Set benchmark.temperature too, such as 0.2 for pass@1 or 0.8 for pass@10."
            )
        top_p = self.top_p if self.temperature else 1.0
        return Sampling(temperature=self.temperature, top_p=top_p, max_tokens=self.max_tokens)

    def benchmarks(self) -> tuple["Benchmark", ...]:
        """Return this benchmark alone, so that callers can treat it like a `Suite`."""
        return (self,)

    def left_out(self) -> dict[str, str]:
        """Return no warnings, since only a `Suite` has optional members."""
        return {}


@dataclass(frozen=True, kw_only=True)
class Suite:
    """Several benchmarks that are scored together. A setting given here overrides the members'."""

    members: dict[str, Benchmark]
    subset: Count | None = None
    n: Count | None = None
    temperature: NonNegative | None = None
    max_tokens: Count | None = None
    optional: tuple[str, ...] = ()  # members that are skipped if their data is unavailable

    def benchmarks(self) -> tuple[Benchmark, ...]:
        """Return the members that are not left out, with the suite's settings applied."""
        shared = {key: value for key in _SHARED if (value := getattr(self, key)) is not None}
        missing = self.left_out()
        return tuple(
            replace(member, **shared)
            for name, member in self.members.items()
            if name not in missing
        )

    def left_out(self) -> dict[str, str]:
        """Return a warning for each optional member whose data is unavailable, by its key."""
        return {
            key: f"{member.name} is neither scored nor kept out of the data: {reason}. "
            "To have it, put that file in the folder that BREEDER_BENCHMARKS names."
            for key, member in self.members.items()
            if key in self.optional and (reason := member.why_unavailable())
        }
