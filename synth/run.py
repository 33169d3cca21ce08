"""The command that synthesizes a data set with one method.

codebreeder synth.run synth=METHOD seeds=FILE synth.target=N out=DIR
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

from pydantic import NonNegativeInt

from core.cli import main
from core.command.base import Command
from core.command.results import CommandResult
from core.command.saved import SavedRun
from core.data.writer import DATA, DROPPED, counts_text, export
from core.errors import UserError
from core.schema.settings import Count
from core.store.sharding import ArrayTask, Wave
from core.store.steps import SEEDS, Step
from core.store.store import Store
from core.system.downloads import into_named_folders
from eval.benchmarks import Benchmark
from synth.reporting.data_page import page_in, remove_page, write_page
from synth.steps.card import CARD, write_card
from synth.steps.graph import MAIN, WithSynthesis
from synth.steps.smaller_runs import SmallerRuns
from synth.steps.stored_seeds import with_stored_seeds
from synth.steps.upgrades import refuse_to_pay_again


@dataclass(frozen=True, kw_only=True)
class Shard:
    """Selects one task of a SLURM array that the user submits. See slurm/synthesize.sbatch."""

    number: NonNegativeInt | None = None  # counted from 0. None: run the complete synthesis.
    of: Count = 1  # the number of tasks in the array
    wave: Count = 1  # which of the method's waves to work on, counted from 1

    def array_task(self, waves: Sequence[Wave]) -> ArrayTask:
        """Return the array task for this shard. Raises `UserError` if there is no such shard."""
        assert self.number is not None
        if self.wave > len(waves) or self.number >= self.of:
            raise UserError(
                f"There is no shard {self.number} of {self.of} in wave {self.wave}.\n"
                f"Shards count from 0, and waves from 1; this method has {len(waves)}."
            )
        current, *later = (wave.name for wave in waves[self.wave - 1 :])
        return ArrayTask(current, self.number, self.of, tuple(later))


@dataclass(frozen=True, kw_only=True)
class SynthCommand(WithSynthesis, Command):
    """Synthesize a data set. `synth.clean` deduplicates and decontaminates it.

    codebreeder synth.run synth=METHOD seeds=FILE synth.target=N teacher=api \\
        teacher.base_url=URL teacher.model=M out=DIR

    To grow that data set, raise `synth.target` and add 'synth.grow_from=[N]'.
    """

    name = "synth"
    reached_keys = ("embedder", "prompts")

    shard: Shard = Shard()

    @property
    def writes(self) -> tuple[str, ...]:  # type: ignore[override]
        return DATA, DROPPED, CARD, *page_in(self.folder)

    def decontamination_targets(self) -> tuple[Benchmark, ...]:
        """Return the benchmarks that can be had. Nothing is scored, so the run needs none."""
        return tuple(one for one in self.benchmark.benchmarks() if not one.why_unavailable())

    def cautions(self) -> Iterator[str]:
        if self.pool.decontaminate:
            members = getattr(self.benchmark, "members", {"": self.benchmark}).values()
            if missing := [one.name for one in members if one.why_unavailable()]:
                yield (
                    f"the seeds are not checked against {' and '.join(missing)}, for lack of the "
                    "data. To check them, put it in the folder that BREEDER_BENCHMARKS names."
                )

    def run(self) -> dict[str, Any]:
        if self.fetch and self.screen:
            with into_named_folders():
                for benchmark in self.screen.benchmarks:
                    benchmark.check()
        if self.shard.number is None:
            return super().run()
        step = self.stages()[MAIN]
        self.checked_store().run_array_task(step, self.shard.array_task(step.waves()))
        return {}

    def with_stored_seeds(self, saved: SavedRun) -> Self:
        command, (own,) = with_stored_seeds(self, {MAIN: self}, saved)
        return replace(command, pool=own.pool)

    def check_with(self, store: Store) -> None:
        refuse_to_pay_again(self)
        if not self.has_saved_sizes:
            SmallerRuns([self], store).advise()

    def steps(self) -> list[Step]:
        return [self.stages()[MAIN]]

    def execute(self, store: Store) -> CommandResult:
        remove_page(self.folder)
        summaries, step = self.synthesize(store, self.folder), self.stages()[MAIN]
        export([*self.dropped_seeds(store), store.run(step).folder], self.folder)
        write_card(self.folder, step, store)
        results = {"simulated": self.simulated, **summaries}
        write_page(self, store, results, [store.run(step).folder / SEEDS])
        return CommandResult(results, counts_text(summaries["synthesis"]))


if __name__ == "__main__":
    main(SynthCommand)
