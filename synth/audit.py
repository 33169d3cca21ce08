"""The command that measures how often an LLM judge agrees with a benchmark's tests.

codebreeder synth.audit benchmark=NAME samples=FILE out=DIR
"""

from dataclasses import dataclass

from core.cli import main
from core.command.base import Command
from core.command.results import CommandResult
from core.data.reading.layouts import Data
from core.data.writer import DATA
from core.errors import UserError
from core.store.steps import Source, Step
from core.store.store import Store
from core.system.files import concatenate
from eval.evaluation import Evaluation
from synth.steps.auditing import AuditCases, Judge, agreement, agreement_table
from synth.steps.graph import WithTeachers
from synth.steps.upgrades import refuse_to_pay_again

AUDIT = "audit.jsonl"


@dataclass(frozen=True, kw_only=True)
class AuditCommand(WithTeachers, Command):
    """Run a benchmark's tests on some samples, ask a judge about each, and compare the two.

    codebreeder synth.audit benchmark=NAME samples=FILE teacher=api teacher.base_url=URL \\
        teacher.model=M out=DIR
    """

    name = "audit"
    writes = (AUDIT,)
    reached_keys = ("prompts",)

    samples: Data | None = None  # the programs to judge, each written for a task of the benchmark
    audit: Judge = Judge()
    eval: Evaluation = Evaluation()

    def inputs(self) -> list[Source | None]:
        return [self.samples]

    def check_with(self, store: Store) -> None:
        refuse_to_pay_again(self)

    def steps(self) -> list[Step]:
        if not self.samples:
            raise UserError(
                "samples is not set.\nAdd samples=FILE: programs for a benchmark's tasks."
            )
        score = self.eval.of_file(self.samples, self.benchmark)
        return [self.cleaning(AuditCases.of(score).output(DATA), {"judge": self.audit})]

    def execute(self, store: Store) -> CommandResult:
        judged = store.run(*self.steps())
        concatenate([judged.folder / DATA], self.folder / AUDIT)
        stats = agreement(judged.folder / DATA)
        results = {"simulated": self.simulated, "audit": stats, "usage": judged.summary["usage"]}
        return CommandResult(results, agreement_table(stats))


if __name__ == "__main__":
    main(AuditCommand)
