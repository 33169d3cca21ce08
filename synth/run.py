"""`python -m synth.run`: synthesize a data set."""

from dataclasses import dataclass

from core.cli import main
from core.command import Findings
from core.sieve import DATA, DROPPED, export, tally
from core.steps import Step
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
        made, step = self.synthesize(store), self.stages()[MAIN]
        export([store.run(step).folder], self.folder)
        write_card(self.folder, step, store)
        return Findings({"simulated": self.simulated, **made}, tally(made["synthesis"]))


if __name__ == "__main__":
    main(SynthCommand)
