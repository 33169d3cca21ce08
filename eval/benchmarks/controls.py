"""Check a benchmark's own tests: a task's reference must pass them, and an empty program fail."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, suppress
from functools import lru_cache
from typing import NamedTuple

from core.errors import UserError
from eval.benchmarks import Benchmark
from eval.execution.verdicts import PASS, CheckLimits, Verdict
from eval.execution.workers import Worker, WorkerDied

EMPTY_PASSES = "a program that does nothing passes"
_NAMED = 5  # the most tasks that a message names


class Control(NamedTuple):
    """A program whose verdict is known in advance."""

    task_id: str
    program: str
    must_pass: bool

    def fault(self, verdict: Verdict) -> str | None:
        """Return what is wrong with the task, if `verdict` is not the expected one."""
        if (verdict.status == PASS) == self.must_pass:
            return None
        return f"its reference fails: {verdict.reason()}" if self.must_pass else EMPTY_PASSES


def controls_of(benchmark: Benchmark, task_ids: Iterable[str]) -> Iterator[Control]:
    """Yield the controls of each task, its reference first."""
    tasks = benchmark.tasks()
    for task_id in task_ids:
        if reference := benchmark.reference(tasks[task_id]):
            yield Control(task_id, reference, must_pass=True)
        for program in benchmark.empty_programs(tasks[task_id]):
            yield Control(task_id, program, must_pass=False)


def broken_tasks(controls: Sequence[Control], verdicts: Sequence[Verdict]) -> dict[str, str]:
    """Return the first fault of each task that has one, by its id."""
    faults: dict[str, str] = {}
    for control, verdict in zip(controls, verdicts, strict=True):
        if fault := control.fault(verdict):
            faults.setdefault(control.task_id, fault)
    return faults


def listed(faults: dict[str, str]) -> str:
    """Return the first few broken tasks with their faults, one to a line."""
    lines = [f"  {task_id}: {fault}" for task_id, fault in faults.items()][:_NAMED]
    return "\n".join([*lines, *[f"  and {len(faults) - _NAMED} more"] * (len(faults) > _NAMED)])


def all_broken(benchmark: Benchmark, faults: dict[str, str]) -> UserError:
    """Return the error for a benchmark of which no task can be scored."""
    remedy = "Build the environment again with `codebreeder eval.environment`."
    if _is_unproven(benchmark):
        remedy = "Fix the tests or the references in the benchmark's file."
    return UserError(
        f"None of these {benchmark.name} tasks can be scored:\n{listed(faults)}\n{remedy}"
    )


def check_one_is_sound(benchmark: Benchmark, limits: CheckLimits) -> None:
    """Raise UserError if every chosen task of a user's benchmark is broken.

    This stops at the first sound task, so it is quick enough to do before any step runs.
    """
    if _is_unproven(benchmark) and (faults := _faults(benchmark, benchmark.fingerprint(), limits)):
        raise all_broken(benchmark, faults)


def _is_unproven(benchmark: Benchmark) -> bool:
    return any(map(benchmark.empty_programs, benchmark.tasks().values()))


@lru_cache(maxsize=16)
def _faults(benchmark: Benchmark, _contents: str, limits: CheckLimits) -> dict[str, str]:
    """Return the fault of every chosen task, or nothing as soon as one has none."""
    faults: dict[str, str] = {}
    with closing(Worker(benchmark.harness())) as worker:
        for task_id, task in benchmark.chosen().items():
            for control in controls_of(benchmark, [task_id]):
                with suppress(WorkerDied):
                    verdict = benchmark.run_tests(task, control.program, limits, worker)
                    if not verdict.doubtful and (fault := control.fault(verdict)):
                        faults[task_id] = fault
                        break
            else:
                return {}
    return faults
