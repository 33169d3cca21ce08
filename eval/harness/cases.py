"""One program against many small cases, each of which passes or fails apart from the others."""

import json
import mmap
import sys
from functools import lru_cache, partial
from signal import ITIMER_PROF, setitimer
from types import CodeType, ModuleType
from typing import Any

from .confinement import PASS, Fork, confined, limit_memory
from .details import LONGEST, PROGRAM, TESTS, shown

_LOADING_SECONDS = 5
_BYTES_PER_RESULT = 12 * LONGEST + 8  # as JSON, in which one character can take 12
# A program is given up when it has hung or crashed this often, plus once for every ten cases run.
_PATIENCE = 3


def answer(
    code: str, cases: list[str], values: bool, seconds: float, memory_gb: float
) -> list[str | None]:
    """For each case None if it fails; else "", or with `values` the expression's value as text."""
    compiled, results, crashes = _compiled(tuple(cases), values), list[str | None](), 0
    while len(results) < len(cases) and crashes <= _PATIENCE + len(results) // 10:
        # Shared memory, so that a program cannot forge a result by writing to a file.
        with mmap.mmap(-1, (len(cases) + 1) * _BYTES_PER_RESULT) as board:
            rest = compiled[len(results) :]
            status = confined(partial(_run, code, rest, values, seconds, memory_gb, board))
            loaded, *lines = board[: max(0, board.find(b"\0"))].split(b"\n")[:-1] or [b""]
        if not loaded:
            break
        results += map(json.loads, lines)
        if status != PASS:
            results.append(None)
            crashes += 1
    return (results + [None] * len(cases))[: len(cases)]


@lru_cache(maxsize=4)  # The programs of one task come in a row.
def _compiled(cases: tuple[str, ...], values: bool) -> list[CodeType | None]:
    def compiled(case: str) -> CodeType | None:
        try:
            return compile(case, TESTS, "eval" if values else "exec")
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            return None

    return [compiled(case) for case in cases]


def _run(
    code: str,
    cases: list[CodeType | None],
    values: bool,
    seconds: float,
    memory_gb: float,
    board: mmap.mmap,
    fork: Fork,
) -> str:
    def result_of(case: CodeType) -> str | None:
        setitimer(ITIMER_PROF, seconds)  # No grace: a result near the limit is not tried again.
        try:
            value: Any = eval(case, dict(names))
            return shown(value)[:LONGEST] if values else ""
        except BaseException:
            return None

    limit_memory(memory_gb)
    sys.argv[1:] = []
    sys.modules["solution"] = module = ModuleType("solution")
    fork.call(_LOADING_SECONDS, fork.load, PROGRAM, code, names := vars(module))
    board.write(b"loaded\n")
    for case in cases:
        board.write(f"{json.dumps(case and fork.call(seconds, result_of, case))}\n".encode())
    return PASS
