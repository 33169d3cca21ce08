"""Running a task's solutions on its cases, and ranking them by how well they agree.

Both rules take a table of results, with a row for each solution and a column for each case.
docs/verified-data.md works through an example.
"""

import ast
import asyncio
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from math import sqrt

from core.data.evidence import Evidence
from core.schema.record import Sample
from synth.parsing.assertions import normal_form
from synth.parsing.responses import code_in
from synth.runtime.context import SynthContext

Results = tuple[str | None, ...]  # of one solution on each case; None where it fails


@dataclass(frozen=True)
class Group:
    """The solutions that have the same results on all cases."""

    members: list[int]  # their rows in the table
    results: Results
    confidence: float  # from 0 to 1


def by_assertions(table: Sequence[Results], repeats: Sequence[int]) -> list[Group]:
    """CodeT: a group scores sqrt(its solutions) x (the assertions that they pass).

    An assertion counts as often as it was written, which `repeats` gives. The confidence is that
    score as a fraction of the highest possible.
    """

    def confidence(results: Results, size: int) -> float:
        passed = sum(n for n, result in zip(repeats, results, strict=True) if result is not None)
        return sqrt(size / len(table)) * passed / sum(repeats)

    return _groups(table, confidence)


def by_outputs(table: Sequence[Results]) -> list[Group]:
    """rStar-Coder: a group is the solutions that give the same outputs throughout.

    The confidence is its fraction of the solutions, times the fraction of the valid inputs for
    which it gives an output. An input is valid if any solution gives one. Nothing is shown by a
    solution alone, or by solutions that only return None.
    """
    valid = sum(any(result is not None for result in column) for column in zip(*table, strict=True))

    def confidence(results: Results, size: int) -> float:
        outputs = [result for result in results if result is not None]
        return size / len(table) * len(outputs) / valid if size > 1 and {*outputs} - {"None"} else 0

    return _groups(table, confidence)


def comparable(table: Sequence[Results]) -> list[Results]:
    """Spell equal outputs alike, such as 2 and 2.0. What is no Python literal is no output."""

    def column_of(outputs: Sequence[str | None]) -> list[str | None]:
        values: dict[str, object] = {}
        for text in filter(None, outputs):
            with suppress(ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
                values[text] = ast.literal_eval(text)
        first = {text: next(t for t in values if values[t] == values[text]) for text in values}
        return [first.get(text or "") for text in outputs]

    return list(zip(*map(column_of, zip(*table, strict=True)), strict=True))


def _groups(table: Sequence[Results], confidence: Callable[[Results, int], float]) -> list[Group]:
    """Return the groups in the order of their first solutions."""
    alike = defaultdict(list)
    for row, results in enumerate(table):
        alike[results].append(row)
    return [Group(rows, results, confidence(results, len(rows))) for results, rows in alike.items()]


@dataclass
class Trial:
    """One task's solutions, and their results on its cases. Equal programs run only once."""

    ctx: SynthContext
    cases: Counter[str]  # each with the number of times that it was written
    by_outputs: bool
    seconds: float
    candidates: list[Sample] = field(default_factory=list)
    programs: list[str | None] = field(default_factory=list)  # None for code that does not parse
    table: list[Results] = field(default_factory=list)
    _results: dict[str | None, Results] = field(default_factory=dict)  # by program

    async def enter(self, candidates: Sequence[Sample]) -> None:
        """Run further solutions on the cases."""
        self.candidates += candidates
        self.programs += (normal_form(code_of(candidate)) or None for candidate in candidates)
        new = [program for program in dict.fromkeys(self.programs) if program not in self._results]
        results = await asyncio.gather(*map(self._run, new))
        self._results.update(zip(new, results, strict=True))
        self.table = [self._results[program] for program in self.programs]
        if self.by_outputs:
            self.table = comparable(self.table)

    def groups(self) -> list[Group]:
        """Return the groups, the most confident first. A tie goes to the earlier solution."""
        repeats = list(self.cases.values())
        groups = by_outputs(self.table) if self.by_outputs else by_assertions(self.table, repeats)
        return sorted(groups, key=lambda group: -group.confidence)

    def representative(self, group: Group) -> Sample:
        """Return the group's most frequent program, or the earliest of several such."""
        counts = Counter(self.programs[row] for row in group.members)
        return self.candidates[max(group.members, key=lambda row: counts[self.programs[row]])]

    async def error_of(self, candidate: Sample) -> str | None:
        """Return how a solution fails the most credible case that it fails, if there is one.

        That is the case that the most solutions pass, or else the one that was written most often.
        """
        results = self.table[self.candidates.index(candidate)]
        support = {
            case: (sum(result is not None for result in column), self.cases[case])
            for case, own, *column in zip(self.cases, results, *self.table, strict=True)
            if own is None
        }
        if not (support and (code := code_of(candidate))):
            return None
        case = max(support, key=support.__getitem__)
        run = await self.ctx.run_code(code, case, seconds=2 * self.seconds)
        return run.error and (run.error if case in run.error else f"{case}\n{run.error}")

    def evidence(self, group: Group, interface: str) -> Evidence:
        """Return the tests that `group` passes, and each distinct response's score on them."""
        tests = [
            f"assert {case} == {result}" if self.by_outputs else case
            for case, result in zip(self.cases, group.results, strict=True)
            if result is not None
        ]
        scores = {
            candidate.response: round(self._score(results, group), 4)
            for candidate, results in zip(self.candidates, self.table, strict=True)
            if candidate.response
        }
        return Evidence(tuple(tests), interface, tuple(scores), tuple(scores.values()))

    def pass_rate(self, group: Group) -> float:
        """Return the fraction of the solutions that pass all the tests that `group` passes."""
        return sum(self._score(results, group) == 1 for results in self.table) / len(self.table)

    def _score(self, results: Results, group: Group) -> float:
        pairs = zip(results, group.results, strict=True)
        matches = [ours == theirs for ours, theirs in pairs if theirs is not None]
        return sum(matches) / len(matches)

    async def _run(self, program: str | None) -> Results:
        if not program:
            return (None,) * len(self.cases)
        runner, cases = self.ctx.runner, list(self.cases)
        return tuple(await runner.run_cases(program, cases, self.seconds, values=self.by_outputs))


def code_of(candidate: Sample) -> str:
    return code_in(candidate.response) or ""
