"""Decontamination filters that look for n-grams shared with a benchmark's tasks."""

import re
from abc import ABC, abstractmethod
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from math import fsum
from typing import NamedTuple

from core.schema.record import Dropped, Sample
from core.schema.settings import Count, Proportion
from eval.benchmarks import TaskText
from synth.filters import BatchFilter, FilterContext, SampleFilter

Run = tuple[str, ...]  # an n-gram: a run of consecutive words or tokens
SampleTest = Callable[[Sample], Sample | Dropped]
_TOKEN = re.compile(r"\w+|[^\w\s]")
_NGRAM_TOKENS = 6
# A shorter benchmark text, such as `return x + y`, is too common to count as copied.
_MIN_PART_TOKENS = 8


def tokens(text: str) -> list[str]:
    """Split a text into case-folded words and single punctuation marks, ignoring whitespace."""
    return _TOKEN.findall(text.casefold())


def runs(words: Sequence[str], length: int) -> set[Run]:
    """Return the set of n-grams of `length` words. A shorter text gives one n-gram: all of it."""
    return set(zip(*(words[start:] for start in range(min(length, len(words)))), strict=False))


@dataclass(frozen=True, kw_only=True)
class TaskFilter(SampleFilter, ABC):
    """A filter that needs only the benchmarks' texts, and so can be used outside a step."""

    reads_benchmarks = True

    @abstractmethod
    def against(self, tasks: Sequence[TaskText]) -> SampleTest:
        """Return a function that drops a sample if it holds one of `tasks`."""

    def batch_filter(self, ctx: FilterContext) -> BatchFilter:
        return partial(map, self.against(ctx.task_texts()))


@dataclass(frozen=True, kw_only=True)
class NgramOverlap(TaskFilter):
    """Drops an example that shares an n-gram with a benchmark task's problem, solution or tests.

    This is Qwen2.5-Coder's 10-gram rule. Words are lower-cased and split at whitespace.
    """

    code_version = 2

    words: Count | None = 10  # The n-gram length. None matches only texts that are equal in full.

    def against(self, tasks: Sequence[TaskText]) -> SampleTest:
        task_of: dict[Run, str] = {}
        for task in reversed(tasks):
            for text in (task.problem, task.solution, task.tests):
                task_of |= dict.fromkeys(self._runs(text), task.task_id)

        def test(sample: Sample) -> Sample | Dropped:
            texts = sample.texts_and_reasoning()
            shared = [run for text in texts for run in self._runs(text) & task_of.keys()]
            if run := min(shared, default=None):
                return Dropped(sample, "contaminated", f"{task_of[run]}: {' '.join(run)}")
            return sample

        return test

    def _runs(self, text: str) -> set[Run]:
        words = text.lower().split()
        return runs(words, self.words or len(words)) if len(words) >= (self.words or 1) else set()


class _Part(NamedTuple):
    """One text of a benchmark task (problem, statement, solution or tests), as its n-grams."""

    task_id: str
    name: str
    runs: set[Run]


@dataclass(frozen=True, kw_only=True)
class TaskOverlap(TaskFilter):
    """Drops an example that contains much of one benchmark task's problem, solution or tests.

    Texts are compared as sets of 6-token n-grams. An n-gram that occurs in k tasks has a weight of
    1/k, so boilerplate counts for little. An example is dropped if both of these hold for one text
    of one task:

    1. The example contains at least the fraction `share` of that text's total weight.
    2. It contains all of the text's n-grams, or more of them than `longest_idiom` (for a solution)
       or `longest_phrase` (for other texts). This keeps an example that only uses a common idiom.
    """

    code_version = 2

    share: Proportion = 0.6
    # Both limits are numbers of n-grams. The usual loop that tests for a prime has about 35.
    longest_idiom: Count = 40
    longest_phrase: Count = 24

    def against(self, tasks: Sequence[TaskText]) -> SampleTest:
        parts = [part for task in tasks for part in _parts(task)]
        parts_with: defaultdict[Run, list[int]] = defaultdict(list)
        for number, part in enumerate(parts):
            for run in part.runs:
                parts_with[run].append(number)
        weight = {
            run: 1 / len({parts[n].task_id for n in numbers}) for run, numbers in parts_with.items()
        }
        allowed = [
            self.longest_idiom if part.name == "solution" else self.longest_phrase for part in parts
        ]
        totals = [fsum(map(weight.__getitem__, part.runs)) for part in parts]

        def test(sample: Sample) -> Sample | Dropped:
            words = tokens("\n".join(sample.texts_and_reasoning()))
            shared = runs(words, _NGRAM_TOKENS) & parts_with.keys()
            matches = [
                (fsum(weight[run] for run in parts[n].runs & shared) / totals[n], size, n)
                for n, size in Counter(n for run in shared for n in parts_with[run]).items()
                if size > allowed[n] or size == len(parts[n].runs)
            ]
            fraction, _, number = max(matches, default=(-1.0, 0, 0))
            if fraction < self.share:
                return sample
            task_id, name, _ = parts[number]
            return Dropped(sample, "contaminated", f"{task_id}: {fraction:.0%} of its {name}")

        return test


def _parts(task: TaskText) -> list[_Part]:
    texts = {
        name: tokens(getattr(task, name)) for name in ("problem", "statement", "solution", "tests")
    }
    return [
        _Part(task.task_id, name, runs(words, _NGRAM_TOKENS))
        for name, words in texts.items()
        if len(words) >= _MIN_PART_TOKENS
    ]
