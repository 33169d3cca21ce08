"""The step that mixes several data sets into one training set, by weight."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from core.data.reading.layouts import Data, pairs_in, read_samples
from core.data.reading.rows import read_rows
from core.data.writer import DATA
from core.errors import UserError
from core.schema.record import Sample
from core.schema.settings import HashedIfSet, NonNegative
from core.store.steps import Source, Step, Summary, Workspace
from core.system.files import json_line
from core.system.hashing import rng


@dataclass(frozen=True, kw_only=True)
class Part:
    """One data set of a mixture, with its weight."""

    data: Data | None = None  # None: the data of the stage that has the same name as this part
    # How often each example is used: 2 is twice, and 0.5 is a random half of the examples.
    weight: NonNegative = 1.0
    clean: HashedIfSet[bool] = True  # whether an experiment deduplicates and decontaminates it


@dataclass(frozen=True, kw_only=True)
class Mix(Step):
    """Concatenates the parts, each repeated or subsampled by its weight.

    Each row gets a `part` column with the name of its part.
    """

    name = "mix"

    parts: dict[str, Part]
    seed: int = 0

    def check(self) -> None:
        for part in self.parts.values():
            if isinstance(part.data, str):
                next(read_samples(part.data, answered=True), None)

    def run(self, workspace: Workspace) -> Summary:
        sizes: Counter[str] = Counter()
        with (workspace.folder / DATA).open("wb") as file:
            for name, part in sorted(self.parts.items()):
                assert part.data
                answered = [bool(sample.response.strip()) for sample in _examples(part.data)]
                if not any(answered):
                    raise unanswered(name)
                copies, rest = divmod(round(part.weight * len(answered)), len(answered))
                once_more = set(rng(self.seed, name).sample(range(len(answered)), rest))
                for number, sample in enumerate(_examples(part.data)):
                    times = copies + (number in once_more)
                    file.write(json_line(sample.row() | {"part": name}) * times)
                    sizes[name] += times
        return {"parts": dict(sizes)}


def mixture(parts: dict[str, Part], stages: dict[str, Source], seed: int) -> Source:
    """Return the data to train on: the output of a `Mix` step, or a lone part of weight 1 as it is.

    A part without `data` uses the entry of `stages` with its name. Parts of weight 0 are left out.
    """
    for name, part in parts.items():
        if not (part.data or name in stages):
            raise UserError(
                f"mix.{name} has no data, and there is no stage of that name.\n"
                f"Add mix.{name}.data=FILE, or take one of: {', '.join(stages)}."
            )
    used = {
        name: Part(data=part.data or stages[name], weight=part.weight)
        for name, part in parts.items()
        if part.weight
    }
    if [part.weight for part in used.values()] == [1]:
        return next(part.data for part in used.values() if part.data)
    return Mix(parts=used, seed=seed).output(DATA)


def unanswered(name: str) -> UserError:
    """Return the error for a part of the training data that has no responses."""
    return UserError(
        f"The part '{name}' of the training data has no responses.\n"
        "synth=answers turns questions into pairs; in an experiment, add chain.answered=answers."
    )


def _examples(data: Source) -> Iterator[Sample]:
    for number, row in enumerate(read_rows(data)):
        yield from pairs_in(row, number)
