"""`codebreeder influence.run`: score a data set by gradient similarity to a reference set."""

from dataclasses import dataclass
from typing import Any

from core.cli import main
from core.command.base import Command
from core.command.results import CommandResult
from core.data.formats.loadable import copy_loadable
from core.data.reading.layouts import Data
from core.data.writer import DATA, DROPPED, counts_text, export
from core.errors import UserError
from core.store.steps import Source, Step
from core.store.store import Store
from core.system.files import copy_model
from influence.graph import Influence
from influence.ranking import INFLUENCE, UNSCORED
from influence.selection import Selection
from train.sft import KEPT

SCORES, REFERENCE_MODEL = f"{INFLUENCE}.jsonl", "reference_model"


@dataclass(frozen=True, kw_only=True)
class InfluenceCommand(Command):
    """Score each example by gradient similarity to a reference set, and optionally keep the best.

    codebreeder influence.run data=FILE reference=FILE influence.model=M out=DIR

    Add select.by=influence to keep the examples with the highest scores.
    """

    name = "influence"

    data: Data
    reference: Data | None = None  # examples that the data should resemble; required
    influence: Influence
    select: Selection = Selection()

    @property
    def writes(self) -> tuple[str, ...]:  # type: ignore[override]
        return (SCORES, *(DATA, DROPPED) * bool(self.select.by), *(REFERENCE_MODEL,) * self._trains)

    def inputs(self) -> list[Source | None]:
        return [self.data, self.reference, self.influence.train_on, *self.influence.adapters]

    def steps(self) -> list[Step]:
        if not self.reference:
            raise UserError("reference is not set.\nAdd reference=FILE: pairs to compare with.")
        steps: list[Step] = [self.influence.scoring(self.data, self.reference, self.seed)]
        if self.select.by:
            steps.append(self.select.step(self.data, self.influence, self.reference, self.seed))
        return steps

    def models(self) -> list[Source]:
        return [self.influence.model]

    def execute(self, store: Store) -> CommandResult:
        ranked, *selected = map(store.run, self.steps())
        copy_loadable([ranked.folder / SCORES], self.folder / SCORES, reorder=False)
        if self._trains:
            assert self.reference
            trained = self.influence.reference_model(self.reference, self.seed)
            copy_model(store.path(trained.output(KEPT)), self.folder / REFERENCE_MODEL)
        counts = ranked.summary
        results: dict[str, Any] = {INFLUENCE: counts}
        unscored = ", ".join(f"{why} ({count:,})" for why, count in counts[UNSCORED].items())
        lines = [
            f"Scored {counts['scored']:,} samples; their mean influence is {counts['mean']:.4f}. "
            f"Without a score: {unscored or 'none'}."
        ]
        for result in selected:
            export([result.folder], self.folder)
            results["selection"] = result.summary
            lines.append(counts_text(result.summary))
        return CommandResult(results, "\n".join(lines))

    @property
    def _trains(self) -> bool:
        return not self.influence.adapters


if __name__ == "__main__":
    main(InfluenceCommand)
