"""Steps that divide the pool of code snippets among the teacher, the rounds and the final data."""

from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import zip_longest

from core.data.disk import DiskList
from core.data.reading.layouts import Data, read_samples
from core.data.writer import DATA
from core.models.embedding import Embedder
from core.store.steps import Step, Summary, Workspace
from core.system.files import write_jsonl
from core.system.hashing import rng
from synth.methods.categories import CATEGORIES, categorize
from synth.methods.scoder import SCoder
from synth.steps.synthesis import read_seeds


@dataclass(frozen=True, kw_only=True)
class Shuffle(Step):
    """Shuffle the snippet pool, and put the teacher's snippets first.

    The teacher's snippets are taken as evenly from the ten categories as the pool allows.
    """

    name = "shuffle"

    data: Data
    embedder: Embedder
    teacher: int  # how many snippets the teacher gets
    seed: int = 0

    @property
    def holds_model(self) -> bool:
        return self.embedder.holds_model

    def check(self) -> None:
        if isinstance(self.data, str):
            deque(read_seeds(self.data, SCoder()), 0)
        self.embedder.check()

    def run(self, workspace: Workspace) -> Summary:
        pool = list(read_seeds(self.data, SCoder()))
        rng(self.seed, "snippets").shuffle(pool)
        categories = categorize(
            [seed.snippet for seed in pool], partial(self.embedder.embed, workspace=workspace)
        )
        for_teacher = balanced(categories)[: self.teacher]
        rest = sorted(set(range(len(pool))) - set(for_teacher))
        write_jsonl(
            workspace.folder / DATA, (pool[number].row() for number in (*for_teacher, *rest))
        )
        return {
            "pool": len(pool),
            "teacher_categories": dict(Counter(categories[number] for number in for_teacher)),
        }


@dataclass(frozen=True, kw_only=True)
class TakeSnippets(Step):
    """Take a slice of the shuffled pool. Snippets are reused only if the pool is too small.

    The rounds take consecutive slices from the start, and the final data takes its slice from the
    end. So a round's snippets do not depend on later rounds, and arms with different schedules
    share their first steps and their final snippets.
    """

    name = "snippets"

    data: Data
    size: int | None  # with None, take as many snippets as the pool has
    start: int | None  # with None, take from the end of the pool, backwards

    def run(self, workspace: Workspace) -> Summary:
        pool = DiskList(workspace.journals, read_samples(self.data))
        if self.start is None:
            taken = pool[::-1][: self.size]
        else:
            taken = [pool[(self.start + n) % len(pool)] for n in range(self.size or len(pool))]
        write_jsonl(workspace.folder / DATA, (snippet.row() for snippet in taken))
        return {"dealt": len(taken)}


def balanced(categories: Sequence[str]) -> list[int]:
    """Return the indices of `categories`, ordered to take one from each category in turn."""
    groups = [
        [n for n, category in enumerate(categories) if category == name] for name in CATEGORIES
    ]
    return [number for turn in zip_longest(*groups) for number in turn if number is not None]
