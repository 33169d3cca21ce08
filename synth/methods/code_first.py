"""Teaching a library from code that runs: programs come first, and tasks are written for them.

1. Each name of the library gets programs from its doctests, README and tests, from the teacher, or
   from guessed arguments. Only those that run count, and running them gives the assertions.
2. The teacher names and describes a program, with fresh arguments each time.
3. Two programs are composed where the first one's result fits the second, and their descriptions
   are joined. That costs no request.
4. Plain tasks without the library are mixed in, so that the student keeps what it knew.
"""

import random
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations, count, cycle, islice
from typing import Annotated, Any, NamedTuple

from pydantic import Field

from core.data.disk import DiskList
from core.data.reading.layouts import read_samples
from core.errors import UserError
from core.llm.messages import Sampling
from core.schema.record import Drop, Dropped, Sample
from core.schema.settings import Count, Proportion
from core.system.hashing import rng
from synth.asking import answer, valid_code
from synth.library.api import Api, Name
from synth.library.programs import Case, Program, call_of, programs_in, unused
from synth.library.running import Evaluate, cases_of, working
from synth.library.usage import script_of
from synth.library.values import guessed, shape_of, usual_name, varied
from synth.library.wording import Description, description_in, exchange, joined, task_text
from synth.method import Method
from synth.parsing.responses import code_in
from synth.runtime.context import Outcomes, SynthContext
from synth.runtime.demand import Demand, Workload
from synth.seeds import SHORT

ONE_CALL, SEVERAL_CALLS, GENERAL = "one call", "several calls", "general"
_TRIES, _SECONDS = 6, 1.0  # the new arguments that are tried for an example, and the time for each
_STYLES = ("briefly", "in everyday words", "in other words than the docs", "for a beginner")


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

    per_name: Count = 16  # examples for each name, if there is no target
    composed: Proportion = 0.3  # the share of examples with two calls
    general: Proportion = 0.2  # the share of plain tasks
    # The programs that the teacher writes for every name. It also writes for one that has none.
    written: Annotated[int, Field(ge=0)] = 0
    for_benchmark: bool = False  # whether to make test tasks, from the pairs that training lacks
    instructor: Sampling = Sampling(temperature=0.9, top_p=0.95, max_tokens=96)
    coder: Sampling = Sampling(temperature=0.6, top_p=0.95, max_tokens=256)

    def __post_init__(self) -> None:
        if self.composed + self.general >= 1:
            raise UserError("synth.composed and synth.general leave no single calls.\nLower them.")

    def expected(self, seeds: int) -> int:
        return self.target or self.per_name * seeds

    def demand(self, work: Workload) -> Iterator[Demand]:
        singles = work.answers * (1 - self.composed - self.general)
        programs = work.examples / self.per_name * (self.written + 0.3)
        yield Demand("instructor", self._prompt, singles, work.snippet_tokens, 30)
        yield Demand("coder", "library/program", programs, work.snippet_tokens, work.answer_tokens)
        plain = min(work.answers * self.general, len(_plain_tasks()))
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
        size, seen, examples = self.expected(len(usable)), ctx.earlier.seen(), dict[str, Example]()
        kept: list[Sample] = []

        async def collect(attempts: Iterator[Any], wanted: int) -> Outcomes:
            async for outcome in ctx.collect_until(islice(attempts, 8 * wanted), wanted, seen):
                kept.extend([outcome] if isinstance(outcome, Sample) else [])
                yield outcome

        singles = (
            self._single(
                ctx.child(ONE_CALL, [seed], n), own[n // len(usable) % len(own)], examples, ctx
            )
            for n, (seed, own) in enumerate(cycle(usable))
        )
        async for outcome in collect(singles, round(size * (1 - self.composed - self.general))):
            yield outcome
        parts = [(sample, examples[sample.id]) for sample in kept]
        async for outcome in collect(self._compositions(parts, ctx), round(size * self.composed)):
            yield outcome
        async for outcome in collect(self._general(ctx), round(size * self.general)):
            yield outcome
        async for outcome in collect(singles, max(0, size - len(kept))):  # if too few others ran
            yield outcome

    @property
    def _prompt(self) -> str:
        return "library/ask" if self.for_benchmark else "library/describe"

    async def _find_programs(
        self, seed: Sample, found: dict[str, list[Program]], ctx: SynthContext
    ) -> Sample:
        """Put the programs that run for one name into `found`."""
        api = ctx.library
        assert api
        name, programs = api.names[seed.id], dict[str, Program]()

        async def add(script: str) -> None:
            for candidate in islice(programs_in(script, name, api), 6):
                is_allowed = self.for_benchmark or not _has_held_out_pair(candidate)
                if is_allowed and (program := await working(candidate, _evaluator(ctx))):
                    programs.setdefault(program.code("f") + shape_of(program.arguments[0]), program)

        for script in name.scripts:
            if len(programs) < 3:
                await add(script)
        for draw in range(self.written + 2):
            if draw < self.written or not programs:
                await add(await self._written(seed, name, draw, ctx))
        for draw in range(8):
            if not programs:
                await add(_guessed_script(name, api, rng(name.path, draw)))
        if not programs:
            raise Drop(seed, "no program runs", name.path)
        # The simplest comes first and twice, since it is the one that users mostly need.
        ordered = sorted(
            programs.values(), key=lambda one: (len(one.operations), len(one.code("")))
        )
        short = [one for one in ordered if len(one.code("")) < len(ordered[0].code("")) + 60]
        found[seed.id] = [ordered[0], *(ordered if self.written else short)[: 4 + self.written]]
        return seed

    async def _written(self, seed: Sample, name: Name, draw: int, ctx: SynthContext) -> str:
        """Ask the teacher for a script. From the second on, it may use related names as well."""
        api = ctx.library
        assert api
        related = api.relevant(name.summary, 4) if 0 < draw < self.written else []
        owner = api.names.get(f"{name.module}.{name.imported}", name)
        docs = [one.documentation() for one in dict.fromkeys([owner, name, *related])]
        with suppress(Drop):
            reply = await ctx.ask(
                "coder", "library/program", seed, draw, docs=docs, name=name.name, is_long=related
            )
            return script_of(code_in(reply, "python") or "")
        return ""

    async def _single(
        self, sample: Sample, program: Program, examples: dict[str, Example], ctx: SynthContext
    ) -> Sample:
        """Vary a program, run it, and have the teacher describe it."""
        draws = ctx.rng(sample.id, self.for_benchmark)
        program = _varied_program(program, draws)
        tried = [*(varied(program.arguments, draws) for _ in range(_TRIES)), program.arguments]
        if not (cases := await cases_of(program, tried, _evaluator(ctx))):
            raise Drop(sample, "no arguments fit")
        reply = await ctx.ask(
            "instructor",
            self._prompt,
            sample,
            docs=[f"{name.name}: {name.summary}" for name in program.calls if name.summary],
            code=program.code("f").partition("\n\ndef")[2].join(["def", ""]),
            assertion=cases[0].assertion("f"),
            style=draws.choice(_STYLES),
        )
        if not (description := description_in(reply)):
            raise Drop(sample, "instructor: no task", reply)
        examples[sample.id] = Example(program, cases, description)
        return self._finished(sample, examples[sample.id], ctx)

    def _compositions(
        self, parts: Sequence[tuple[Sample, Example]], ctx: SynthContext
    ) -> Iterator[Any]:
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
            fits = len(program.operations) == 2 and len(program.parameters) <= 4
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

    def _general(self, ctx: SynthContext) -> Iterator[Any]:
        """Yield attempts at the short built-in tasks. A second round asks in other forms."""

        async def solved(task: Sample, round_: int) -> Sample:
            text, _, assertion = task.instruction.rpartition("\n")
            asked = replace(ctx.child(GENERAL, [task]), instruction=task.instruction)
            code = valid_code(ctx, await answer(ctx, asked), "coder").strip()
            if not (await ctx.run_code(code, assertion)).passed:
                raise Drop(asked, "coder: fails the task's assertion")
            sample = ctx.child(GENERAL, [task], round_)
            instruction, response = exchange(text, assertion, code, ctx.rng(sample.id))
            return replace(sample, instruction=instruction, response=response)

        tasks = ctx.rng(GENERAL).sample(_plain_tasks(), len(_plain_tasks()))
        return (solved(task, round_) for round_ in range(3) for task in tasks)


def _plain_tasks() -> list[Sample]:
    return [*read_samples(SHORT)]


def _has_held_out_pair(program: Program) -> bool:
    """Return whether it combines two names that only a benchmark may: a fifth of all pairs."""
    return any(
        rng("held out", *pair).random() < 0.2
        for pair in combinations(sorted(program.operations), 2)
    )


def _varied_program(program: Program, draws: random.Random) -> Program:
    """Sometimes fix a small argument, which the task must then state, and rename the parameters."""
    arguments = varied(program.arguments, draws)
    small = [
        n for n, one in enumerate(arguments) if isinstance(one, int | str) and len(str(one)) < 8
    ]
    if small and len(arguments) > 1 and draws.random() < 0.25:
        position = draws.choice(small)
        value = (
            program.arguments[position]
            if isinstance(arguments[position], str)
            else arguments[position]
        )
        program = program.with_constant(position, value)
    for parameter, value in zip(program.parameters, program.arguments, strict=True):
        if draws.random() < 0.4 and (name := usual_name(value, draws)) not in program.identifiers():
            program = program.substituted({parameter: name})
    return program


def _guessed_script(name: Name, api: Api, draws: random.Random) -> str:
    def call(one: Name) -> str:
        given = [p for p in one.parameters if p.is_required] or one.parameters[
            : one.kind != "method"
        ]
        return call_of(one.called, (guessed(parameter, draws) for parameter in given))

    if name.kind != "method":
        return f"print({call(name)})"
    owner = api.names[f"{name.module}.{name.imported}"]
    return f"obj = {call(owner)}\nprint(obj.{(step := call(name))})\nobj.{step}\nprint(obj)"


def _evaluator(ctx: SynthContext) -> Evaluate:
    return partial(ctx.runner.run_cases, seconds=_SECONDS, values=True)
