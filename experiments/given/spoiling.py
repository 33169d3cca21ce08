"""The step that makes two deliberately worse copies of a data set, for `+exp=calibration`.

One copy has a bug in every response. In the other, every task has another task's response. A task
that cannot be in both copies is also dropped from the original, so all three have the same tasks.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from random import Random
from typing import Literal

from core.data.reading.layouts import Data, read_samples
from core.data.writer import DATA, SampleWriter, counts_text
from core.errors import UserError
from core.schema.record import Dropped, Message, Sample
from core.schema.settings import Count
from core.store.steps import Step, Summary, Workspace
from core.system.files import write_jsonl
from core.system.hashing import rng
from experiments.given.bugs import plant
from train.examples import example_of, format_of
from train.settings import Student

Spoiled = Literal["nothing", "bugs", "answers"]
# The step's output file for each value of `spoil`.
COPIES: dict[Spoiled, str] = {"nothing": DATA, "bugs": "bugs.jsonl", "answers": "swapped.jsonl"}
WARNINGS: dict[Spoiled | None, str] = {  # shown in the data card of a spoiled copy
    "bugs": "Spoiled on purpose: a bug is planted in every answer.",
    "answers": "Spoiled on purpose: every task has the answer of another.",
}
_TRIES = 50  # positions in the ring that `_donors` tries for an example, in each pass


@dataclass(frozen=True, kw_only=True)
class Spoil(Step):
    """Write the unspoiled data, the copy with bugs and the copy with swapped responses.

    The step needs the student's tokenizer, because spoiling can make an example too long, and
    training would then drop it from one copy only.
    """

    name = "spoil"

    data: Data
    student: Student
    max_length: Count
    seed: int = 0

    def run(self, workspace: Workspace) -> Summary:
        chat, max_length = format_of(self.student, self.max_length)

        def refusal(pair: Sample) -> Dropped | None:
            example = example_of(pair, chat, max_length)
            return example if isinstance(example, Dropped) else None

        samples, buggy = list[Sample](), list[Sample]()
        with SampleWriter(workspace.folder) as writer:
            for sample in read_samples(self.data):
                outcome = refusal(sample) or self._with_a_bug(sample)
                if isinstance(outcome, Dropped):
                    writer.add(outcome)
                elif refused := refusal(outcome):
                    writer.add(
                        replace(refused, sample=sample, detail=f"{refused.detail} with a bug")
                    )
                else:
                    samples.append(sample)
                    buggy.append(outcome)
            donors = _donors(samples, lambda sample: not refusal(sample), rng(self.seed, "swap"))
            for number, sample in enumerate(samples):
                writer.add(
                    sample if number in donors else Dropped(sample, "no answer to swap with")
                )
        if not donors:
            raise UserError(
                f"Too few pairs can be spoiled. {counts_text(writer.counts())}\n"
                "Give data with at least two different answers in Python, which cleaning keeps."
            )
        kept = sorted(donors)
        write_jsonl(workspace.folder / COPIES["bugs"], (buggy[number].row() for number in kept))
        swapped = (_swapped(samples[number], samples[donors[number]]) for number in kept)
        write_jsonl(workspace.folder / COPIES["answers"], (sample.row() for sample in swapped))
        kinds = Counter(buggy[number].operation.removeprefix("bug/") for number in kept)
        return {**writer.counts(), "bugs": dict(kinds.most_common())}

    def _with_a_bug(self, pair: Sample) -> Sample | Dropped:
        if sum(turn["role"] == "assistant" for turn in pair.conversation()) > 1:
            return Dropped(pair, "several answers")
        if not (bug := plant(pair.response, rng(self.seed, "bug", pair.id))):
            return Dropped(pair, "no place for a bug")
        return _with_response(pair, bug.text, pair, f"bug/{bug.kind}")


def _donors(
    pairs: Sequence[Sample], fits: Callable[[Sample], bool], draws: Random
) -> dict[int, int]:
    """Map each example's index to the index of the example whose response it gets.

    The examples form a ring in which each takes the response of the next, so none keeps its own.
    They are inserted at random positions, shortest first. A position is valid if both examples that
    change get a different response and still pass `fits`. An example that finds no valid position
    in two passes is left out.
    """

    def may_take(task: int, answer: int) -> bool:
        differs = pairs[task].response.strip() != pairs[answer].response.strip()
        return differs and fits(_swapped(pairs[task], pairs[answer]))

    by_length = sorted(range(len(pairs)), key=lambda number: sum(map(len, pairs[number].texts())))
    ring = by_length[:1]
    donors = {number: number for number in ring}
    for new in by_length * 2:
        for before in () if new in donors else draws.sample(ring, min(len(ring), _TRIES)):
            if may_take(before, new) and may_take(new, donors[before]):
                donors[new], donors[before] = donors[before], new
                ring.append(new)
                break
    return donors if len(ring) > 1 else {}


def _swapped(pair: Sample, donor: Sample) -> Sample:
    return replace(_with_response(pair, donor.response, donor, "swapped"), parents=(donor.id,))


def _with_response(pair: Sample, response: str, source: Sample, operation: str) -> Sample:
    """Return `pair` with `response` in place of its own, and with any reasoning of `source`."""
    answer = Message(role="assistant", content=response)
    for turn in source.messages:
        if trace := turn.get("reasoning_content"):
            answer["reasoning_content"] = trace
    turns = pair.conversation() if "reasoning_content" in answer else pair.messages
    messages = tuple(answer if turn["role"] == "assistant" else turn for turn in turns)
    return replace(pair, response=response, messages=messages, operation=operation)
