"""Decontamination by shared runs of words, as in Qwen2.5-Coder's report."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from core.record import Dropped, Sample
from core.settings import Count
from synth.filters import Context, Filter


@dataclass(frozen=True, kw_only=True)
class NgramOverlap(Filter):
    """Drops a pair that shares `words` words in a row with a task's problem, solution or tests."""

    reads_benchmarks = True

    words: Count | None = 10  # None: only a text that equals the benchmark's as a whole

    def sift(self, samples: Iterable[Sample], context: Context) -> Iterator[Sample | Dropped]:
        task_of: dict[str, str] = {}
        for benchmark in context.benchmarks:
            for task_id, text in benchmark.texts():
                for run in self._runs(text):
                    task_of.setdefault(run, task_id)
        for sample in samples:
            runs = (run for turn in sample.conversation() for run in self._runs(turn["content"]))
            if shared := next((run for run in runs if run in task_of), None):
                yield Dropped(sample, "contaminated", f"{task_of[shared]}: {shared}")
            else:
                yield sample

    def _runs(self, text: str) -> Iterator[str]:
        words = text.lower().split()
        length = self.words or max(len(words), 1)
        return (" ".join(words[i : i + length]) for i in range(len(words) - length + 1))
