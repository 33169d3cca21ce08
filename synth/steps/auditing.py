"""The parts of `synth.audit`: programs with known test results, a judge, and their agreement."""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import fmean
from typing import Any

from core.data.reading.layouts import read_samples
from core.data.reading.rows import read_rows
from core.data.writer import DATA
from core.errors import UserError
from core.llm.messages import Sampling
from core.schema.record import Drop, Sample
from core.store.steps import File, Step, Summary, Workspace
from core.system.files import write_jsonl
from eval.benchmarks import Benchmark
from eval.execution.verdicts import PASS
from eval.statistics import interval
from eval.steps.scoring import PROGRAMS, VERDICTS, Score
from synth.filters import BatchFilter, FilterContext, SampleFilter
from synth.parsing.responses import verdict_in
from synth.runtime.demand import Demand, Workload


@dataclass(frozen=True, kw_only=True)
class AuditCases(Step):
    """Writes one case for each distinct program: its problem, and whether it passed all tests.

    Empty programs and tasks that are marked as broken are left out.
    """

    name = "cases"

    benchmark: Benchmark
    programs: File
    verdicts: File  # the test results, one row for each row of `programs`

    @classmethod
    def of(cls, score: Score) -> "AuditCases":
        """Return the step that builds cases from the output of a scoring step."""
        programs, verdicts = score.output(PROGRAMS), score.output(VERDICTS)
        return cls(benchmark=score.benchmark, programs=programs, verdicts=verdicts)

    def run(self, workspace: Workspace) -> Summary:
        texts = zip(self.benchmark.tasks(), self.benchmark.task_texts(), strict=True)
        problems = {id_: text.problem for id_, text in texts}
        cases: dict[tuple[str, str], Sample] = {}
        for (_, program), (_, verdict) in zip(
            read_rows(self.programs), read_rows(self.verdicts), strict=True
        ):
            task_id, code, status = verdict["task_id"], program["solution"], verdict["status"]
            if code.strip() and "broken_task" not in verdict:
                case = Sample(
                    id=f"{task_id}#{verdict['sample']}",
                    instruction=problems[task_id].strip(),
                    response=code,
                    extra={"passed": status == PASS, "status": status},
                )
                cases.setdefault((task_id, code), case)
        if not cases:
            raise UserError("No sample holds a program.\nGive samples= some that do.")
        write_jsonl(workspace.folder / DATA, (case.row() for case in cases.values()))
        return {"cases": len(cases)}


@dataclass(frozen=True, kw_only=True)
class Judge(SampleFilter):
    """Records a judge's verdict on each case, and drops none. Defaults follow Genetic-Instruct."""

    prompt: str = "genetic/judge"  # the name of a prompt with the variables `task` and `code`
    judge: Sampling = Sampling()

    @property
    def prompt_names(self) -> tuple[str, ...]:  # type: ignore[override]
        return (self.prompt,)

    def batch_filter(self, ctx: FilterContext) -> BatchFilter:
        async def judged(case: Sample) -> Sample:
            task, code = case.instruction, case.response
            try:
                review = await ctx.ask("judge", self.prompt, case, task=task, code=code)
                accepted = verdict_in(review)
            except Drop as drop:
                review, accepted = drop.dropped.detail, None
            return replace(case, extra=case.extra | {"accepted": accepted, "review": review})

        return ctx.concurrently(judged)

    def demand(self, work: Workload) -> Iterator[Demand]:
        yield Demand("judge", self.prompt, work.examples, work.example_tokens, work.review_tokens)


def agreement(judged: Path) -> dict[str, Any]:
    """Return the judge's accuracy, error rates and Cohen's kappa against the test results.

    False accepts are a fraction of the failing programs, and false rejects of the passing ones. A
    response without a verdict counts as a no, because a method would drop that example.
    """
    verdicts = [(case.extra["passed"], case.extra["accepted"]) for case in read_samples(judged)]
    pairs = [(passed, bool(accepted)) for passed, accepted in verdicts]
    counts, total = Counter(pairs), len(pairs)
    passing, accepted = (fmean(column) for column in zip(*pairs, strict=True))
    by_chance = passing * accepted + (1 - passing) * (1 - accepted)
    observed = (counts[True, True] + counts[False, False]) / total
    return {
        "cases": total,
        "passing": passing,
        "no_verdict": sum(verdict is None for _, verdict in verdicts),
        "accuracy": _rate_of([passed == verdict for passed, verdict in pairs]),
        "false_accepts": _rate_of([verdict for passed, verdict in pairs if not passed]),
        "false_rejects": _rate_of([not verdict for passed, verdict in pairs if passed]),
        "kappa": (observed - by_chance) / (1 - by_chance) if 0 < passing < 1 else None,
    }


def agreement_table(found: Mapping[str, Any]) -> str:
    """Format the result of `agreement` for the console."""
    lines = [f"{found['passing']:.1%} of {found['cases']:,} programs pass their tests."]
    for key in ("accuracy", "false_accepts", "false_rejects"):
        text, rate = "no such programs", found[key]
        if rate["of"]:
            low, high = (100 * end for end in rate["interval"])
            text = "{rate:.1%} [{:.1f}, {:.1f}], {count:,} of {of:,}".format(low, high, **rate)
        lines.append(f"{key.replace('_', ' ').capitalize()}: {text}")
    kappa = (
        "needs both passing and failing programs"
        if found["kappa"] is None
        else f"{found['kappa']:.2f}"
    )
    return "\n".join(
        [*lines, f"Cohen's kappa: {kappa}", f"Without a verdict: {found['no_verdict']:,}"]
    )


def _rate_of(flags: list[bool]) -> dict[str, Any]:
    """Return how many flags are true and, if there are any flags, the rate with its interval."""
    estimate = {"rate": fmean(flags), "interval": interval([*map(float, flags)])} if flags else {}
    return {"count": sum(flags), "of": len(flags), **estimate}
