"""The command that writes a data set for other trainers and the hub.

codebreeder synth.export data=FILE format=messages|sharegpt|alpaca|prompt_completion out=DIR
"""

from dataclasses import dataclass

from core.cli import main
from core.command.publishing import Publishing
from core.command.results import CommandResult
from core.data.formats.loadable import copy_loadable
from core.data.provenance import CARD, provenance_of
from core.data.reading.layouts import Data
from core.data.writer import DATA, DROPPED, PARQUET, counts_text
from core.errors import UserError
from core.models.cards import README
from core.store.steps import Source, Step
from core.store.store import Store
from core.system.files import concatenate, write_text
from synth.steps.exporting import Export, ExportFile, dataset_card, notes_of


@dataclass(frozen=True, kw_only=True)
class ExportCommand(Publishing):
    """Write a data set in another trainer's format, with a data set card for the hub.

    codebreeder synth.export data=FILE format=messages|sharegpt|alpaca|prompt_completion out=DIR \\
        [export.type=parquet] [push.to=ORG/NAME]
    """

    name = "export"
    # It writes no card.md, but removes one that an earlier run left, which describes other data.
    writes = (DATA, PARQUET, DROPPED, README, CARD)
    repository_type = "dataset"
    replaces = (DATA, PARQUET)

    data: Data
    format: str = "messages"
    export: ExportFile = ExportFile()

    @property
    def step(self) -> Export:
        withholds = bool(self.push.to) and self.export.columns is None
        return Export(data=self.data, format=self.format, file=self.export, withholds=withholds)

    def inputs(self) -> list[Source | None]:
        return [self.data]

    def steps(self) -> list[Step]:
        return [self.step]

    def execute(self, store: Store) -> CommandResult:
        exported, origin = store.run(self.step), provenance_of(self.data)
        summary, data = exported.summary, self.folder / self.export.name
        for name in self.writes:
            (self.folder / name).unlink(missing_ok=True)
        copy_loadable([exported.folder / DROPPED], self.folder / DROPPED)
        if not summary["kept"]:
            raise UserError(
                f"Nothing is left. {counts_text(summary)}\n"
                f"{self.folder / DROPPED} says why for each row. "
                "Check the fields that were taken, or choose another format."
            )
        concatenate([exported.folder / data.name], data)
        write_text(self.folder / README, dataset_card(self.step, summary, origin))
        results = {"simulated": origin.simulated, "export": summary}
        headline = "\n".join([counts_text(summary), *notes_of(summary)])
        if withheld := summary.get("withheld"):
            headline += (
                f"\nLeft out, since they may be private: {', '.join(withheld)}. "
                "To push any of them, list all the columns to keep in export.columns."
            )
        return self.pushed(CommandResult(results, headline), [data, self.folder / README])


if __name__ == "__main__":
    main(ExportCommand)
