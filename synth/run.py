"""`python -m synth.run`: synthesize a data set."""

from dataclasses import dataclass

from core.cli import main
from core.command import Findings
from core.errors import Stopped
from core.sieve import DATA, DROPPED, export, tally
from core.steps import Step, inputs_of
from core.store import Store
from synth.card import CARD, write_card
from synth.plan import MAIN, WithSynthesis


@dataclass(frozen=True, kw_only=True)
class SynthCommand(WithSynthesis):
    """Synthesize a data set. `synth.clean` deduplicates and decontaminates it.

    python -m synth.run synth=METHOD seeds=FILE synth.target=N teacher=api \\
        teacher.base_url=URL teacher.model=M out=DIR
    """

    name = "synth"
    writes = (DATA, DROPPED, CARD)
    reached_keys = ("embedder",)

    def steps(self) -> list[Step]:
        return [self.stages()[MAIN]]

    def execute(self, store: Store) -> Findings:
        step = self.stages()[MAIN]
        for earlier in inputs_of(step):
            store.run(earlier)
        try:
            made = store.run(step)
        except Stopped as stopped:
            export([store.unfinished(step)], self.folder)
            (self.folder / CARD).unlink(missing_ok=True)
            raise Stopped(f"{stopped}\nThe pairs so far are in {self.folder / DATA}.") from None
        export([made.folder], self.folder)
        write_card(self.folder, step, store)
        results = {"simulated": self.simulated, **self.summaries(store)}
        return Findings(results, tally(made.summary))


if __name__ == "__main__":
    main(SynthCommand)
