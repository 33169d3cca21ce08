"""The command that deduplicates and decontaminates a data set, and selects examples from it.

codebreeder synth.clean data=FILE out=DIR
"""

from dataclasses import dataclass

from core.cli import main
from core.command.base import Command
from core.command.results import CommandResult
from core.data.reading.layouts import Data
from core.data.writer import DATA, DROPPED, UNANSWERED, counts_text, export
from core.errors import UserError
from core.store.steps import Source, Step
from core.store.store import Store
from synth.reporting.data_page import page_in, remove_page, write_page
from synth.steps.card import CARD, write_card
from synth.steps.graph import Filters, WithTeachers
from synth.steps.upgrades import refuse_to_pay_again


@dataclass(frozen=True, kw_only=True)
class CleanCommand(WithTeachers, Command):
    """Deduplicate, decontaminate and select from a data set.

    codebreeder synth.clean data=FILE out=DIR [clean.FILTER.enabled=true]
    """

    name = "clean"
    reached_keys = ("embedder", "synth", "prompts")

    data: Data
    clean: Filters  # by name, in the order in which they run

    @property
    def writes(self) -> tuple[str, ...]:  # type: ignore[override]
        return DATA, DROPPED, CARD, *page_in(self.folder)

    def inputs(self) -> list[Source | None]:
        return [self.data]

    def check(self) -> None:
        """Refuse to pass data as decontaminated while one of the benchmarks is missing."""
        super().check()
        if self.cleaning(self.data, self.clean).benchmarks:
            for reason in self.benchmark.left_out().values():
                raise UserError(
                    f"{reason}\nOr choose what to decontaminate against, such as benchmark=basics."
                )

    def check_with(self, store: Store) -> None:
        refuse_to_pay_again(self)

    def steps(self) -> list[Step]:
        return [self.cleaning(self.data, self.clean)]

    def execute(self, store: Store) -> CommandResult:
        remove_page(self.folder)
        step = self.cleaning(self.data, self.clean)
        cleaned = store.run(step)
        export([cleaned.folder], self.folder)
        results = {"simulated": self.simulated, "cleaning": cleaned.summary}
        write_page(self, store, results)
        if not cleaned.summary["kept"]:
            (self.folder / CARD).unlink(missing_ok=True)
            raise UserError(
                f"Nothing is left. {counts_text(cleaned.summary)}\n"
                f"{self.folder / DROPPED} says why for each row. "
                "Check the fields that were taken, and the filters."
            )
        write_card(self.folder, step, store)
        headline = counts_text(cleaned.summary)
        if cleaned.summary.get(UNANSWERED) == cleaned.summary["kept"]:
            headline += (
                "\nThey can be seeds, but not training data. "
                "If a field holds their responses, name it with read.response=FIELD."
            )
        return CommandResult(results, headline)


if __name__ == "__main__":
    main(CleanCommand)
