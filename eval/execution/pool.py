"""A pool of threads, each of which talks to a sandboxed test server of its own."""

import threading
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from core.system.hardware import cpu_count
from eval.execution.workers import Harness, Worker

T = TypeVar("T")


class WorkerPool:
    """Runs jobs on `size` workers, or on one per CPU core. Servers start with their first job."""

    def __init__(self, harness: Harness, size: int | None = None) -> None:
        self._threads = ThreadPoolExecutor(size or cpu_count())
        self._workers = defaultdict[int, Worker](lambda: Worker(harness))  # by thread
        self.closing = False  # If true, a job may have failed only because it was interrupted.

    def submit(self, job: Callable[[Worker], T]) -> Future[T]:
        """Call `job` with a free worker, in the background."""
        return self._threads.submit(lambda: job(self._workers[threading.get_ident()]))

    def close(self) -> None:
        """Interrupt the jobs that are running, cancel the others, and stop the servers."""
        self.closing = True
        for worker in list(self._workers.values()):
            worker.interrupt()
        self._threads.shutdown(cancel_futures=True)
        for worker in self._workers.values():
            worker.close()
