"""Run many programs against a benchmark's tests, in parallel and in the sandbox.

Test results are cached, so a program is tested only once. A doubtful failure, such as a borderline
timeout, is run again alone, so that the machine's load does not change scores.
"""

import threading
from collections.abc import Sequence
from concurrent.futures import Future, as_completed
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Self

from core.schema.settings import Count, NotHashed, keyed_fields
from core.store.journal import Journal
from core.store.steps import Workspace
from core.system.console import Progress
from core.system.hashing import digest
from eval.benchmarks import Benchmark
from eval.execution.verdicts import EXCEPTION, CheckLimits, Verdict
from eval.execution.workers import HarnessError, Worker, WorkerDied, WorkerPool

_KILLED = "The process that was running the program's tests was killed."


@dataclass(frozen=True, kw_only=True)
class RunnerConfig:
    """The limits under which programs are tested, and how many are tested at once."""

    limits: CheckLimits = CheckLimits()
    workers: NotHashed[Count | None] = None  # None: one per CPU core


class ProgramRunner:
    """A pool of sandboxed workers that test programs for one benchmark. Use it in a `with` block.

    `run` counts the programs that were not in the result cache, and `run_again` those that were run
    a second time, alone.
    """

    def __init__(
        self, benchmark: Benchmark, runner_config: RunnerConfig, workspace: Workspace
    ) -> None:
        self._benchmark, self._limits = benchmark, runner_config.limits
        self._tasks, self._harness = benchmark.tasks(), benchmark.harness()
        terms = benchmark.fingerprint(), benchmark.terms(), keyed_fields(runner_config.limits)
        folder = f"verdicts-{digest(terms, self._harness.fingerprint())[:20]}"
        self._journal, self._count_lock = (
            Journal(workspace.journals / folder, workspace.key),
            threading.Lock(),
        )
        self._pool = WorkerPool(self._harness, runner_config.workers)
        self._submitted: dict[str, Future[Verdict]] = {}
        self.run = self.run_again = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.close()
        self._journal.close()

    def submit(self, task_id: str, program: str) -> Future[Verdict]:
        """Start testing a program in the background.

        The result may be doubtful. Only `verdicts` runs such a program again.
        """
        if (key := digest(task_id, program)) not in self._submitted:
            self._submitted[key] = self._pool.submit(partial(self._first_verdict, task_id, program))
        return self._submitted[key]

    def verdicts(self, programs: Sequence[tuple[str, str]]) -> list[Verdict]:
        """Return the final test result of each (task id, program) pair, in order.

        The slowest tasks start first. Doubtful failures are run again one by one at the end.
        """
        efforts = {id_: self._benchmark.effort(self._tasks[id_]) for id_ in dict(programs)}
        futures = {
            attempt: self.submit(*attempt)
            for attempt in sorted(programs, key=lambda p: -efforts[p[0]])
        }
        with Progress("programs", len(futures)) as progress:
            for future in as_completed(futures.values()):
                future.result()  # Raises a harness error at once, without waiting for the rest.
                progress.advance()
        results = {attempt: future.result() for attempt, future in futures.items()}
        for attempt, verdict in results.items():
            if verdict.doubtful:
                self.run_again += 1
                second_result = self._pool.submit(partial(self._run_tests, *attempt)).result()
                results[attempt] = self._record(*attempt, replace(second_result, doubtful=False))
        return [results[attempt] for attempt in programs]

    def _first_verdict(self, task_id: str, program: str, worker: Worker) -> Verdict:
        if cached := self._journal.get(digest(task_id, program), lambda entry: Verdict(**entry)):
            return cached
        verdict = self._run_tests(task_id, program, worker)
        with self._count_lock:
            self.run += 1
        return self._record(task_id, program, verdict)

    def _run_tests(self, task_id: str, program: str, worker: Worker) -> Verdict:
        try:
            return self._benchmark.run_tests(self._tasks[task_id], program, self._limits, worker)
        except WorkerDied:
            return Verdict(EXCEPTION, doubtful=True, details={"error": _KILLED})
        except HarnessError as error:
            raise HarnessError(
                f"{task_id} could not be judged, so nothing is scored. {error}\n"
                "Fix that, and the same command resumes from here."
            ) from None

    def _record(self, task_id: str, program: str, verdict: Verdict) -> Verdict:
        """Return `verdict`, and cache it unless it is doubtful or the runner is shutting down."""
        if not (verdict.doubtful or self._pool.closing):
            self._journal.add(digest(task_id, program), asdict(verdict))
        return verdict
