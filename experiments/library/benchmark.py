"""The benchmark of a library: custom tasks whose programs can import it, and their steps."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from core.data.reading.layouts import Data, read_samples
from core.llm.messages import Request
from core.models.embedding import Embedder
from core.schema.settings import Count, HashedIfSet
from core.store.steps import File, Folder, Output, Step, Summary, Workspace, resolved_path
from core.system.files import write_json, write_jsonl
from core.system.hashing import digest
from eval.benchmarks import Style, Task, TaskText
from eval.benchmarks.custom import Custom
from eval.execution.workers import Harness
from experiments.library.docs_prompt import imports_in, with_docs
from synth.library.api import Api
from synth.methods.code_first import ONE_CALL, SEVERAL_CALLS
from synth.parsing.responses import code_in

TASKS, RETRIEVED = "benchmark.jsonl", "retrieved.json"
_WATCHING = """\
import sys, {modules}
_packages = set()
def _note(frame, event, function):
    name = getattr(function, "__module__", None) if event == "c_call" else None
    _packages.add(str(name or frame.f_globals.get("__name__")).partition(".")[0])
sys.setprofile(_note)"""


def calling(library: str, modules: Sequence[str], row: Mapping[str, Any]) -> dict[str, Any]:
    """Return a task's row with one more test, which only a program that calls `library` passes."""
    return {
        **row,
        "test_list": [
            *row["test_list"],
            f"assert {library!r} in _packages, '{library} is not called'",
        ],
        "test_setup_code": _WATCHING.format(modules=", ".join(modules)),
    }


@dataclass(frozen=True, kw_only=True)
class WriteTasks(Step):
    """Writes the examples of `CodeFirst(for_benchmark=True)` as the file of a custom benchmark."""

    name = "tasks"

    data: Data
    library: Folder

    def run(self, workspace: Workspace) -> Summary:
        api, rows = Api.at(resolved_path(self.library)), []
        for number, sample in enumerate(read_samples(self.data), 1):
            paths = sample.extra["apis"]
            row = {
                "task_id": number,
                "text": sample.extra["text"],
                "test_list": sample.extra["tests"],
                "code": code_in(sample.response, "python"),
                "difficulty": SEVERAL_CALLS if paths[1:] else ONE_CALL,
            }
            rows.append(calling(api.title, sorted({api.names[one].module for one in paths}), row))
        write_jsonl(workspace.folder / TASKS, rows)
        return {"tasks": len(rows)}


@dataclass(frozen=True, kw_only=True)
class LibraryTasks(Custom):
    """A custom benchmark on a library. Its file may be yet to be made."""

    library: Folder
    retrieved: HashedIfSet[File | None] = None  # the output of `Retrieve`, for the prompts

    @property
    def is_synthetic(self) -> bool:
        return isinstance(self.file, Output)

    def tasks(self) -> Mapping[str, Task]:
        return {} if self.is_synthetic else super().tasks()

    def task_texts(self) -> Iterator[TaskText]:
        """Leave out the solutions: the call that solves a task is the very thing to be taught."""
        return (TaskText(*text[:3]) for text in super().task_texts())

    def empty_programs(self, task: Task) -> list[str]:
        """The tests cannot be tried before the library has been read."""
        return [] if isinstance(self.library, Output) else super().empty_programs(task)

    def harness(self) -> Harness:
        if isinstance(self.library, Output):
            return super().harness()
        return Api.at(self.library).harness(super().harness())

    def request(self, task: Task, style: Style) -> Request:
        request = super().request(task, style)
        if not self.retrieved:
            return request
        return with_docs(request, self._docs_of(task), self.examples_before(task))

    def solution(self, task: Task, style: Style, reply: str) -> str:
        """A base model's program may rely on the imports that came with the docs."""
        program = super().solution(task, style, reply)
        if not (self.retrieved and style == "base" and program.strip()):
            return program
        return "\n".join([*imports_in(self._docs_of(task)), program])

    def _docs_of(self, task: Task) -> list[str]:
        assert self.retrieved
        return [*json.loads(Path(resolved_path(self.retrieved)).read_bytes())[_key_of(task)]]


@dataclass(frozen=True, kw_only=True)
class Retrieve(Step):
    """Finds for each task the names whose documentation is nearest to its text."""

    name = "retrieve"

    benchmark: LibraryTasks
    embedder: Embedder
    count: Count

    @property
    def holds_model(self) -> bool:
        return self.embedder.holds_model

    def check(self) -> None:
        self.embedder.check()

    def run(self, workspace: Workspace) -> Summary:
        api = Api.at(resolved_path(self.benchmark.library))
        names = [*api.names.values()]
        tasks = [*self.benchmark.tasks().values()]
        described = [f"{name.name.replace('_', ' ')}: {name.summary}" for name in names]
        # The library's name is in every task, and would only draw them all to the same docs.
        asked = [(task["text"] or task["starter"]).replace(api.title, "") for task in tasks]
        vectors = self.embedder.embed([*described, *asked], workspace)
        nearness = vectors[len(names) :] @ vectors[: len(names)].T
        nearest = (-nearness).argsort(axis=1, kind="stable")[:, : self.count]
        docs = {
            _key_of(task): [names[number].documentation() for number in numbers]
            for task, numbers in zip(tasks, nearest, strict=True)
        }
        write_json(workspace.folder / RETRIEVED, docs)
        return {"tasks": len(tasks)}


def _key_of(task: Task) -> str:
    return digest(task["text"], task["starter"])
