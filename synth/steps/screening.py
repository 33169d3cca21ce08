"""Finding the seeds that are benchmark tasks, before a teacher is asked about them.

A teacher rewords and extends its seeds, and no filter recognizes a benchmark task in the result.
Only the seeds' positions enter the synthesis step's key, so with none found, the key is the same
for every benchmark.
"""

import json
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from core.data.reading.layouts import Data
from core.data.writer import DROPPED
from core.errors import UserError
from core.schema.record import Dropped, Sample
from core.schema.settings import HashedAs, NotHashed, cache_identity
from core.system.files import write_json, write_jsonl
from core.system.hashing import digest
from eval.benchmarks import Benchmark
from synth.filters.overlap import NgramOverlap, TaskFilter, TaskOverlap
from synth.filters.structure import SameStructure

CONTAMINATED_SEED = "contaminated seed"  # the reason for dropping one
_POSITIONS = "positions.json"


@dataclass(frozen=True, kw_only=True)
class Screen:
    """Recognizes the tasks of `benchmarks`, by rules that no `clean` setting changes."""

    benchmarks: Annotated[
        tuple[Benchmark, ...],
        HashedAs(lambda benchmarks: [(one.name, one.fingerprint()) for one in benchmarks]),
    ]

    @property
    def names(self) -> str:
        return ", ".join(benchmark.name for benchmark in self.benchmarks)

    def fingerprint(self) -> Any:
        return cache_identity([*self._rules()])

    def matcher(self) -> Callable[[Sample], str | None]:
        """Return a function that says which task a sample holds, and how, or returns None."""
        tests = [
            rule.against([task for benchmark in benchmarks for task in benchmark.task_texts()])
            for rule, benchmarks in self._rules().items()
        ]

        def match(sample: Sample) -> str | None:
            # The filters read a snippet only if there is no instruction.
            has_both = sample.instruction and sample.snippet
            views = [sample, replace(sample, instruction="")] if has_both else [sample]
            outcomes = (test(view) for test in tests for view in views)
            return next((one.detail for one in outcomes if isinstance(one, Dropped)), None)

        return match

    def _rules(self) -> dict[TaskFilter, list[Benchmark]]:
        """Return each rule, with the benchmarks to which it applies."""
        varied = [benchmark for benchmark in self.benchmarks if not benchmark.shares_phrases]
        rules: dict[TaskFilter, list[Benchmark]] = {
            TaskOverlap(): varied,
            SameStructure(): [*self.benchmarks],
            NgramOverlap(words=None): [*self.benchmarks],
        }
        return {rule: benchmarks for rule, benchmarks in rules.items() if benchmarks}


@dataclass(frozen=True, kw_only=True)
class Screening:
    """The check of one method's seeds. The store keeps what it finds, under `seeds/`."""

    screen: Screen
    seeds: Data
    method: str  # the method's name
    kind: str  # the kind of seed that it reads
    store: NotHashed[Path]

    @property
    def folder(self) -> Path:
        """The folder whose dropped.jsonl has the seeds that were found."""
        return self.store / "seeds" / digest(cache_identity(self))[:20]

    def positions(self) -> tuple[int, ...] | None:
        """Return where the benchmark tasks are among the seeds, or None if that is not known."""
        with suppress(OSError, ValueError):
            if (self.folder / DROPPED).exists():
                return tuple(json.loads((self.folder / _POSITIONS).read_bytes()))
        return None

    def run(self, seeds: Iterable[Sample]) -> tuple[int, ...]:
        """Find and record the benchmark tasks among `seeds`, and return their positions.

        Raises `UserError` if no seed is left.
        """
        match, found, total = self.screen.matcher(), dict[int, Dropped](), 0
        for total, seed in enumerate(seeds, 1):
            if detail := match(seed):
                found[total - 1] = Dropped(seed, CONTAMINATED_SEED, detail)
        if found and len(found) == total:
            raise UserError(
                f"Every seed of {self.method} is a task of {self.screen.names}, such as "
                f"{task_in(found[0].detail)}, so none is left.\nGive seeds= other tasks. To start "
                "from a model's failures, take them from a benchmark that is not scored."
            )
        write_jsonl(self.folder / DROPPED, (dropped.row() for dropped in found.values()))
        write_json(self.folder / _POSITIONS, [*found])
        return tuple(found)


def task_in(detail: str) -> str:
    """Return the id of the task that a decontamination filter's `detail` names."""
    return detail.partition(": ")[0]
