"""`codebreeder eval.run`: score a model, or a file of its samples, on a benchmark."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from core.cli import main
from core.command.base import Command
from core.command.results import CommandResult
from core.config.upgrades import as_other_release_ran_it, paying_again
from core.data.formats.loadable import write_rows
from core.data.reading.layouts import Data
from core.llm.teacher import LocalTeacher, Teacher
from core.schema.settings import shallow_identity
from core.store.steps import Source, Step, upstream
from core.store.store import Store
from core.system.files import concatenate
from eval.benchmarks import Benchmark, Suite
from eval.evaluation import Evaluation, score_table
from eval.steps.scoring import VERDICTS, Score

SAMPLES = "samples.jsonl"


@dataclass(frozen=True, kw_only=True)
class EvalCommand(Command):
    """Score a model, or a file of its samples, on a benchmark.

    codebreeder eval.run benchmark=NAME (samples=FILE | model=M) out=DIR
    """

    name = "eval"
    reached_keys = ("model", "student")

    benchmark: Benchmark | Suite
    engine: Teacher  # the model to score, and the backend that runs it
    samples: Data | None = None  # a sample file to score instead of generating
    eval: Evaluation = Evaluation()

    @property
    def writes(self) -> tuple[str, ...]:  # type: ignore[override]
        return (VERDICTS,) if self.samples else (VERDICTS, SAMPLES)

    def inputs(self) -> list[Source | None]:
        return [self.samples]

    def cautions(self) -> Iterable[str]:
        return self.benchmark.left_out().values()

    def check_with(self, store: Store) -> None:
        """Stop if another release had this hosted model solve other tasks of these benchmarks."""
        earlier = None if self.samples or self.models() else as_other_release_ran_it(self)
        if isinstance(earlier, EvalCommand) and earlier._subject() == self._subject():
            step, before = (upstream(command.steps())[0] for command in (self, earlier))
            if shallow_identity(step) != shallow_identity(before) and not store.holds(step):
                raise paying_again(earlier, step)

    def _subject(self) -> Any:
        return shallow_identity(self.engine), [one.name for one in self.benchmark.benchmarks()]

    def steps(self) -> list[Step]:
        return self.eval.steps(self._scores())

    def models(self) -> list[Source]:
        local = isinstance(self.engine, LocalTeacher) and not self.samples
        return [self.engine.model] if local else []  # type: ignore[attr-defined]

    def execute(self, store: Store) -> CommandResult:
        steps = self._scores()
        scores, verdicts = self.eval.outcome(steps, store)
        write_rows(self.folder / VERDICTS, verdicts)
        if not self.samples:
            concatenate([store.path(step.samples) for step in steps], self.folder / SAMPLES)
        # Only a model that ran here has a precision.
        results = {"scores": scores, **({} if self.models() else {"hardware": None})}
        return CommandResult(results, score_table(scores))

    def _scores(self) -> list[Score]:
        if self.samples:
            return [self.eval.of_file(self.samples, self.benchmark)]
        return self.eval.of_model(self.engine, self.benchmark.benchmarks(), self.seed)


if __name__ == "__main__":
    main(EvalCommand)
