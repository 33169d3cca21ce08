"""The step that passes pairs through filters, in order."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Annotated

from core.layouts import Data, read_samples
from core.record import Dropped, Sample
from core.settings import IdentifiedBy
from core.sieve import Sieve
from core.steps import Job, Step, Summary
from eval.benchmarks import Benchmark
from synth.filters import Context, Filter


@dataclass(frozen=True, kw_only=True)
class Clean(Step):
    name = "clean"

    data: Data
    filters: tuple[Filter, ...]
    # A benchmark is matched whole, however little of it is scored and in whatever way.
    benchmarks: Annotated[
        tuple[Benchmark, ...], IdentifiedBy(lambda all_: [one.fingerprint() for one in all_])
    ] = ()

    @classmethod
    def of(
        cls, data: Data, filters: Iterable[Filter | None], benchmarks: Iterable[Benchmark]
    ) -> "Clean":
        """Leaves out filters that are switched off, and benchmarks that no filter reads."""
        active = tuple(filter(None, filters))
        needed = any(one.reads_benchmarks for one in active)
        return cls(data=data, filters=active, benchmarks=tuple(benchmarks) if needed else ())

    def check(self) -> None:
        for benchmark in self.benchmarks:
            benchmark.check()

    def run(self, job: Job) -> Summary:
        with Sieve(job.folder) as sieve:

            def kept(outcomes: Iterable[Sample | Dropped]) -> Iterator[Sample]:
                for outcome in outcomes:
                    if isinstance(outcome, Sample):
                        yield outcome
                    else:
                        sieve.add(outcome)

            samples = kept(
                sample if sample.instruction.strip() else Dropped(sample, "no instruction")
                for sample in read_samples(self.data)
            )
            for one in self.filters:
                samples = kept(one.sift(samples, Context(self.benchmarks)))
            for sample in samples:
                sieve.add(sample)
        return sieve.counts()
