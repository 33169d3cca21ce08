"""The step that draws a random part of the seeds, and keeps the others apart."""

from dataclasses import dataclass

from core.data.reading.layouts import Data, read_samples
from core.data.reading.survey import survey
from core.data.writer import DATA
from core.errors import UserError
from core.schema.settings import Count, Proportion
from core.store.steps import Step, Summary, Workspace
from core.system.files import json_line
from core.system.hashing import digest
from synth.parsing.languages import is_python

REST = "rest.jsonl"  # the seeds that could have been drawn and were not


@dataclass(frozen=True, kw_only=True)
class SeedPart:
    """The `pool.part` settings, which say what part of its seeds a method gets."""

    python: bool = False  # whether to draw only among the Python seeds
    size: Count | None = None  # the number to draw; None: `share` decides
    share: Proportion = 1.0

    def among(self, seeds: float) -> int:
        """Return how many are drawn from this number of eligible seeds."""
        return self.size or round(self.share * seeds)


@dataclass(frozen=True, kw_only=True)
class Draw(Step):
    """Writes a random part of `data`, and the rest. A larger part contains every smaller one."""

    name = "draw"

    data: Data
    part: SeedPart
    seed: int = 0

    def check(self) -> None:
        survey(self.data)

    def run(self, workspace: Workspace) -> Summary:
        # Ranking by the id's hash keeps most of the draw when rows are added to the file.
        ranked = sorted(
            (digest(self.seed, sample.id), number)
            for number, sample in enumerate(read_samples(self.data, numbered=False))
            if not self.part.python or is_python(sample)
        )
        if not 0 < (size := self.part.among(len(ranked))) <= len(ranked):
            raise UserError(
                f"{size:,} seeds cannot be drawn from {len(ranked):,}"
                f"{' in Python' * self.part.python}.\nGive more seeds, or change pool.part."
            )
        is_drawn = {number: rank < size for rank, (_, number) in enumerate(ranked)}
        folder = workspace.folder
        with (folder / DATA).open("wb") as drawn, (folder / REST).open("wb") as rest:
            for number, sample in enumerate(read_samples(self.data, numbered=False)):
                if number in is_drawn:
                    (drawn if is_drawn[number] else rest).write(json_line(sample.row()))
        left_out = {"not drawn": len(ranked) - size, "not Python": number + 1 - len(ranked)}
        return {"kept": size, "dropped": {reason: n for reason, n in left_out.items() if n}}
