"""One program against many small cases, each of which passes or fails apart from the others."""

import json
import mmap
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from types import CodeType
from typing import Any

from . import judging
from .confinement import PASS
from .details import LONGEST, TESTS, shown
from .judging import Bench
from .loading import Program
from .remote import NOT_PLAIN
from .script import Script

_LOADING_SECONDS = 5
_BYTES_PER_RESULT = 12 * LONGEST + 8  # as JSON, in which one character can take 12
# A program is given up when it has hung or crashed this often, plus once for every ten cases run.
_PATIENCE = 3

_Case = Script | CodeType  # an assertion, or an expression


def answer(
    code: str, cases: list[str], values: bool, seconds: float, memory_gb: float
) -> list[str | None]:
    """For each case None if it fails; else "", or with `values` the expression's value as text."""
    program = Program(code, seconds, memory_gb, grace=1, loading_seconds=_LOADING_SECONDS)
    read = _read(tuple(cases), values)
    scripts = {n: case for n, case in read.items() if isinstance(case, Script)}
    judging.prepare(scripts.values())
    plain = {n: script for n, script in scripts.items() if script.is_plain}
    # The plain cases come first, since beside the others a program could note what they expect.
    results = _results(program, plain, is_apart=True)
    rest = {n: case for n, case in read.items() if n not in results}
    results |= _results(program, rest, is_apart=False)
    return [results.get(n) for n in range(len(cases))]


@lru_cache(maxsize=4)  # The programs of one task come in a row.
def _read(cases: tuple[str, ...], values: bool) -> dict[int, _Case]:
    """Return the cases that parse, by their numbers."""
    read: dict[int, _Case] = {}
    for number, case in enumerate(cases):
        with suppress(SyntaxError, ValueError, RecursionError, MemoryError):
            read[number] = compile(case, TESTS, "eval") if values else Script(case)
    return read


def _results(program: Program, cases: dict[int, Any], *, is_apart: bool) -> dict[int, str | None]:
    """Return the results by the cases' numbers, but for a case that cannot run apart after all."""
    results: dict[int, str | None] = dict.fromkeys(cases)
    waiting, crashes = [*cases], 0
    while waiting and crashes <= _PATIENCE + (len(cases) - len(waiting)) // 10:
        # Shared memory, so that a program cannot forge a result by writing to a file.
        with mmap.mmap(-1, (len(waiting) + 1) * _BYTES_PER_RESULT) as board:
            work = partial(_run, [cases[n] for n in waiting], program, board.write)
            status = judging.judged(work, program, is_apart=is_apart).status
            loaded, *lines = board[: max(0, board.find(b"\0"))].split(b"\n")[:-1] or [b""]
        if not loaded:
            break
        results.update(zip(waiting, map(json.loads, lines), strict=False))
        stopped_at, waiting = waiting[len(lines) :][:1], waiting[len(lines) + 1 :]
        if status == NOT_PLAIN:
            del results[stopped_at[0]]
        else:
            crashes += status != PASS
    return results


def _run(
    cases: Sequence[_Case], program: Program, write: Callable[[bytes], Any], bench: Bench
) -> str:
    def result_of(case: _Case) -> bytes:
        try:
            if isinstance(case, Script):
                bench.run(case)
                return b'""\n'
            return b"%s\n" % json.dumps(shown(bench.value_of(case))[:LONGEST]).encode()
        except BaseException:
            return b"null\n"
        finally:
            bench.next_case()

    bench.fork.call(_LOADING_SECONDS, bench.load)
    write(b"loaded\n")
    for case in cases:
        write(bench.fork.call(program.seconds, result_of, case))
    return PASS
