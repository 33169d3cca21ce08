"""Steps that cut data sets to the size of the smallest, in examples or in training tokens."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from core.data.reading.layouts import Data, read_samples
from core.data.writer import SampleWriter, counts_text
from core.errors import UserError
from core.schema.record import Dropped
from core.schema.settings import Count
from core.store.steps import File, Step, Summary, Workspace, resolved_path
from core.system.files import write_json
from core.system.hashing import rng
from train.examples import example_of, format_of
from train.settings import Student

LENGTHS = "lengths.json"  # a JSON list with the token count of each example


@dataclass(frozen=True, kw_only=True)
class Match:
    """The `match` settings, which give all arms an equal amount of data or an equal budget."""

    # The unit in which `datasets` are cut to equal size. None means "pairs", that is, examples.
    by: Literal["pairs", "training_tokens", "none"] | None = None
    tokens: Count | None = None  # a budget of teacher tokens per arm, which replaces `synth.target`
    # The most examples in the pilot run that measures a method's cost. With None there are no
    # rounds: `synth.target` examples are made, and `tokens` only trims them.
    pilot: Count | None = 64
    top_up: bool = True  # whether two more rounds use what the main one leaves of `tokens`
    # False leaves the tokens of the filters out of `tokens`. None means True.
    cleaning: bool | None = None

    @property
    def sets_size(self) -> bool:
        """Whether `tokens` takes the place of `synth.target`."""
        return bool(self.tokens and self.pilot)


@dataclass(frozen=True, kw_only=True)
class CountTokens(Step):
    """Count each example's training tokens, and drop the examples that training would drop."""

    name = "count"

    data: Data
    student: Student
    max_length: Count

    def run(self, workspace: Workspace) -> Summary:
        chat, max_length = format_of(self.student, self.max_length)
        lengths = []
        with SampleWriter(workspace.folder) as writer:
            for sample in read_samples(self.data):
                if isinstance(example := example_of(sample, chat, max_length), Dropped):
                    writer.add(example)
                else:
                    writer.add(sample)
                    lengths.append(len(example["input_ids"]))
        if not lengths:
            raise UserError(
                f"No pair of {self.label or 'a data set'} is left to train on, so no other set can "
                f"be cut to its size. {counts_text(writer.counts())}\n"
                "Check what cleaning drops from it, "
                f"and train.max_length against its pairs: the limit is {max_length}."
            )
        write_json(workspace.folder / LENGTHS, lengths)
        return {**writer.counts(), "tokens": sum(lengths)}


@dataclass(frozen=True, kw_only=True)
class Cut(Step):
    """Keep a random subset as large as the smallest compared data set, in the original order."""

    name = "cut"

    data: Data
    lengths: File  # the token counts from the `CountTokens` step that produced `data`
    among: tuple[File, ...]  # the token counts of every data set in the comparison
    by: Literal["pairs", "training_tokens"]
    seed: int = 0

    def run(self, workspace: Workspace) -> Summary:
        lengths, by_pairs = _read_lengths(self.lengths), self.by == "pairs"
        size = min(
            len(counts) if by_pairs else sum(counts) for counts in map(_read_lengths, self.among)
        )
        remaining, chosen = size, set[int]()
        # An example that does not fit is skipped and later ones are still tried, so the result
        # falls short of `size` by less than one example's tokens.
        for number in rng(self.seed, "cut").sample(range(len(lengths)), len(lengths)):
            if (cost := 1 if by_pairs else lengths[number]) <= remaining:
                chosen.add(number)
                remaining -= cost
        if not chosen:
            raise UserError(
                f"The smallest data set has {size:,} training tokens, fewer than any one pair of "
                f"{self.label or 'another'}.\nLeave that set out, or take match.by=pairs."
            )
        detail = f"the smallest set has {size:,} {self.by.replace('_', ' ')}"
        with SampleWriter(workspace.folder) as writer:
            for number, sample in enumerate(read_samples(self.data)):
                cut = Dropped(sample, "cut to equal size", detail, by_choice=True)
                writer.add(sample if number in chosen else cut)
        return {**writer.counts(), "tokens": sum(lengths[number] for number in chosen)}


def _read_lengths(lengths: File) -> list[int]:
    counts: list[int] = json.loads(Path(resolved_path(lengths)).read_bytes())
    return counts
