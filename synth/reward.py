"""The reward function for `synth.export format=rl`, which TRL's GRPOTrainer takes as it is."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from functools import cache, partial
from typing import Any

from core import sandbox
from core.errors import UserError
from core.llm.code_blocks import without_reasoning
from eval.execution.workers import WorkerPool
from synth.parsing.assertions import as_case
from synth.parsing.responses import code_in
from synth.runtime.execution import CASES, results_of

_warn_of_gaps = cache(sandbox.warn_of_gaps)


def sandbox_reward(
    completions: Sequence[str | Sequence[Mapping[str, Any]]],
    tests: Sequence[Sequence[str]],
    *,
    test_seconds: float = 1.0,
    **_: Any,
) -> list[float]:
    """Return the fraction of its `tests` that each completion's code passes in the sandbox.

    A completion is a text, or a list of turns whose last is the response. Each test may take
    `test_seconds` of CPU time. Equal programs with equal tests run once.
    """
    _warn_of_gaps()
    texts = (one if isinstance(one, str) else one[-1].get("content") or "" for one in completions)
    codes = (code_in(without_reasoning(text)) for text in texts)
    jobs = list(zip(codes, map(_cases, tests), strict=True))
    with closing(WorkerPool(CASES)) as pool:
        running = {
            (code, cases): pool.submit(partial(results_of, code, cases, test_seconds))
            for code, cases in dict.fromkeys(jobs)
            if code and cases
        }
        results = {job: future.result() for job, future in running.items()}
    return [results[job].count("") / len(job[1]) if job in results else 0.0 for job in jobs]


def _cases(tests: Sequence[str]) -> tuple[str, ...]:
    """Return one completion's tests as scripts. A single text counts as one test."""
    cases = []
    for test in [tests] if isinstance(tests, str) else tests:
        if not (case := as_case(test)):
            raise UserError(
                f"This test does not parse, or cannot fail: {test[:200]!r}\n"
                "Write each test as an `assert` that calls the solution by its name."
            )
        cases.append(case)
    return tuple(cases)
