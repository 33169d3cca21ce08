"""The script that checker.py runs in the sandbox: one task's programs in, their statuses out.

EvalPlus makes every comparison. This script tells apart what its statuses run together: a slow
test from a wrong one, a crash from a time-out, and a fault of the checker from both.
"""

import contextlib
import importlib.util
import json
import multiprocessing
import os
import pickle
import random
import resource
import sys
import tempfile
import time
from collections.abc import Iterator
from types import SimpleNamespace as Job
from typing import Any

import evalplus.eval as evalplus
import psutil
from evalplus.eval.utils import reliability_guard, time_limit
from evalplus.gen.util import trusted_exec

SUITE_SECONDS = 60  # EvalPlus's cap on the sum of a suite's time limits

# EvalPlus's oracle for HumanEval/32 never records a pass, so the same test is put to it as a
# function that must return True. Any root will do, not just the reference's.
ROOT_ORACLE = """
def _finds_a_root(xs):
    from evalplus.eval._special_oracle import _poly
    return bool(-{atol} <= _poly(xs, find_zero(list(xs))) <= {atol})
"""


class Suite:
    """The base or the extra tests of a task, with the reference's outputs and times."""

    def __init__(self, job: Job, key: str) -> None:
        self.job = job
        problem = job.problem
        self.entry_point, self.atol, self.oracle = problem["entry_point"], problem["atol"], ""
        self.inputs = problem[key]
        mbpp = job.dataset == "mbpp"
        if mbpp:
            self.inputs = mbpp_inputs(problem["task_id"], self.inputs)
        with contextlib.redirect_stdout(sys.stderr):
            self.expected, self.reference_seconds = trusted_exec(
                problem["prompt"] + problem["canonical_solution"],
                self.inputs,
                self.entry_point,
                record_time=True,
                output_not_none=mbpp and self.entry_point in evalplus.MBPP_OUTPUT_NOT_NONE_TASKS,
            )
        if not mbpp and self.entry_point == "find_zero":
            self.oracle = ROOT_ORACLE.format(atol=self.atol)
            self.entry_point, self.atol = "_finds_a_root", 0
            self.expected = [True] * len(self.inputs)

    def status(self, program: str) -> str:
        job = self.job
        watch = Watch(job.memory_gb)
        evalplus.reliability_guard, evalplus.time_limit = watch.guard, watch.time_limit
        began = time.monotonic()
        # EvalPlus's own clean-up fails once a program has left a file.
        with tempfile.TemporaryDirectory(dir=".", ignore_cleanup_errors=True) as folder:
            tempfile.tempdir = folder
            status, _ = evalplus.untrusted_check(
                job.dataset,
                program + self.oracle,
                self.inputs,
                self.entry_point,
                expected=self.expected,
                atol=self.atol,
                ref_time=self.reference_seconds,
                fast_check=True,
                min_time_limit=job.min_seconds,
                gt_time_limit_factor=job.reference_factor,
            )
        if not watch.started.value:
            raise RuntimeError("EvalPlus failed before it reached the program.")
        if status == evalplus.PASS:
            return "pass"
        # EvalPlus says "timeout" of any process that ends without an answer, however soon.
        limits = (max(job.min_seconds, job.reference_factor * t) for t in self.reference_seconds)
        overran = time.monotonic() - began > min(SUITE_SECONDS, sum(limits)) + 1
        return "timeout" if watch.late.value or (status == evalplus.TIMEOUT and overran) else "fail"


class Watch:
    """Wraps two steps that EvalPlus takes in the program's process, and shares what they saw."""

    def __init__(self, memory_gb: float) -> None:
        self.memory_bytes = int(memory_gb * 2**30)
        self.started = multiprocessing.RawValue("b", False)
        self.late = multiprocessing.RawValue("b", False)

    def guard(self, maximum_memory_bytes: int | None) -> None:
        """EvalPlus's guard, with a memory limit that the host may refuse."""
        size = psutil.Process().memory_info().vms + self.memory_bytes
        for limit in (resource.RLIMIT_AS, resource.RLIMIT_STACK):
            hard = resource.getrlimit(limit)[1]
            allowed = size if hard == resource.RLIM_INFINITY else min(size, hard)
            with contextlib.suppress(OSError, ValueError):
                resource.setrlimit(limit, (allowed, allowed))
        reliability_guard(maximum_memory_bytes=None)
        random.seed(0)
        nowhere = os.open(os.devnull, os.O_RDWR)
        for stream in (0, 1, 2):  # the program must not write into the report
            os.dup2(nowhere, stream)
        self.started.value = True

    @contextlib.contextmanager
    def time_limit(self, seconds: float) -> Iterator[None]:
        # Read from the clock, since a program may catch the exception that ends its time.
        deadline = time.monotonic() + seconds
        try:
            with time_limit(seconds):
                yield
        finally:
            self.late.value = time.monotonic() >= deadline


def mbpp_inputs(task_id: str, stored: list[Any]) -> Any:
    # The package's __init__ spends seconds importing `datasets`, so it is left unrun.
    spec = importlib.util.find_spec("evalplus.data")
    assert spec is not None
    sys.modules.setdefault(spec.name, importlib.util.module_from_spec(spec))
    from evalplus.data.mbpp import mbpp_deserialize_inputs

    return mbpp_deserialize_inputs(task_id, stored)


def main() -> None:
    job = Job(**pickle.load(sys.stdin.buffer))
    multiprocessing.set_start_method("fork")  # the program's process must inherit the Watch
    statuses = list(map(Suite(job, "base_input").status, job.programs))
    passed = [status == "pass" for status in statuses]
    if any(passed) and job.problem["plus_input"]:
        plus = Suite(job, "plus_input")
        statuses = [
            plus.status(program) if status == "pass" else status
            for program, status in zip(job.programs, statuses, strict=True)
        ]
    print(json.dumps(list(zip(passed, statuses, strict=True))), flush=True)
    os._exit(0)  # taking the interpreter apart costs as much as a small task


if __name__ == "__main__":
    main()
