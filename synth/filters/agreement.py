"""Selection by agreement: keep the solution that other solutions and tests support, or none.

The two forms are from CodeT (Chen et al., arXiv 2207.10397) and rStar-Coder (Liu et al., arXiv
2505.21297). See docs/verified-data.md. For each task:

1. The coder writes several solutions with one interface. The example's own response is the first.
2. The tester writes assertions, or only inputs. It sees the interface, but no solution.
3. Every solution runs on every case, and the solutions are grouped by their results.
4. One of the best group is kept if its confidence is high enough. If not, it may be repaired.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any, Literal, Self

from pydantic import Field

from core.data.evidence import Evidence
from core.data.reading.layouts import read_samples
from core.data.reading.rows import is_on_hub
from core.errors import UserError
from core.llm.messages import Sampling
from core.schema.record import Drop, Sample
from core.schema.settings import Count, Positive, Proportion
from core.store.steps import Source
from core.system.streams import merge_ordered
from synth.asking import repair
from synth.filters import BatchFilter, FilterContext, SampleFilter
from synth.filters.consensus import Group, Trial, code_of
from synth.parsing.assertions import as_case, assertions_in, calls_in
from synth.parsing.interfaces import interface_of, names_in, with_interface
from synth.parsing.responses import fenced
from synth.runtime.component import InLanguage
from synth.runtime.context import SynthContext
from synth.runtime.demand import Demand, Workload

_CASES_PER_RESPONSE = 5  # as in CodeT; a model's later assertions tend to repeat its first
# A solution that passes all of the tester's assertions needs no other to agree, if there are at
# least this many.
_ENOUGH_ASSERTIONS = 3
_USUAL_CONFIDENCE = 0.6  # rStar-Coder's fraction of solutions that must agree


@dataclass(frozen=True, kw_only=True)
class Agreement(InLanguage, SampleFilter):
    """Replaces each response by the best-supported of several, and keeps the evidence with it."""

    prompt_names = ("answer", "verify/assertions", "verify/inputs", "verify/repair")
    runs_code = True
    code_version = 3

    by: Literal["assertions", "outputs"] = "assertions"
    solutions: Count = 8  # for each task, counting its own response
    test_samples: Count = 4  # the tester's responses for each task
    # None: `_USUAL_CONFIDENCE`, but 0 for a row that brings both its candidates and its tests.
    min_confidence: Proportion | None = None
    repairs: Annotated[int, Field(ge=0)] = 0  # the most attempts to repair a task's best solution
    seconds: Positive = 0.5  # the CPU time limit for one solution on one case
    # A role that is None is not asked. The rows must then bring `candidates`, or `tests`.
    coder: Sampling | None = Sampling(temperature=0.8, top_p=0.95)
    tester: Sampling | None = Sampling(temperature=0.8, top_p=0.95, max_tokens=512)

    @property
    def rewrites(self) -> bool:
        return True

    def check_settings(self) -> None:
        if self.chosen_language() not in (None, "python"):
            raise UserError("clean.agreement runs only Python.\nUse clean.execution instead.")
        if self.repairs and not self.coder:
            raise UserError("Repairs need the coder.\nRemove clean.agreement.coder=null.")
        super().check_settings()

    def for_data(self, data: Source) -> Self:
        """Leave out a role if every row of the file brings what that role would write."""
        if not isinstance(data, str) or is_on_hub(data):
            return self
        brought = {"candidates", "tests"}
        with suppress(UserError):  # The step's check reports an unreadable file.
            for sample in read_samples(data):
                if not (brought := {name for name in brought if sample.extra.get(name)}):
                    break
        coder = None if "candidates" in brought and not self.repairs else self.coder
        return replace(self, coder=coder, tester=None if "tests" in brought else self.tester)

    def batch_filter(self, ctx: FilterContext) -> BatchFilter:
        return ctx.concurrently(partial(self.verify, ctx))

    async def verify(self, ctx: SynthContext, sample: Sample) -> Sample:
        """Return `sample` with its best solution and the evidence, or raise `Drop`."""
        if sum(turn["role"] == "assistant" for turn in sample.messages) > 1:
            raise Drop(sample, "agreement: several turns")
        given = Evidence.of(sample)
        own = [sample] * bool(sample.response.strip() and sample.response not in given.candidates)
        candidates = own + [sample.with_response(text) for text in given.candidates]
        task = sample.instruction
        if not (candidates or given.interface) and given.tests:
            task += f"\n\nIt must pass this test:\n{fenced(given.tests[0], 'python')}"
        candidates = candidates or [
            await self.solve(ctx, sample, with_interface(task, given.interface), 0)
        ]
        interface = given.interface or _interface(candidates, given.tests)
        if not (interface or given.tests):
            raise Drop(sample, "agreement: no function to test")

        task = with_interface(task, interface)
        trial = await self.prepare(ctx, sample, interface, given.tests)
        if self.coder and not given.candidates:
            solving = (self.solve(ctx, sample, task, n) for n in range(1, self.solutions))
            candidates += [candidate async for candidate in merge_ordered(solving)]
        await trial.enter(candidates)

        least = self.min_confidence
        if least is None:
            least = 0 if given.candidates and given.tests else _USUAL_CONFIDENCE
        repairs, broken = 0, trial.representative(trial.groups()[0])
        while not (best := _accepted(trial, least, are_given=bool(given.tests))):
            if repairs == self.repairs or not (error := await trial.error_of(broken)):
                raise Drop(sample, "no agreement", f"confidence {trial.groups()[0].confidence:.2f}")
            repairs += 1
            with suppress(Drop):
                broken = await repair(ctx, broken, task, code_of(broken), error, draw=repairs)
                await trial.enter([broken])
        kept = trial.evidence(best, interface).onto(trial.representative(best))
        rates = {"confidence": best.confidence, "pass_rate": trial.pass_rate(best)}
        return kept.scored(**{k: round(v, 4) for k, v in rates.items()}, repairs=repairs)

    async def solve(self, ctx: SynthContext, sample: Sample, task: str, draw: int) -> Sample:
        """Ask for one more solution. An unusable response counts as a solution that fails."""
        with suppress(Drop):
            if self.coder:
                return await ctx.respond(
                    "coder", "answer", sample.with_response(""), draw, task=task
                )
        return sample.with_response("")

    async def prepare(
        self, ctx: SynthContext, sample: Sample, interface: str, given: Sequence[str]
    ) -> Trial:
        """Return a trial on the `given` assertions, or else on the cases that the tester writes."""
        if given:
            cases = Counter(filter(None, (as_case(test, names_in(interface)) for test in given)))
            if not cases:
                raise Drop(sample, "agreement: no test that can fail")
            return Trial(ctx, cases, False, self.seconds)
        by_outputs = self.by == "outputs"
        prompt, parse = ("inputs", calls_in) if by_outputs else ("assertions", assertions_in)

        async def write(draw: int) -> list[str]:
            values: dict[str, Any] = {"task": sample.instruction, "interface": interface}
            try:
                reply = await ctx.ask("tester", f"verify/{prompt}", sample, draw, **values)
            except Drop as drop:  # The complete lines of a response that was cut off still count.
                reply = drop.dropped.detail.rpartition("\n")[0]
            return parse(reply, names_in(interface))[:_CASES_PER_RESPONSE]

        writing = map(write, range(self.test_samples if self.tester else 0))
        if cases := Counter([case async for some in merge_ordered(writing) for case in some]):
            return Trial(ctx, cases, by_outputs, self.seconds)
        raise Drop(sample, "tester: no tests")

    def demand(self, work: Workload) -> Iterator[Demand]:
        task, same = work.task_tokens, ("repairs", "min_confidence")
        if self.coder:
            asked = work.examples * (self.solutions - 1)
            yield Demand("coder", "answer", asked, task, work.answer_tokens, (*same, "by"))
        if self.tester:
            prompt = "verify/inputs" if self.by == "outputs" else "verify/assertions"
            asked = work.examples * self.test_samples
            yield Demand("tester", prompt, asked, task, work.review_tokens, same)
        if self.repairs:
            yield work.repairing(self.repairs)


def _interface(candidates: Sequence[Sample], tests: Sequence[str]) -> str:
    """Return the interface of the first solution that has one, or better one that `tests` name."""
    interfaces = [*filter(None, (interface_of(code_of(candidate)) for candidate in candidates))]
    words = set(re.findall(r"\w+", "\n".join(tests)))
    if tests and "candidate" not in words:  # HumanEval's tests name no function.
        interfaces = [interface for interface in interfaces if names_in(interface) & words]
    return next(iter(interfaces), "")


def _accepted(trial: Trial, least: float, *, are_given: bool) -> Group | None:
    """Return the best group that has the confidence `least`, or that passes enough assertions.

    If the tests `are_given` with the row, passing them all counts for more than any majority.
    """
    groups = [group for group in trial.groups() if group.confidence]
    flawless = [group for group in groups if None not in group.results and not trial.by_outputs]
    confident = [group for group in groups if group.confidence >= least]
    if are_given:
        return next(iter(flawless + confident), None)
    return next(iter(confident + flawless * (len(trial.cases) >= _ENOUGH_ASSERTIONS)), None)
