"""Run every arm of an experiment, and write one report that compares them.

codebreeder experiments.run +exp=genetic_instruct scale=demo
"""

import shlex
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import Any

from core.cli import main
from core.command.results import CommandResult
from core.config.overrides import key_of
from core.data.writer import DATA, DROPPED
from core.errors import BudgetSpent, UserError, suggest
from core.llm.checks import check_budgets
from core.store.outputs import Outputs
from core.store.steps import upstream
from core.store.store import Store
from core.system.console import say, warn, warn_once
from eval.steps.scoring import PROGRAMS, VERDICTS
from experiments.arms.arm import Arm
from experiments.arms.scoder.fitting import WEIGHTS
from experiments.config import ExperimentConfig
from experiments.library.benchmark import TASKS
from experiments.planning.memory import misfits_here
from experiments.reporting import records
from experiments.reporting.facts import FORMATS
from experiments.reporting.grids import cells_of
from experiments.reporting.publishing import (
    WRITTEN,
    gather_verdicts,
    publish,
    results_of,
    tables_as_text,
    verdict_as_text,
)
from experiments.reporting.study import Study
from synth.steps.bills import Bills, bills_so_far
from synth.steps.card import CARD
from synth.steps.smaller_runs import SmallerRuns
from synth.steps.upgrades import refuse_to_pay_again


@dataclass(frozen=True, kw_only=True)
class Experiment(ExperimentConfig):
    """Run an experiment: in each arm, synthesize data, fine-tune a student and score it.

    codebreeder experiments.run +exp=NAME [scale=S] [seed=N] [repeats=auto] [out=DIR] [plan=true]
    codebreeder experiments.run +exp=compare_data 'datasets=[FILE,FILE]' [match.by=training_tokens]
    codebreeder experiments.run +exp=calibration data=FILE
    """

    name = "experiment"
    default_out = "runs"
    reached_keys = ("prompts", "embedder", "audit", "arms", "all_arms")
    keys_in_folder_name = ("exp", "scale")

    @property
    def writes(self) -> tuple[str, ...]:  # type: ignore[override]
        """The files that a run may write, relative to the experiment's folder."""
        fits_weights = any(arm.bootstrap and arm.bootstrap.fits for arm in self.arms)
        tested = VERDICTS, PROGRAMS
        data = (DATA, DROPPED, CARD) * any(arm.mode != "score" for arm in self.arms)
        file_names = (*data, *tested, records.RECORD, *[WEIGHTS] * fits_weights)
        places = {records.place_of(arm, self.arms) for arm in self.arms}
        arm_files = (
            Path(place, name).as_posix() for place in sorted(places) for name in file_names
        )
        is_made = any(getattr(one, "is_synthetic", False) for one in self.arms[0].benchmarks())
        return (
            *arm_files,
            *[TASKS] * is_made,
            *self._of_other_arms,
            *records.STALE,
            records.OUTLINE,
            *tested,
            *WRITTEN,
        )

    @cached_property
    def _of_other_arms(self) -> list[str]:
        """The files that an earlier run left for arms or seeds that this one may not have."""
        names = DATA, DROPPED, CARD, VERDICTS, PROGRAMS, WEIGHTS
        patterns = [*names, *(f"{records.ARMS}/*/{name}" for name in names)]
        return [] if self.is_partial else Outputs(self.home, patterns).unchanged()

    @property
    def is_partial(self) -> bool:
        return any(key_of(word) == "only" for word in shlex.split(self.words))

    def cautions(self) -> Iterable[str]:
        yield from super().cautions()
        for name in (name for name in self.table.columns if name not in FORMATS):
            yield f"table.columns names '{name}', which is no column. {suggest(name, FORMATS)}"

    def run(self) -> dict[str, Any]:
        """Run the experiment, or only show its plan or a preview if one was asked for."""
        if self.plan:
            from experiments.planning.plan import show_plan

            return show_plan(self)
        if self.preview:
            from experiments.planning.preview import show_preview

            check_budgets(self.budget, upstream(self.steps()))
            return show_preview(self.arms, self.preview, self.opened_store())
        return super().run()

    def check_with(self, store: Store) -> None:
        refuse_to_pay_again(self)
        steps = upstream(self.steps())
        if due := [step for step in steps if step.holds_model and not store.holds(step)]:
            self.check_hardware()
            for note in () if self.launcher else misfits_here(due):
                warn_once(note)
        if not self.has_saved_sizes:
            SmallerRuns(self.arms, store).advise()

    def begin(self) -> None:
        super().begin()
        records.begin(self)
        if self.assume.cpu_gflops and not self.launcher:
            from experiments.planning.plan import say_forecast

            say_forecast(upstream(self.steps()), self.models(), self.store_to_read(), self.assume)

    def execute(self, store: Store) -> CommandResult:
        """Run the arms, with more seeds while `repeats=auto` finds the result not settled."""
        study = self._first_look(store)
        for done, wanted in pairwise(self.looks):
            if study.is_settled:
                break
            say(f"\n{done} seeds have not settled it, so the run goes on to {wanted}.")
            reached = self._add_seeds(done, wanted, store)
            publish([study := Study.of([self.folder])], self.folder)
            if reached < wanted:
                break
        gather_verdicts(study, self.folder)
        tables = {"table": cells_of(study)}
        return CommandResult(
            results_of(study), tables_as_text(study), tables, verdict_as_text(study)
        )

    def _first_look(self, store: Store) -> Study:
        """Run the arms in turn, and write the report even if some of them fail.

        A UserError in one arm does not stop the other arms.
        """
        failures, bills = [], Bills()
        try:
            for arm in self.arms_under(self.looks[0]):
                try:
                    records.record(self, arm, store)
                except UserError as error:
                    if len(self.arms) == 1:
                        raise
                    failures.append(arm.label)
                    warn(f"the arm {arm.label} failed: {error}")
                    if isinstance(error, BudgetSpent):
                        bills |= self._bills([arm], store)
                        records.write_outline(self, self.looks[0], bills=bills)
        finally:
            publish([study := Study.of([self.folder])], self.folder)
        if failures:
            gather_verdicts(study, self.folder)
            say(f"{tables_as_text(study)}\n\n{verdict_as_text(study)}")
            raise UserError(
                f"Not finished: {', '.join(failures)}. The report in {self.folder} has the other "
                "arms.\n"
                "Fix what the warnings name, and the same command resumes from here."
            )
        return study

    def _add_seeds(self, done: int, wanted: int, store: Store) -> int:
        """Run further seeds. Return how many all arms have, which is fewer if the budget ends."""
        for seeds in range(done, wanted):
            try:
                for arm in self.arms_under(seeds + 1)[-len(self.entries) :]:
                    records.record(self, arm, store)
            except BudgetSpent as error:
                say(str(error))
                bills = self._bills(self.arms_under(seeds + 1), store)
                records.write_outline(self, seeds, budget_ended=True, bills=bills)
                return seeds
        records.write_outline(self, wanted)
        return wanted

    def _bills(self, arms: Iterable[Arm], store: Store) -> Bills:
        """Return what `arms` were billed, whether or not they finished."""
        steps = upstream(step for arm in arms for step in arm.steps())
        return bills_so_far(steps, store, self.store_to_read())


if __name__ == "__main__":
    main(Experiment)
