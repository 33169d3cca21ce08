"""Choosing the validation examples, and keeping their tasks out of the training data.

A task is the text of an example's user turns. All examples of a task are on one side, so neither a
copy of a validation example nor another response to its instruction is trained on.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from core.data.reading.layouts import read_samples
from core.errors import UserError
from core.models.chat import ChatFormat
from core.schema.record import Dropped, Sample
from core.store.steps import Source, Summary, Workspace
from core.system.hashing import digest
from train.examples import check_pairs, example_of, placed_samples, read_shards, write_shards

# The reasons in dropped.jsonl, for a share and for a file.
HELD_OUT, OVERLAP = "held out for validation", "in the validation file"
_SHARDS_FOLDER = "validation"


@dataclass(frozen=True)
class Holdout:
    """The validation examples of one training run."""

    source: Source  # the data set that holds them: the training data, or the validation file
    tasks: frozenset[int]  # their tasks, as `_task` numbers them
    seed: int
    reason: str

    @classmethod
    def of(cls, validation: float | Source, data: Source, seed: int) -> "Holdout":
        """Hold out the tasks of a validation file, or a share of the distinct tasks in `data`.

        A share takes the tasks with the lowest hashes, so the order of the rows does not matter.
        """
        import numpy as np

        if not isinstance(validation, float):
            return cls(validation, frozenset(_tasks_in(validation, seed)), seed, OVERLAP)
        tasks = np.unique(np.fromiter(_tasks_in(data, seed), np.uint64))
        if (count := max(1, round(validation * len(tasks)))) >= len(tasks):
            raise UserError(
                f"train.validation={validation} leaves nothing to train on, as the number of "
                f"distinct instructions is {len(tasks)}.\nLower it, or give a validation file."
            )
        return cls(data, frozenset(tasks[:count].tolist()), seed, HELD_OUT)

    def withheld(self, sample: Sample) -> Dropped | None:
        """Return `sample` as dropped if it must not be trained on."""
        return Dropped(sample, self.reason) if _task(sample, self.seed) in self.tasks else None

    def tokenize(self, chat: ChatFormat, max_length: int, workspace: Workspace) -> None:
        """Tokenize this process's part of the validation examples into the scratch folder."""
        write_shards(
            self._samples(),
            lambda sample: example_of(sample, chat, max_length),
            workspace.scratch / _SHARDS_FOLDER,
        )

    def tokenized(self, workspace: Workspace, max_length: int) -> tuple[Any, Summary]:
        """Return the validation examples and their counts, as `read_shards` does."""
        return read_shards(workspace.scratch / _SHARDS_FOLDER, max_length, "validate")

    def _samples(self) -> Iterator[tuple[str, Sample]]:
        """Yield each validation example once, however often a mixture repeats it."""
        seen = set[str]()
        for place, sample in placed_samples(self.source):
            is_wanted = self.reason == OVERLAP or self.withheld(sample)
            if is_wanted and (contents := digest(sample.conversation())) not in seen:
                seen.add(contents)
                yield place, sample


def check_validation(validation: float | Source | None, data: Source) -> None:
    """Raise `UserError` if a validation file is unreadable, or nothing would be left to train on.

    The output of another step does not exist yet, so it is not checked.
    """
    if isinstance(validation, str):
        check_pairs(validation)
    if isinstance(validation, str | float) and isinstance(data, str):
        holdout = Holdout.of(validation, data, 0)
        if holdout.tasks.issuperset(_tasks_in(data, 0)):
            raise UserError(
                f"Every instruction of {data} is also in the validation file {validation}.\n"
                "Name another file, or hold out a share with train.validation=0.05."
            )


def _tasks_in(data: Source, seed: int) -> Iterator[int]:
    samples = read_samples(data, answered=True)
    return (_task(sample, seed) for sample in samples if sample.response.strip())


def _task(sample: Sample, seed: int) -> int:
    """Return a 64-bit hash of the seed and the user turns, in which whitespace does not count."""
    asked = (turn["content"] for turn in sample.conversation() if turn["role"] == "user")
    return int(digest(seed, [text.split() for text in asked])[:16], 16)
