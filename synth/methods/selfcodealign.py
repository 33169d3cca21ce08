"""SelfCodeAlign: from a function to its concepts, to a task, to an answer that passes its tests.

The method is from Wei et al., arXiv 2410.24198. See docs/methods.md. For each seed function:

1. The instructor lists the concepts that the function uses.
2. From those concepts, a random difficulty and a random kind of task, it writes a task.
3. The coder answers the task several times, and the tester writes tests for each answer.
4. An answer that passes its own tests is kept.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from core.data.disk import DiskList
from core.data.evidence import Evidence
from core.llm.messages import Sampling
from core.schema.record import Drop, Sample
from core.schema.settings import Count, Positive
from core.store.sharding import Wave
from synth.asking import (
    answer,
    naming_language,
    shuffled_epochs,
    valid_code,
    write_task,
    write_tests,
)
from synth.method import Method
from synth.parsing.assertions import assertions_in
from synth.parsing.interfaces import interface_of, names_in
from synth.runtime.context import Outcomes, SynthContext
from synth.runtime.demand import Demand, Workload
from synth.runtime.waves import collection_waves

_DIFFICULTIES = ("easy", "medium", "hard")
_KINDS = ("function", "class", "program")
_MOST_CONCEPTS = 6
_BULLET = re.compile(r"^\s*(?:[-*]|\d+[.)])\s*")


@dataclass(frozen=True, kw_only=True)
class SelfCodeAlign(Method):
    """Writes a task from each snippet's concepts, and keeps an answer that passes its tests."""

    name = "selfcodealign"
    seed_type = "snippets"
    prompt_names = ("selfcodealign/concepts", "selfcodealign/task", "answer", "filters/tests")
    runs_code = repeats_smaller_runs = continues_earlier = True

    answers: Count = 10  # the most answers that are tried for one task
    seconds: Positive = 10.0  # the CPU time limit for one answer and its tests
    instructor: Sampling = Sampling(temperature=0.7)
    coder: Sampling = Sampling(temperature=0.7)
    tester: Sampling = Sampling(temperature=0.7)

    def waves(self) -> list[Wave]:
        return collection_waves("pairs", top_up=bool(self.target))

    def generate(self, seeds: DiskList, ctx: SynthContext) -> Outcomes:
        children = (
            replace(ctx.child("concepts", [seed], epoch), snippet=seed.snippet)
            for seed, epoch in shuffled_epochs(seeds, ctx, endless=self.target is not None)
        )
        attempts = (self.make(child, ctx) for child in children if not ctx.earlier.has_tried(child))
        return ctx.collect_until(attempts, self.target, ctx.earlier.seen(), "pairs")

    async def make(self, child: Sample, ctx: SynthContext) -> Sample:
        """Write a task from the concepts of the child's snippet, and find a verified answer."""
        listed = await ctx.ask("instructor", "selfcodealign/concepts", child, snippet=child.snippet)
        if not (concepts := concepts_in(listed)):
            raise Drop(child, "instructor: no concepts", listed)
        rng = ctx.rng(child.id)
        difficulty, kind = rng.choice(_DIFFICULTIES), rng.choice(_KINDS)
        child = await write_task(
            ctx, "selfcodealign/task", child, concepts=concepts, difficulty=difficulty, kind=kind
        )
        return await self.first_passing(naming_language(ctx, child), ctx)

    async def first_passing(self, task: Sample, ctx: SynthContext) -> Sample:
        """Return the first answer that passes its own tests.

        The paper samples all answers, and takes a random one of those that pass. The first that
        passes is just as random, and costs less.
        """
        failed, why = list[tuple[str, str]](), ""
        for draw in range(self.answers):
            try:
                example = await answer(ctx, task, draw)
                code = valid_code(ctx, example, "coder")
                tests = await write_tests(ctx, example, code, draw)
            except Drop as drop:
                why = drop.dropped.reason
                continue
            if (run := await ctx.run_code(code, tests, seconds=self.seconds)).passed:
                example = example.scored(attempts=draw + 1)
                return await self.with_evidence(example, code, tests, failed, ctx)
            failed.append((example.response, code))
            why = run.error
        raise Drop(task, "no answer passes its tests", why)

    async def with_evidence(
        self,
        example: Sample,
        code: str,
        tests: str,
        failed: list[tuple[str, str]],
        ctx: SynthContext,
    ) -> Sample:
        """Keep the tests with a Python example, and how the failed answers fare on them."""
        interface = interface_of(code) if ctx.language == "python" else ""
        cases = assertions_in(tests, names := names_in(interface))
        results = await ctx.runner.run_cases(code, cases, self.seconds) if cases else []
        if not (
            cases := [case for case, result in zip(cases, results, strict=True) if result == ""]
        ):
            return example
        scores = {example.response: 1.0}
        for response, other in failed:
            if names_in(interface_of(other)) == names:  # Another name alone would fail every test.
                results = await ctx.runner.run_cases(other, cases, self.seconds)
                scores.setdefault(response, round(results.count("") / len(cases), 4))
        return Evidence(tuple(cases), interface, tuple(scores), tuple(scores.values())).onto(
            example
        )

    def demand(self, work: Workload) -> Iterator[Demand]:
        solved = 1 - 0.5**self.answers  # Each answer is taken to pass with a probability of 1/2.
        tasks = work.examples / solved / work.new
        asked, answers = tasks / work.usable, tasks * (solved / 0.5)
        yield Demand("instructor", "selfcodealign/concepts", asked, work.snippet_tokens, 20)
        yield Demand("instructor", "selfcodealign/task", asked, 30, work.task_tokens)
        yield work.answering()._replace(requests=answers)
        yield Demand("tester", "filters/tests", answers, work.example_tokens, work.review_tokens)


def concepts_in(reply: str) -> list[str]:
    """Return the concepts that a response lists, with commas or one to a line."""
    plain = reply.replace("**", "")
    text = re.sub(r"^.*?concepts[^:\n]*:", "", plain, count=1, flags=re.I | re.S).strip()
    items = text.split("\n") if _BULLET.match(text) else text.partition("\n")[0].split(",")
    concepts = (_BULLET.sub("", item).partition(":")[0].strip(". \t") for item in items)
    return [*dict.fromkeys(c for c in concepts if 0 < len(c.split()) <= 8)][:_MOST_CONCEPTS]
