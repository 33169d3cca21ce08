"""Judges programs against one EvalPlus task, with EvalPlus's own checker, in the sandbox."""

import json
import pickle
import sys
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Literal

from core import sandbox
from core.fences import parse_python

_HARNESS = Path(__file__).with_name("harness.py").read_bytes()
# Backstops only: the harness ends each program itself, after about a minute for each suite.
_REFERENCE_SECONDS = 600
_PROGRAM_SECONDS = 150
_HARNESS_BYTES = 8 << 30  # some of MBPP+'s expected outputs take gigabytes


class HarnessError(RuntimeError):
    """The checker failed, so nothing is known about the programs."""


@dataclass(frozen=True)
class CheckLimits:
    """A test gets `min_seconds`, or `reference_factor` times the reference's time if longer."""

    min_seconds: float = 1.0
    reference_factor: float = 4.0
    memory_gb: float = 4.0  # beyond what the tests and their expected outputs take

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            if not 0 < value < float("inf"):
                raise ValueError(f"{name} must be positive and finite, not {value}.")


@dataclass(frozen=True)
class Verdict:
    passed: bool  # the base tests
    passed_plus: bool  # the base tests and the extra tests
    status: str  # "pass", or "fail" or "timeout" for the first suite that did not pass


def check(
    problem: Mapping[str, Any],
    programs: Sequence[str],
    *,
    dataset: Literal["humaneval", "mbpp"],
    limits: CheckLimits = CheckLimits(),
) -> list[Verdict]:
    """A verdict for each whole program. `problem` is a row of an EvalPlus file, as it is stored.

    Any thread may call this. Raises HarnessError or SandboxError where no verdict can be reached.
    """
    if dataset not in ("humaneval", "mbpp"):
        raise ValueError(f"EvalPlus has no dataset named '{dataset}'.")
    verdicts = dict.fromkeys(programs, Verdict(passed=False, passed_plus=False, status="fail"))
    if runnable := [code for code in verdicts if (tree := parse_python(code)) and tree.body]:
        verdicts.update(zip(runnable, _run(problem, runnable, dataset, limits), strict=True))
    return [verdicts[program] for program in programs]


def _run(
    problem: Mapping[str, Any], programs: list[str], dataset: str, limits: CheckLimits
) -> list[Verdict]:
    job = {"problem": dict(problem), "programs": programs, "dataset": dataset, **asdict(limits)}
    outcome = sandbox.run(
        [sys.executable, "harness.py"],
        files={"harness.py": _HARNESS},
        stdin=pickle.dumps(job),
        limits=sandbox.Limits(
            seconds=_REFERENCE_SECONDS + _PROGRAM_SECONDS * len(programs),
            memory_bytes=_HARNESS_BYTES + int(limits.memory_gb * 2**30),
            processes=512,  # some hosts count the other sandboxes' processes too
            output_bytes=(1 << 20) + 64 * len(programs),
        ),
    )
    if outcome.returncode or not outcome.stdout:
        ending = "ran out of time" if outcome.timed_out else f"exited with {outcome.returncode}"
        details = outcome.stderr.decode(errors="replace")[-2000:]
        raise HarnessError(f"The checker of {problem.get('task_id')} {ending}.\n{details}")
    return [
        Verdict(passed=passed, passed_plus=status == "pass", status=status)
        for passed, status in json.loads(outcome.stdout)
    ]
