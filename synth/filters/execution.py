"""SelfCodeAlign's execution filter: keep an example only if it passes model-written tests."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import Annotated

from pydantic import Field

from core.llm.messages import Sampling
from core.schema.record import Drop, Sample
from core.schema.settings import HashedIfSet, Positive
from synth.asking import repair, write_tests
from synth.filters import BatchFilter, FilterContext, SampleFilter
from synth.parsing.responses import code_in
from synth.parsing.syntax import LANGUAGES, syntax_error
from synth.runtime.component import InLanguage
from synth.runtime.context import SynthContext
from synth.runtime.demand import Demand, Workload


@dataclass(frozen=True, kw_only=True)
class PassesTests(InLanguage, SampleFilter):
    """Has the tester write tests for each example's code, and runs them in the sandbox."""

    runs_code = True
    code_version = 3

    seconds: Positive = 10.0  # the time limit for one example's code and tests together
    tester: Sampling = Sampling(temperature=0)
    # The most attempts to repair a solution that fails.
    repairs: HashedIfSet[Annotated[int, Field(ge=0)]] = 0
    coder: HashedIfSet[Sampling] = Sampling(temperature=0.8, top_p=0.95)

    @property
    def rewrites(self) -> bool:
        return bool(self.repairs)

    @property
    def prompt_names(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("filters/tests", "verify/repair") if self.repairs else ("filters/tests",)

    def roles(self) -> dict[str, Sampling]:
        return super().roles() if self.repairs else {"tester": self.tester}

    def batch_filter(self, ctx: FilterContext) -> BatchFilter:
        return ctx.concurrently(partial(self.test, ctx))

    async def test(self, ctx: SynthContext, sample: Sample) -> Sample:
        """Return `sample` if its code passes the tester's tests, and raise `Drop` otherwise."""
        code = code_in(sample.response, ctx.language)
        error = syntax_error(code, ctx.language) if code else None
        if error or not code:
            raise Drop(sample, f"no {LANGUAGES[ctx.language].title} to test", error or "")
        tests = await write_tests(ctx, sample, code)
        latest = sample
        for repairs in count():
            run = await ctx.run_code(code, tests, seconds=self.seconds)
            if run.passed:
                return latest.scored(repairs=repairs) if self.repairs else latest
            if repairs == self.repairs:
                break
            with suppress(Drop):
                latest = await repair(
                    ctx, latest, sample.instruction, code, run.error, draw=repairs + 1
                )
                code = code_in(latest.response, ctx.language) or ""
        reasons = {"timeout": "tests time out", "syntax": "does not compile"}
        raise Drop(sample, reasons.get(run.status, "tests fail"), f"{run.error}\n\n{tests}")

    def demand(self, work: Workload) -> Iterator[Demand]:
        lengths = work.example_tokens, work.review_tokens
        yield Demand("tester", "filters/tests", work.examples, *lengths, ("repairs",))
        if self.repairs:
            yield work.repairing(self.repairs)
