"""Ranking a task's solutions by how well they agree with each other and with its tests.

Both rules take a table of results, with a row for each solution and a column for each case.
docs/verified-data.md works through an example.
"""

import ast
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from math import sqrt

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
