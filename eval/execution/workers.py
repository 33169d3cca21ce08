"""Start and talk to the sandboxed servers that run tests.

A server stays alive between programs and forks for each one, which saves the start-up time. Its
code is in eval/harness.
"""

import json
import os
import pickle
import shutil
import socket
import sys
import threading
from collections import defaultdict
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import IO, Any, TypeVar

from core import sandbox
from core.errors import UserError
from core.system.hardware import cpu_count
from core.system.hashing import digest

_LIMITS = sandbox.Limits(
    seconds=1e6,  # The server enforces each program's time limit itself.
    memory_bytes=1 << 40,  # The server limits memory too. A JVM reserves tens of gigabytes.
    processes=512,  # Some hosts count the other sandboxes' processes too.
    disk_bytes=256 << 20,
)
_PATIENCE_SECONDS = 3600  # how long to wait for the server's answer
T = TypeVar("T")


class HarnessError(UserError):
    """The test harness itself failed, so the program has no result."""


class WorkerDied(Exception):
    """The server died without reporting an error, perhaps killed by the program that it ran."""


@dataclass(frozen=True)
class Harness:
    """Which kind of test server to start, and what it needs in the sandbox."""

    kind: str  # the name of a module in eval/harness
    python: str = sys.executable
    shown: tuple[Path, ...] = ()  # paths of this machine that are visible in the sandbox
    preloads: tuple[str, ...] = ()  # modules that the server imports once, before it forks
    tools: str = ""  # a hash of the compiler or library versions, which can change a result
    import_paths: tuple[Path, ...] = ()  # folders that are visible too, and on `sys.path`

    def fingerprint(self) -> str:
        """Return a hash for cache keys. It covers the source text of eval/harness."""
        return digest(self.kind, self.preloads, self.tools, sys.version_info[:2], _source_digest())


class Worker:
    """The client of one test server.

    The server starts with the first job. It is replaced after a program leaves a process or a file
    behind.
    """

    def __init__(self, harness: Harness) -> None:
        self._harness = harness
        self._session: sandbox.Session | None = None

    def ask(self, job: Mapping[str, Any], file: IO[bytes] | None = None) -> Any:
        """Send a job and return the server's answer. `file` is passed as an open descriptor."""
        self._send(job, file)
        return self._answer()

    def fill(self, job: Mapping[str, Any], file: IO[bytes]) -> Any:
        """Send a job that writes into `file`, and return the server's answer.

        The output goes through a pipe, since it can exceed the sandbox's limit on file size.
        """
        reading, writing = os.pipe()
        with os.fdopen(reading, "rb") as stream:
            with os.fdopen(writing, "wb") as end:
                self._send(job, end)
            shutil.copyfileobj(stream, file)
        return self._answer()

    def interrupt(self) -> None:
        """Disconnect from the server, which ends its current job. Any thread may call this."""
        if session := self._session:
            session.hang_up()

    def close(self) -> sandbox.Outcome | None:
        """Stop the server and return how it ended, or None if none was running."""
        session, self._session = self._session, None
        return session.close() if session else None

    def _send(self, job: Mapping[str, Any], file: IO[bytes] | None) -> None:
        if not self._session:
            command = [self._harness.python, "-m", "harness.server", self._harness.kind]
            command += [*map(str, self._harness.import_paths), *self._harness.preloads]
            shown = (*self._harness.shown, *self._harness.import_paths)
            self._session = sandbox.Session(command, _source(), _LIMITS, shown)
            self._session.channel.settimeout(_PATIENCE_SECONDS)
            try:
                self._receive()
            except WorkerDied:
                raise HarnessError("The harness was killed as it started.") from None
        packed, channel = pickle.dumps(dict(job)), self._session.channel
        socket.send_fds(channel, [len(packed).to_bytes(8, "big")], [file.fileno()] if file else [])
        channel.sendall(packed)

    def _answer(self) -> Any:
        message = self._receive()
        # The program left something behind, so the server exits.
        if message["spent"]:
            self.close()
        return message["answer"]

    def _receive(self) -> Any:
        """Read one message. It is JSON, since unpickling data from the sandbox would be unsafe."""
        assert self._session
        try:
            with self._session.channel.makefile("rb") as stream:
                return json.loads(stream.readline())
        except (OSError, ValueError):
            outcome = self.close()
        assert outcome
        if outcome.returncode <= 0:
            raise WorkerDied
        cause = outcome.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise HarnessError(f"The harness stopped: {cause or f'status {outcome.returncode}'}")


@cache
def _source() -> dict[str, bytes]:
    files = sorted((Path(__file__).parents[1] / "harness").glob("*.py"))
    return {f"harness/{path.name}": path.read_bytes() for path in files}


@cache
def _source_digest() -> str:
    return digest([text.decode() for text in _source().values()])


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
