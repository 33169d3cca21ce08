"""`python -m synth.run`: synthesize a data set."""

from dataclasses import dataclass, field

from core.cli import main
from core.command import Command, Findings
from core.errors import Stopped
from core.layouts import Data
from core.llm.teacher import Teacher
from core.sieve import DATA, DROPPED, export, tally
from core.steps import Source, Step
from core.store import Store
from synth.method import Method
from synth.seeds import BUILT_IN
from synth.synthesis import Synthesize


@dataclass(frozen=True, kw_only=True)
class SynthCommand(Command):
    """Synthesize a data set. `synth.clean` deduplicates and decontaminates it.

    python -m synth.run synth=METHOD seeds=FILE synth.target=N teacher=api \\
        teacher.base_url=URL teacher.model=M out=DIR
    """

    name = "synth"
    writes = (DATA, DROPPED)

    synth: Method
    teacher: Teacher
    teachers: dict[str, Teacher] = field(default_factory=dict)
    seeds: Data | None = None

    def synthesis(self) -> Synthesize:
        return Synthesize(
            method=self.synth,
            teacher=self.teacher,
            teachers=self.teachers,
            seeds=self.seeds or BUILT_IN,
            seed=self.seed,
        )

    def steps(self) -> list[Step]:
        return [self.synthesis()]

    def models(self) -> list[Source]:
        return self.synthesis().models()

    def execute(self, store: Store) -> Findings:
        step = self.synthesis()
        try:
            made = store.run(step)
        except Stopped as stopped:
            export([store.unfinished(step)], self.folder)
            raise Stopped(f"{stopped}\nThe pairs so far are in {self.folder / DATA}.") from None
        export([made.folder], self.folder)
        results = {"simulated": step.simulated, "synthesis": made.summary}
        return Findings(results, tally(made.summary))


if __name__ == "__main__":
    main(SynthCommand)
