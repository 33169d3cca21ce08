"""`python -m synth.clean`: deduplicate and decontaminate a data set."""

from dataclasses import dataclass

from core.cli import main
from core.command import Command, Findings
from core.layouts import Data
from core.sieve import DATA, DROPPED, export, tally
from core.steps import Step
from core.store import Store
from eval.benchmarks import Benchmark, Suite
from synth.cleaning import Clean
from synth.filters import Filter


@dataclass(frozen=True, kw_only=True)
class CleanCommand(Command):
    """Deduplicate and decontaminate a data set.

    python -m synth.clean data=FILE out=DIR
    """

    name = "clean"
    writes = (DATA, DROPPED)

    data: Data
    clean: dict[str, Filter | None]
    benchmark: Benchmark | Suite

    def steps(self) -> list[Step]:
        return [Clean.of(self.data, self.clean.values(), self.benchmark.benchmarks())]

    def execute(self, store: Store) -> Findings:
        cleaned = store.run(*self.steps())
        export([cleaned.folder], self.folder)
        return Findings({"cleaning": cleaned.summary}, tally(cleaned.summary))


if __name__ == "__main__":
    main(CleanCommand)
