"""The demo's benchmark: held-out toy tasks in EvalPlus's format, scored by the real checker."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Literal

from core.llm.messages import Request
from core.schema.record import Message
from core.schema.settings import HashedIfSet
from core.system.files import json_line
from core.system.hashing import rng
from eval.benchmarks import Style, Task, TaskText
from eval.benchmarks.evalplus import EvalPlus
from eval.extraction.python import extract_program
from experiments.demo.world import ENTRY_POINT, LONGEST, code_of, random_chain, task_of

# The number of operations in each task, by benchmark version. In version 1, a fifth of the tasks
# are longer than any training example.
_LENGTHS = {
    1: (3, 3, 4, 4, LONGEST, LONGEST, 3, 4, LONGEST + 1, LONGEST + 1) * 10,
    2: (3, 4, 4, LONGEST, LONGEST) * 40,
}


@dataclass(frozen=True, kw_only=True)
class DemoBenchmark(EvalPlus):
    """A benchmark of random chains of list operations, generated from a fixed seed."""

    rules = "humaneval"
    shares_phrases = True
    counts_unanswered = True  # The demo's untuned student has seen no text, so its zero is true.
    source = "Demo", "demo benchmark"  # the prefix of the task ids, and the random seed

    # The task set: 200 tasks, or with 1 a harder hundred.
    version: HashedIfSet[Literal[1, 2]] = 1

    @property
    def name(self) -> str:
        return "demo"

    def tasks(self) -> dict[str, Task]:
        return _held_out(*self.source, self.version)

    def edition(self) -> dict[str, str]:
        return {"version": f"v{self.version}", "sha256": _sha256(*self.source, self.version)}

    def task_texts(self) -> Iterator[TaskText]:
        for task_id, task in self.tasks().items():
            yield TaskText(task_id, task["instruction"], task["instruction"])

    def request(self, task: Task, style: Style) -> Request:
        """Prompt with the bare instruction, the only format that the toy student is trained on."""
        if style == "base":
            return Request(text=task["instruction"] + "\n", sampling=self.sampling())
        message = Message(role="user", content=task["instruction"])
        return Request(messages=(message,), sampling=self.sampling())

    def solution(self, task: Task, style: Style, reply: str) -> str:
        return extract_program(reply, ENTRY_POINT)


@dataclass(frozen=True, kw_only=True)
class DemoValidation(DemoBenchmark):
    """A second set of demo tasks, for use as `held_out` when something is fitted to a score."""

    source = "Validation", "demo validation"

    @property
    def name(self) -> str:
        return "demo-validation"


@cache
def _sha256(prefix: str, seed: str, version: int) -> str:
    tasks = _held_out(prefix, seed, version).values()
    return hashlib.sha256(b"".join(map(json_line, tasks))).hexdigest()


@cache
def _held_out(prefix: str, seed: str, version: int) -> dict[str, Task]:
    """Generate the benchmark's tasks, by id."""
    generator = rng(seed)

    def inputs(count: int) -> list[list[list[int]]]:
        return [
            [generator.choices(range(-12, 20), k=generator.randint(5, 16))] for _ in range(count)
        ]

    tasks: dict[str, Task] = {}
    for number, length in enumerate(_LENGTHS[version]):
        chain = random_chain(generator, length)
        tasks[f"{prefix}/{number}"] = {
            "task_id": f"{prefix}/{number}",
            "instruction": task_of(chain),
            "prompt": f'"""\n{task_of(chain)}\n"""\n',
            "entry_point": ENTRY_POINT,
            "canonical_solution": code_of(chain) + "\n",
            "base_input": inputs(4),
            "plus_input": [[[]], *inputs(24)],
            "atol": 0,
        }
    return tasks
