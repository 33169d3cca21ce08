"""Teaching a library from code that runs: programs come first, and tasks are written for them.

1. Each name of the library gets programs from its doctests, README and tests, from the teacher, or
   from guessed arguments. Only those that run count, and running them gives the assertions.
2. The teacher names and describes a program in several ways, with fresh arguments each time.
3. Two programs are composed where the first one's result fits the second, and their descriptions
   are joined. That costs no request.
4. Plain tasks without the library are mixed in, so that the student keeps what it knew.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations, count, cycle, islice
from math import ceil
from typing import Annotated, NamedTuple

from pydantic import Field

from core.data.disk import DiskList
from core.data.reading.layouts import read_samples
from core.errors import UserError
from core.llm.messages import Sampling
from core.schema.record import Drop, Dropped, Sample
from core.schema.settings import Count, Proportion
from core.system.hashing import rng
from synth.asking import answer, surplus, valid_code
from synth.library.api import Name
from synth.library.finding import programs_for
from synth.library.programs import Case, Program, unused
from synth.library.running import Evaluate, cases_of
from synth.library.usage import script_of
from synth.library.values import shape_of
from synth.library.variation import renamed, variation_of
from synth.library.wording import Description, descriptions_in, exchange, joined, stating, task_text
from synth.method import Method
from synth.parsing.responses import code_in
from synth.runtime.context import Outcomes, SynthContext
from synth.runtime.demand import Demand, Workload
from synth.runtime.seen import Deduplicator
from synth.runtime.waves import Attempt
from synth.seeds import SHORT

ONE_CALL, SEVERAL_CALLS, GENERAL = "one call", "several calls", "general"
_SECONDS = 1.0  # for one call of a program
_DESCRIPTIONS = 4  # that one request asks for
# The examples that are made of one description, and of one answer to a plain task. They differ in
# their wording, form and assertion.
_USES, _PLAIN_USES = 2, 3


class Example(NamedTuple):
    """A program that has run, with its description."""

    program: Program
    cases: list[Case]
    description: Description


@dataclass(frozen=True, kw_only=True)
class CodeFirst(Method):
    """Makes examples that call the library of `library.name`."""

    name = "code_first"
    seed_type = "snippets"
    prompt_names = ("library/describe", "library/ask", "library/program", "answer")
    runs_code = knows_library = True
    can_keep_reasoning = False
    shortage = "Too few programs ran.\nRead dropped.jsonl, or lower the target."

    per_name: Count = 64  # examples for each name, if there is no target
    composed: Proportion = 0.15  # the share of examples with two calls
    general: Proportion = 0.1  # the share of plain tasks
    # The programs that the teacher writes for every name. It also writes for one that has none.
    written: Annotated[int, Field(ge=0)] = 1
    for_benchmark: bool = False  # whether to make test tasks, from the pairs that training lacks
    instructor: Sampling = Sampling(temperature=0.8, top_p=0.95, max_tokens=160)
    coder: Sampling = Sampling(temperature=0.6, top_p=0.95, max_tokens=256)

    def __post_init__(self) -> None:
        if self.composed + self.general >= 1:
            raise UserError("synth.composed and synth.general leave no single calls.\nLower them.")

    def expected(self, seeds: int) -> int:
        return self.target or self.per_name * seeds

    def demand(self, work: Workload) -> Iterator[Demand]:
        singles = work.answers * (1 - self.composed - self.general) / self._per_request
        programs = work.examples / self.per_name * (self.written + 0.3)
        reply = 20 if self.for_benchmark else 20 * _DESCRIPTIONS
        yield Demand("instructor", self._prompt, singles, 90, reply)
        yield Demand("coder", "library/program", programs, 120, 60 + 30 * self.written)
        plain = min(work.answers * self.general / _PLAIN_USES, len(_plain_tasks()))
        yield Demand("coder", "answer", plain, 45, 35)

    async def generate(self, seeds: DiskList, ctx: SynthContext) -> Outcomes:
        if not (api := ctx.library):
            raise UserError("synth=code_first needs a library.\nAdd library.name=MODULE.")
        by_path = {seed.id: seed for seed in seeds if seed.id in api.names}
        programs: dict[str, list[Program]] = {}
        finding = (self._find_programs(seed, programs, ctx) for seed in by_path.values())
        async for outcome in ctx.each("programs", finding, len(by_path), stored=False):
            if isinstance(outcome, Dropped):
                yield outcome
        usable = [(seed, programs[path]) for path, seed in by_path.items() if programs.get(path)]
        ctx.notes["names_without_programs"] = sorted(by_path.keys() - {s.id for s, _ in usable})
        if not usable:
            raise UserError(
                f"No call of {api.library} ran on plain values.\nAdd doctests or tests with such "
                "calls, or take a stronger teacher. dropped.jsonl lists the names."
            )
        ctx.rng("order").shuffle(usable)
        size, seen, examples = self.expected(len(usable)), Deduplicator(()), dict[str, Example]()
        kept: list[Sample] = []

        async def collect(attempts: Iterator[Attempt], each: int, share: float) -> Outcomes:
            """Add a `share` of the examples, from attempts that give up to `each`."""
            goal = min(size, len(kept) + round(size * share))
            attempts = islice(attempts, 8 * (goal - len(kept)))
            while batch := [*islice(attempts, ceil((goal - len(kept)) / each))]:
                async for outcome in ctx.collect_until(batch, None, seen):
                    if isinstance(outcome, Sample) and len(kept) == goal:
                        outcome = surplus(outcome)
                    kept.extend([outcome] if isinstance(outcome, Sample) else [])
                    yield outcome

        share = 1 - self.composed - self.general
        # A small data set takes less from each request, so that every name still has its turn.
        most = max(1, min(self._per_request, int(size * share / len(usable))))
        singles = (
            self._singles(seed, own[n // len(usable) % len(own)], n, most, examples, ctx)
            for n, (seed, own) in enumerate(cycle(usable))
        )
        async for outcome in collect(singles, most, share):
            yield outcome
        parts = [(sample, examples[sample.id]) for sample in kept]
        for later in (
            (self._compositions(parts, ctx), 1, self.composed),
            (self._general(ctx), _PLAIN_USES, self.general),
            (singles, most, 1.0),  # if there are too few of the others
        ):
            async for outcome in collect(*later):
                yield outcome

    @property
    def _prompt(self) -> str:
        return "library/ask" if self.for_benchmark else "library/describe"

    @property
    def _per_request(self) -> int:
        return 1 if self.for_benchmark else _DESCRIPTIONS * _USES

    async def _find_programs(
        self, seed: Sample, found: dict[str, list[Program]], ctx: SynthContext
    ) -> Sample:
        """Put the programs that run for one name into `found`."""
        assert ctx.library
        name = ctx.library.names[seed.id]
        write = partial(self._written, seed, name, ctx)
        programs = await programs_for(name, ctx.library, _evaluator(ctx), write, self.written)
        allowed = [one for one in programs if self.for_benchmark or not _has_held_out_pair(one)]
        if not allowed:
            raise Drop(seed, "no program runs", name.path)
        if self.written < 2:  # Without a teacher of long programs, long doctests are left out too.
            limit = min(len(one.code("")) for one in allowed) + 50
            allowed = [one for one in allowed if len(one.code("")) < limit]
        found[seed.id] = allowed[: 4 + self.written]
        return seed

    async def _written(self, seed: Sample, name: Name, ctx: SynthContext, draw: int) -> str:
        """Ask the teacher for a script. From the second on, it may use related names as well.

        For the first it sees no doctest, so that it writes the usual call and does not copy one.
        """
        api = ctx.library
        assert api
        related = api.relevant(name.summary, 4) if 0 < draw < self.written else []
        owner = api.names.get(f"{name.module}.{name.imported}", name)
        shown = dict.fromkeys([owner, name, *related])
        docs = [one.documentation(with_example=draw > 0) for one in shown]
        with suppress(Drop):
            reply = await ctx.ask(
                "coder", "library/program", seed, draw, docs=docs, name=name.name, is_long=related
            )
            return script_of(code_in(reply, "python") or "")
        return ""

    async def _singles(
        self,
        seed: Sample,
        program: Program,
        number: int,
        most: int,
        examples: dict[str, Example],
        ctx: SynthContext,
    ) -> Outcomes:
        """Vary a program, run it, and yield examples with the teacher's descriptions of it."""
        asked, draws = ctx.child(ONE_CALL, [seed], number), ctx.rng(number, self.for_benchmark)
        program, cases, constants = await variation_of(program, _evaluator(ctx), draws)
        if not cases:
            raise Drop(asked, "no arguments fit")
        reply = await ctx.ask(
            "instructor",
            self._prompt,
            asked,
            docs=[f"{name.name}: {name.summary}" for name in program.calls if name.summary],
            code=program.code("f").partition("\n\ndef")[2].join(["def", ""]),
            assertion=cases[0].assertion("f"),
        )
        if not (descriptions := descriptions_in(reply)):
            raise Drop(asked, "instructor: no task", reply)
        for n, description in enumerate((descriptions * _USES)[:most]):
            sample = ctx.child(ONE_CALL, [seed], number, n) if n else asked
            shuffled = draws.sample(cases, len(cases))
            example = Example(
                renamed(program, draws), shuffled, stating(description, constants, draws)
            )
            examples[sample.id] = example
            yield self._finished(sample, example, ctx)

    def _compositions(
        self, parts: Sequence[tuple[Sample, Example]], ctx: SynthContext
    ) -> Iterator[Attempt]:
        """Yield attempts to give one example's result to another, in place of a like argument."""
        parts = [part for part in parts if len(part[1].program.operations) == 1]
        taking = defaultdict[str, list[tuple[Sample, Example]]](list)
        for part in parts:
            taking[shape_of(part[1].cases[0].arguments[0])].append(part)
        firsts = [part for part in parts if shape_of(part[1].cases[0].result) in taking]
        misses = 0
        for number in count():
            if not firsts or misses > 200:
                return
            draws = ctx.rng("composition", number)
            sample, first = draws.choice(firsts)
            other, second = draws.choice(taking[shape_of(first.cases[0].result)])
            program = first.program.then(second.program)
            fits = len(program.operations) == 2 and len(program.parameters) <= 3
            if fits and _has_held_out_pair(program) == self.for_benchmark:
                misses = 0
                child = ctx.child(SEVERAL_CALLS, [sample, other], number, generation=2)
                yield self._composed(child, program, first, second, ctx)
            else:
                misses += 1

    async def _composed(
        self, sample: Sample, program: Program, first: Example, second: Example, ctx: SynthContext
    ) -> Sample:
        tried = [
            (*case.arguments, *other.arguments[1:])
            for other in second.cases[:2]
            for case in first.cases
        ]
        cases = await cases_of(program, tried, _evaluator(ctx))
        unchanged = [value for case in first.cases for value in (case.result, case.arguments[0])]
        if not cases or cases[0].result in unchanged:
            raise Drop(sample, "the calls do not fit")
        description = joined(first.description, second.description, ctx.rng(sample.id))
        return self._finished(sample, Example(program, cases, description), ctx)

    def _finished(self, sample: Sample, example: Example, ctx: SynthContext) -> Sample:
        assert ctx.library
        program, cases, description = example
        draws, function = ctx.rng(sample.id, "wording"), description.function
        if function in program.identifiers() or unused(function, set()) != function:
            function = unused(f"{draws.choice(['get', 'my', 'make'])}_{function}", set())
        description = description._replace(function=function)
        text = task_text(ctx.library.title, description, draws, is_test=self.for_benchmark)
        tests, code = [case.assertion(function) for case in cases], program.code(function)
        instruction, response = exchange(text, tests[0], code, draws)
        extra = {"text": text, "tests": tests, "apis": program.operations}
        return replace(sample, instruction=instruction, response=response, extra=extra)

    def _general(self, ctx: SynthContext) -> Iterator[Attempt]:
        """Yield attempts at the short built-in tasks."""

        async def solved(task: Sample) -> Outcomes:
            text, _, assertion = task.instruction.rpartition("\n")
            asked = replace(ctx.child(GENERAL, [task]), instruction=task.instruction)
            code = valid_code(ctx, await answer(ctx, asked), "coder").strip()
            if not (await ctx.run_code(code, assertion)).passed:
                raise Drop(asked, "coder: fails the task's assertion")
            draws = ctx.rng(asked.id)
            forms = dict(exchange(text, assertion, code, draws) for _ in range(4 * _PLAIN_USES))
            for n, (instruction, response) in enumerate(islice(forms.items(), _PLAIN_USES)):
                sample = ctx.child(GENERAL, [task], n) if n else asked
                yield replace(sample, instruction=instruction, response=response)

        tasks = _plain_tasks()
        return map(solved, ctx.rng(GENERAL).sample(tasks, len(tasks)))


def _plain_tasks() -> list[Sample]:
    return [*read_samples(SHORT)]


def _has_held_out_pair(program: Program) -> bool:
    """Return whether it combines two names that only a benchmark may: a fifth of all pairs."""
    return any(
        rng("held out", *pair).random() < 0.2
        for pair in combinations(sorted(program.operations), 2)
    )


def _evaluator(ctx: SynthContext) -> Evaluate:
    return partial(ctx.runner.run_cases, seconds=_SECONDS, values=True)
