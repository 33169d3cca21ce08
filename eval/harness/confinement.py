"""Running a program in a fork, under limits on CPU time and memory, and telling how it ended."""

import bisect
import contextlib
import ctypes
import gc
import mmap
import os
import random
import resource
import select
import signal
import socket
import sys
import tempfile
from collections.abc import Callable
from signal import ITIMER_PROF, setitimer
from time import monotonic, process_time
from typing import Any, NamedTuple, NoReturn

from . import details

PASS, WRONG, EXCEPTION, TIMEOUT, MEMORY = "pass", "wrong_answer", "exception", "timeout", "memory"
# Marks a failure that may be the fault of a busy machine.
DOUBT = "?"
# A program is ended at this many times its limit. Between the two, it is near the limit.
GRACE = 2
_WALL_FACTOR, _WALL_EXTRA = 5, 1.0  # for a program that waits, and so uses no CPU time
_BETWEEN_TESTS = 120.0  # seconds
_TICK = 0.1
_MIB = 1 << 20
# The limits on describing a failure, which can run a program's `__repr__` or `__str__`.
_DESCRIBING_SECONDS, _DESCRIBING_GB = 0.5, 0.25
EARLY_END = "The program crashed or exited before its tests ended."
CLEAN_EXIT = "The program exited before its tests ended."
_ENDINGS: dict[int, str] = {
    signal.SIGPROF: TIMEOUT,
    signal.SIGKILL: MEMORY + DOUBT,  # how a machine sheds memory
    signal.SIGTERM: EXCEPTION + DOUBT,  # how a scheduler ends a job
}
_PR_SET_DUMPABLE, _PR_SET_CHILD_SUBREAPER = 4, 36
_prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else lambda *_: 0

_channels: list[socket.socket] = []  # A parent gives up its child when one of these hangs up.
_hidden: list[socket.socket] = []  # No child keeps these.


class _Board(ctypes.Structure):
    """Shared memory, so that nothing which a program prints or writes to a file can reach it."""

    _fields_ = (
        ("deadline", ctypes.c_double),
        ("reached", ctypes.c_long),
        ("status", ctypes.c_char * 2000),
        *((name, ctypes.c_char * (4 * details.LONGEST + 2)) for name in details.FIELDS),
    )


class Ending(NamedTuple):
    """How a program ended."""

    status: str
    details: dict[str, str]  # why it failed, under some of `details.FIELDS`
    reached: int  # what `Fork.reach` was last given, or 0


class Fork:
    """The child's side."""

    def __init__(self, board: _Board) -> None:
        self._board, self._pid = board, os.getpid()
        self._started = self._ended = False
        self.grace: float = GRACE  # 1, where a result near the limit is not tried again
        self.used = 0.0  # CPU seconds, in all calls
        self.sources: dict[str, list[tuple[str, str]]] = {}  # see `details.Sources`

    def reach(self, test: int) -> None:
        """Note which test is running, so that the parent knows even if this process is killed."""
        self._board.reached = test

    def allow_wait(self, seconds: float) -> None:
        """Put off the wall clock's deadline, for a wait that is not the program's doing."""
        self._board.deadline += seconds

    def leave_if_forked(self) -> None:
        """End a process that the program has forked, and that has returned into the harness."""
        if _getpid() != self._pid:
            _exit(0)

    def note(self, field: str, text: str) -> None:
        if _getpid() == self._pid:
            kept = details.tidy(text).replace("\0", "\N{SYMBOL FOR NULL}")
            setattr(self._board, field, f"={kept}".encode())  # The mark tells "" from no text.

    def load(self, label: str, code: str, names: dict[str, Any]) -> None:
        """Execute `code`, such that a traceback can quote it."""
        self.sources[label] = [(label, code)]
        _exec(_compile(code, label, "exec"), names)

    def defined(self, name: str, names: dict[str, Any]) -> Any:
        """Return what the program calls `name`, or end if it has no such thing."""
        if name not in names:
            self.end(EXCEPTION, error=lambda: f"The program does not define {name}.")
        return names[name]

    def call(self, seconds: float, function: Callable[..., Any], *arguments: Any) -> Any:
        """Run some of the program. The kernel ends it, even inside one long operation in C."""
        if not self._started:
            self._started, self._board.status = True, b""
        self._board.deadline = monotonic() + _WALL_FACTOR * seconds + _WALL_EXTRA
        setitimer(ITIMER_PROF, self.grace * seconds)
        began = process_time()
        try:
            return function(*arguments)
        finally:
            self.used += (used := process_time() - began)
            setitimer(ITIMER_PROF, 0)
            self._board.deadline = monotonic() + _BETWEEN_TESTS
            if used > seconds:
                self.end(TIMEOUT + DOUBT)

    def end(self, status: str, **describe: Callable[[], str]) -> NoReturn:
        """Settle the status, and only then fill in the details, so that they cannot change it."""
        with contextlib.suppress(BaseException):
            self.leave_if_forked()
            if not self._ended:
                self._ended, self._board.status = True, status.encode()
                if describe:
                    self._describe(describe)
        _exit(0)

    def _describe(self, fields: dict[str, Callable[[], str]]) -> None:
        self._board.deadline = monotonic() + _WALL_FACTOR * _DESCRIBING_SECONDS
        setitimer(ITIMER_PROF, _DESCRIBING_SECONDS)
        limit_memory(_DESCRIBING_GB, stack=False)
        for field, text_of in fields.items():
            with contextlib.suppress(BaseException):
                if text := text_of():
                    self.note(field, text)

    def reject(self, actual: Any, *expected: Any, **describe: Callable[[], str]) -> NoReturn:
        """End with a wrong answer. Give `expected` if it is known."""

        def shown() -> str:
            self.note("actual", f"<{type(actual).__name__}, which cannot be shown>")
            return details.shown(actual)

        self.end(
            WRONG,
            **describe,
            expected=lambda: details.shown(*expected),
            actual=shown,
            error=lambda: details.first_difference(actual, expected[0]) if expected else "",
        )

    def fail(
        self, error: BaseException, status: str = EXCEPTION, **describe: Callable[[], str]
    ) -> NoReturn:
        def traceback() -> str:
            self.note("error", type(error).__name__)
            return details.traceback_of(error, self.sources)

        if not self._started:
            self.end(f"!{error!r}"[:400])
        self.end(MEMORY if isinstance(error, MemoryError) else status, **describe, error=traceback)


# A test may mock the originals, and a program may replace them.
_exit, _getpid, _exec, _compile = os._exit, os.getpid, exec, compile


def confined(
    work: Callable[[Fork], str], stdin: int | None = None, stdout: int | None = None
) -> str:
    """The status that `work` returns in a fork, or the way in which that ended."""
    return examined(work, stdin, stdout).status


def examined(
    work: Callable[[Fork], str], stdin: int | None = None, stdout: int | None = None
) -> Ending:
    """As `confined`, with the details of a failure."""
    board = _Board.from_buffer(mmap.mmap(-1, ctypes.sizeof(_Board)))
    board.deadline, board.status = monotonic() + _BETWEEN_TESTS, b"!it died before the program"
    if not (child := os.fork()):
        fork = Fork(board)
        try:
            _become_child(stdin, stdout)
            fork.end(work(fork))
        except BaseException as error:
            fork.fail(error)
    ending, waited_too_long = _wait(child, board)
    status: str = board.status.decode(errors="replace")
    if status.startswith("!"):
        raise RuntimeError(f"The harness failed: {status[1:]}")
    notes = ((field, getattr(board, field)) for field in details.FIELDS)
    found = {field: text[1:].decode(errors="replace") for field, text in notes if text}
    if not status:
        status = TIMEOUT + DOUBT if waited_too_long else _ENDINGS.get(-ending, EXCEPTION)
        if status.startswith(EXCEPTION):
            found["error"] = EARLY_END if ending else CLEAN_EXIT
    return Ending(status, found, board.reached)


def limit_memory(gigabytes: float | None, *, stack: bool = True) -> None:
    """To so much more than this process has now. The host may refuse, which the caller was told."""
    size = resource.RLIM_INFINITY
    if gigabytes is not None:
        size = int(gigabytes * 2**30)
        with contextlib.suppress(OSError, ValueError):
            size += _address_space()
    for limit in (resource.RLIMIT_AS, resource.RLIMIT_STACK) if stack else (resource.RLIMIT_AS,):
        hard = resource.getrlimit(limit)[1]
        finite = [one for one in (size, hard) if one != resource.RLIM_INFINITY]
        with contextlib.suppress(OSError, ValueError):
            resource.setrlimit(limit, (min(finite, default=hard), hard))


def _address_space() -> int:
    """Return this process's size in bytes: the part of a limit that it can no longer map.

    Some tiers of the sandbox hide /proc, which would tell it.
    """

    def is_too_much(size: int) -> bool:
        try:
            mmap.mmap(-1, size, mmap.MAP_PRIVATE, prot=0).close()
        except OSError:
            return True
        return False

    soft, hard = resource.getrlimit(resource.RLIMIT_AS)
    limit = 1 << 40 if hard == resource.RLIM_INFINITY else hard
    resource.setrlimit(resource.RLIMIT_AS, (limit, hard))
    free = bisect.bisect_left(range(_MIB, limit, _MIB), True, key=is_too_much) * _MIB
    resource.setrlimit(resource.RLIMIT_AS, (soft, hard))
    return limit - free


def enter(folder: str) -> None:
    """Make `folder` the place for all the files that this process writes."""
    os.chdir(folder)
    os.environ["HOME"] = os.environ["TMPDIR"] = tempfile.tempdir = folder


def open_streams() -> None:
    """Make `sys.stdin` and `sys.stdout` anew, since the server's were opened on other files."""
    streams = (open(n, mode, closefd=False) for n, mode in enumerate("rw"))  # noqa: SIM115
    sys.stdin, sys.stdout = sys.__stdin__, sys.__stdout__ = tuple(streams)  # type: ignore[misc,assignment]


def flush_output() -> None:
    for stream in (sys.stdout, sys.__stdout__):
        with contextlib.suppress(AttributeError, ValueError):  # The program removed or closed it.
            stream.flush()  # type: ignore[union-attr]


def become_parent(*channels: socket.socket) -> None:
    _channels.extend(channels)
    hide_from_children(*channels)
    conceal()
    _prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def hide_from_children(*sockets: socket.socket) -> None:
    _hidden.extend(sockets)


def conceal() -> None:
    """Keep programs out of this process's memory and open files."""
    _prctl(_PR_SET_DUMPABLE, 0, 0, 0, 0)


def has_children() -> bool:
    try:
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass
    except ChildProcessError:
        return False
    return True


def _become_child(stdin: int | None, stdout: int | None) -> None:
    while _hidden:
        os.close(_hidden.pop().detach())
    os.setpgid(0, 0)
    _prctl(_PR_SET_DUMPABLE, 1, 0, 0, 0)  # without which it cannot open /dev/stdin
    nowhere = os.open(os.devnull, os.O_RDWR)
    for number, stream in enumerate((stdin, stdout, None)):
        os.dup2(nowhere if stream is None else stream, number)
    random.seed(0)
    # Cycles are still collected, but not so often that it takes most of a large answer's time.
    gc.set_threshold(1_000_000)


def _wait(child: int, board: _Board) -> tuple[int, bool]:
    late = False

    def look(*_: object) -> None:
        nonlocal late
        abandoned = bool(select.select(_channels, [], [], 0)[0])
        if late := late or abandoned or monotonic() > board.deadline:
            with contextlib.suppress(OSError):  # If it is still there, the next tick tries again.
                os.kill(child, signal.SIGKILL)

    signal.signal(signal.SIGALRM, look)
    setitimer(signal.ITIMER_REAL, _TICK, _TICK)
    ending = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    setitimer(signal.ITIMER_REAL, 0)
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    return ending, late
