"""`Step`, the unit of cached work, and functions that walk a graph of steps.

A step is a frozen dataclass of settings with a `run` method that writes files. A setting can be the
`Output` of another step, which links the steps into a graph.
"""

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from core.schema.settings import HashedAs, NotHashed, OutputNotReady, cache_identity, fields_of
from core.store.budget import Account
from core.store.sharding import ArrayTask, Needs, Wave
from core.system.files import json_line
from core.system.hashing import digest, file_digest, folder_digests

Summary = dict[str, Any]  # what a step reports about its work; saved in its manifest
METRICS = "metrics.jsonl"
SEEDS = "seeds.jsonl"  # the seeds of a synthesis step, as it read them


@dataclass(frozen=True)
class Workspace:
    """The folders and the context that the store gives to a running step."""

    key: str  # the name of the step's folder in the store: NAME-HASH
    # Where the step writes its output. It is renamed to the final folder when the step ends. After
    # a kill, the next attempt finds it as it was left.
    folder: Path
    journals: Path  # STORE/journal/, which holds the response and result caches
    array_task: ArrayTask | None = None  # None means that this job runs the entire step
    account: Account | None = None  # the budget of the command that runs the step

    @property
    def scratch(self) -> Path:
        """A folder for checkpoints and the like. It survives a kill, and is deleted on success."""
        return self.folder / "scratch"

    @property
    def pause(self) -> Path:
        """A file whose appearance tells a step that `pauses` to save, as the job is ending."""
        return self.scratch / "pause"

    @property
    def jobs(self) -> int:
        """The number of jobs that may be working on the step at once."""
        task = self.array_task
        return task.of if task and task.number is not None else 1

    def takes(self, part: int) -> bool:
        """Return whether this job should do the given part. Always true outside an array task."""
        return not self.array_task or self.array_task.takes(part)

    def log(self, step: int, metrics: Mapping[str, float]) -> None:
        """Append one point to the step's metrics file. `step` is its position on the x axis."""
        with (self.folder / METRICS).open("ab") as file:
            file.write(json_line({"step": step, **metrics}))


@dataclass(frozen=True, kw_only=True)
class Step(ABC):
    """A unit of work whose output is determined by its settings, and cached by the store."""

    name: ClassVar[str]  # the kind of step, which begins its folder's name
    # Increase this when a code change gives different output for the same settings.
    version: ClassVar[int] = 1
    # Whether the step watches `Workspace.pause`, and needs time to save before it is preempted.
    pauses: ClassVar[bool] = False
    downloads: ClassVar[bool] = False  # whether it needs the network while it runs

    # Distinguishes steps of the same kind in logs and reports.
    label: NotHashed[str] = field(default="", compare=False)

    @property
    def title(self) -> str:
        """The step's name and label, as shown in logs."""
        return f"{self.name} ({self.label})" if self.label else self.name

    @property
    def holds_model(self) -> bool:
        """Whether the step loads a model, and so runs in a subprocess to free its memory."""
        return False

    @property
    def needs(self) -> Needs:
        """The hardware that the step needs."""
        return Needs("model", gpus=1) if self.holds_model else Needs()

    @property
    def needs_after_waves(self) -> Needs:
        """The hardware needed to finish the step once array tasks have done all its waves."""
        return Needs()

    def request_family(self) -> Any:
        """Return a value that is equal for any two steps that may send a teacher the same request.

        The store runs such steps one after the other, so that the second reuses cached responses.
        """
        return self.name

    def waves(self) -> Sequence[Wave]:
        """Return the rounds of work that SLURM array tasks can share, in order."""
        return ()

    def processes(self) -> int | None:
        """Return the number of processes per node, or None if the step is not distributed."""
        return None

    def check(self) -> None:  # noqa: B027
        """Raise `UserError` for any foreseeable problem. This is called before any step runs."""

    def prepared(self, store: Path, *, runs: bool) -> Self:
        """Return the step with the settings filled in that follow from the contents of its inputs.

        The store calls this before it hashes the step. If the step is only looked up, as in a plan,
        `runs` is false, and this must be quick and write nothing.
        """
        return self

    @abstractmethod
    def run(self, workspace: Workspace) -> Summary:
        """Write the output into `workspace.folder`, and return a summary.

        The store has already replaced every `Output` in the settings with a path.
        """

    def output(self, name: str) -> "Output":
        """Return a reference to this step's file or folder `name`, for use in another step."""
        return Output(self, name)


class RequestTarget:
    """A marker base class for the settings of a model that takes requests, such as a teacher.

    The store looks for these, so that two concurrent runs do not both pay for the same request.
    """

    holds_model: ClassVar[bool] = False  # True if the step's own process loads the weights

    def response_identity(self) -> Any:
        """Return the settings that decide its responses. Equal ones share a response cache."""
        return cache_identity(self)

    def cache_name(self) -> str:
        """Return the name of the folder with its responses."""
        return digest(self.response_identity())[:20]


@dataclass(frozen=True, eq=False)
class Output:
    """A reference to a file or folder that a step will produce."""

    step: Step
    name: str

    def __eq__(self, other: object) -> bool:
        """Compare by name and step, and remember which steps were found equal.

        Equal steps get a shared `_twins` marker. Without it, a step that is reached along many
        paths of a deep graph would be compared again for each path.
        """
        if not (isinstance(other, Output) and self.name == other.name):
            return False
        attributes = vars(self.step), vars(other.step)
        if attributes[0].setdefault("_twins", object()) is not attributes[1].get("_twins"):
            if self.step != other.step:
                return False
            attributes[1]["_twins"] = attributes[0]["_twins"]
        return True


Source = str | Output  # a path or a name, or another step's output


def resolved_path(source: Source) -> str:
    """Return `source` as a string, or raise `OutputNotReady` if it is still an `Output`."""
    if isinstance(source, Output):
        raise OutputNotReady(
            f"{source.name} of {source.step.name} has a path only inside Store.run"
        )
    return source


# The types of settings that name a file or a folder. Keys hash the contents, not the path.
File = Annotated[Source, HashedAs(lambda name: file_digest(Path(resolved_path(name)).expanduser()))]
Folder = Annotated[Source, HashedAs(lambda name: digest(folder_digests(Path(resolved_path(name)))))]


def with_outputs(value: Any, substitute: Callable[[Output], Any]) -> Any:
    """Return a copy of `value` with each nested `Output` replaced by `substitute(output)`."""
    return with_parts(value, Output, substitute)


def with_parts(value: Any, kind: type, substitute: Callable[[Any], Any]) -> Any:
    """Return a copy of `value` with each nested `kind` replaced by `substitute(part)`.

    Like `parts_of`, this does not look inside an `Output`.
    """
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        if isinstance(value, kind):
            return substitute(value)
        if isinstance(value, Output):
            return value
        return dataclasses.replace(value, **with_parts(fields_of(value), kind, substitute))
    if isinstance(value, dict):
        return {key: with_parts(item, kind, substitute) for key, item in value.items()}
    if isinstance(value, tuple):
        return tuple(with_parts(item, kind, substitute) for item in value)
    return value


def parts_of(value: Any) -> Iterator[Any]:
    """Yield every dataclass in `value`, including itself, without looking inside an `Output`."""
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        yield value
        value = () if isinstance(value, Output) else fields_of(value)
    if isinstance(value, dict | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from parts_of(item)


def inputs_of(step: Step) -> list[Step]:
    """Return the steps whose outputs `step` uses directly."""
    return [part.step for part in parts_of(step) if isinstance(part, Output)]


def upstream(steps: Iterable[Step]) -> list[Step]:
    """Return `steps` and all the steps they depend on, each once, in topological order."""
    ordered: list[Step] = []

    def visit(step: Step) -> None:
        if step not in ordered:
            for dependency in inputs_of(step):
                visit(dependency)
            ordered.append(step)

    for step in steps:
        visit(step)
    return ordered
