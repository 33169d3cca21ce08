"""Finding the seeds that are benchmark tasks, before a teacher is asked about them.

A teacher rewords and extends its seeds, and no filter recognizes a benchmark task in the result.
Only the seeds' positions enter the synthesis step's key, so with none found, the key is the same
for every benchmark.
"""

import json
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from core.data.reading.layouts import Data, read_samples
from core.data.writer import DROPPED
from core.errors import UserError
from core.schema.record import Dropped, Sample
from core.schema.settings import HashedAs, NotHashed, cache_identity
from core.store.store import MANIFEST
from core.system.files import write_json, write_jsonl
from core.system.hashing import digest
from eval.benchmarks import Benchmark
from synth.filters.overlap import NgramOverlap, TaskFilter, TaskOverlap
from synth.filters.structure import SameStructure

CONTAMINATED_SEED = "contaminated seed"  # the reason for dropping one
SCREENED = "screened"  # an empty file in the folder of a synthesis step whose seeds were checked
_POSITIONS = "positions.json"


@dataclass(frozen=True, kw_only=True)
class Screen:
    """Recognizes the tasks of `benchmarks`, by rules that no `clean` setting changes."""

    benchmarks: Annotated[
        tuple[Benchmark, ...],
        HashedAs(lambda benchmarks: [(one.name, one.fingerprint()) for one in benchmarks]),
    ]
    # Whether the user has agreed to replace a stored run that started from benchmark tasks.
    may_pay_again: NotHashed[bool] = False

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

    def run(self, seeds: Iterable[Sample], earlier: Iterable[Path]) -> tuple[int, ...]:
        """Find and record the benchmark tasks among `seeds`, and return their positions.

        `earlier` are the files with the seeds of the store's synthesis steps. Raises `UserError` if
        no seed is left, or if one of those steps would be paid for again without the user's word.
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
        if found and not self.screen.may_pay_again:
            self._refuse_to_pay_again(found.values(), earlier)
        write_jsonl(self.folder / DROPPED, (dropped.row() for dropped in found.values()))
        write_json(self.folder / _POSITIONS, [*found])
        return tuple(found)

    def _refuse_to_pay_again(self, found: Collection[Dropped], earlier: Iterable[Path]) -> None:
        details = {_words(dropped.sample): dropped.detail for dropped in found}
        for path in filter(self._is_unscreened, earlier):
            if used := [details[words] for words in _tasks_in(path) if words in details]:
                raise UserError(
                    f"The store has a run whose seeds include {len(used):,} of the tasks of "
                    f"{self.screen.names}, such as {task_in(used[0])}, so scores on them are too "
                    f"high: {path.parent}\nAdd pool.decontaminate=true to drop those seeds. "
                    f"{self.method} may then pay for all of its requests again, and training is "
                    "repeated.\nOr add pool.decontaminate=false to keep that run, leak included."
                )

    def _is_unscreened(self, seeds: Path) -> bool:
        """Return whether these seeds went unchecked into a step that may be this method's."""
        if seeds.with_name(SCREENED).exists():
            return False
        with suppress(OSError, LookupError, ValueError):  # An unfinished step has no manifest.
            summary = json.loads(seeds.with_name(MANIFEST).read_bytes())["summary"]
            return bool(summary["method"] == self.method)
        return True


def task_in(detail: str) -> str:
    """Return the id of the task that a decontamination filter's `detail` names."""
    return detail.partition(": ")[0]


def _words(seed: Sample) -> str:
    return " ".join(seed.task.split())


def _tasks_in(path: Path) -> Iterator[str]:
    with suppress(OSError, UserError):
        yield from map(_words, read_samples(path))
