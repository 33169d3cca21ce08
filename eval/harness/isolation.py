"""Starting a program in a process whose memory has never held a test or an expected value.

A fork of the server would inherit all that the server has read. So before its first job, the server
forks a nursery, which reads no job and only forks each program's process. That process gets its
work, and sends its results, over a `Line`.
"""

import json
import os
import pickle
import signal
import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, NoReturn

from . import confinement
from .confinement import EARLY_END, EXCEPTION, PASS, Ending, Fork

_HEADER = 8  # bytes, which hold twice the length of a chunk, plus 1 if it ends a message
_ANY_SIZE = 1 << 60
_nursery: "Line"
_has_leftovers = False


class TooLong(Exception):
    """A message is longer than its reader accepts."""


class Line:
    """Messages over a socket. A long one can be written in chunks, as if to a file."""

    def __init__(self, end: socket.socket) -> None:
        self.socket, self._reader = end, end.makefile("rb", 1 << 16)
        self._held = b""

    def write(self, chunk: bytes) -> None:
        """Add to the message that `finish` will end."""
        if self._held:
            self._send(self._held, is_last=False)
        self._held = chunk

    def finish(self) -> None:
        held, self._held = self._held, b""
        self._send(held, is_last=True)

    def send(self, message: bytes) -> None:
        self._send(message, is_last=True)

    def _send(self, chunk: bytes, *, is_last: bool) -> None:
        self.socket.sendall((2 * len(chunk) + is_last).to_bytes(_HEADER, "big") + chunk)

    def chunks(self, most: int = _ANY_SIZE) -> Iterator[bytes]:
        """Yield the parts of one message of up to `most` bytes. Raise EOFError if it breaks off."""
        is_last = 0
        while not is_last:
            size, is_last = divmod(int.from_bytes(self._read(_HEADER), "big"), 2)
            if (most := most - size) < 0:
                raise TooLong
            yield self._read(size)

    def receive(self, most: int = _ANY_SIZE) -> bytes:
        return b"".join(self.chunks(most))

    def _read(self, size: int) -> bytes:
        try:
            if len(data := self._reader.read(size)) == size:
                return data
        except ConnectionError:
            pass
        raise EOFError

    def close(self) -> None:
        self._reader.close()
        self.socket.close()


class Process:
    """The server's view of a program's process."""

    def __init__(self, line: Line) -> None:
        self.line = line
        self._pid = int(_heard(line))  # It is sent before any of the program runs.
        self._ending: Ending | None = None

    def wait(self) -> Ending:
        """Stop listening, let the process end, and return how it did.

        The program can forge this, so a pass in it counts for nothing.
        """
        global _has_leftovers
        if not self._ending:
            self.line.close()
            status, found, reached, has_children = json.loads(_heard(_nursery))
            _has_leftovers |= has_children
            self._ending = Ending(status, found, reached)
            if status.startswith("!"):
                raise RuntimeError(status[1:])
        return self._ending

    def failure(self) -> Ending:
        """As `wait`, for a process that has not sent all the results that it owed."""
        ending = self.wait()
        early = Ending(EXCEPTION, {"error": EARLY_END}, ending.reached)
        return early if ending.status.startswith(PASS) else ending

    def kill(self) -> None:
        if not self._ending:
            with suppress(ProcessLookupError):
                os.kill(self._pid, signal.SIGKILL)
            with suppress(RuntimeError):  # It may not have got as far as the program.
                self.wait()


@contextmanager
def started(work: Callable[[Line, Fork], str], *streams: int) -> Iterator[Process]:
    """Run `work` in a clean process, with `streams` as its standard input and output.

    `work` is pickled, so it must refer to nothing that the program may not see.
    """
    ours, theirs = socket.socketpair()
    with theirs:
        socket.send_fds(_nursery.socket, [b"."], [theirs.fileno(), *streams])
    process = Process(Line(ours))
    try:
        with suppress(ConnectionError):
            process.line.send(pickle.dumps((os.getcwd(), work)))  # noqa: PTH109
        yield process
    finally:
        process.kill()


def has_leftovers() -> bool:
    """Return whether a program has left a process running."""
    return _has_leftovers


def start_nursery(channel: socket.socket) -> None:
    """Fork the nursery, as a grandchild, so that the server can tell when it has no children."""
    global _nursery
    ours, theirs = socket.socketpair()
    if not (child := os.fork()):
        try:
            ours.close()
            if not os.fork():
                confinement.become_parent(channel, theirs)
                _nurse(Line(theirs))
        finally:
            os._exit(0)
    os.waitpid(child, 0)
    theirs.close()
    _nursery = Line(ours)
    confinement.hide_from_children(_nursery.socket)


def _nurse(server: Line) -> None:
    while files := socket.recv_fds(server.socket, 1, 3)[1]:
        with socket.socket(fileno=files[0]) as end:
            try:
                ending: Any = confinement.examined(partial(_do_work, end), *files[1:])
            except RuntimeError as error:
                ending = f"!{error}", {}, 0
            with suppress(OSError):  # A process that the program forked may still hold it open.
                end.shutdown(socket.SHUT_RDWR)
        for file in files[1:]:
            os.close(file)
        server.send(json.dumps([*ending, confinement.has_children()]).encode())


def _do_work(end: socket.socket, fork: Fork) -> str:
    (line := Line(end)).send(b"%d" % os.getpid())
    folder, work = pickle.loads(line.receive())
    confinement.enter(folder)
    return str(work(line, fork))


def _heard(line: Line) -> bytes:
    try:
        return line.receive()
    except EOFError:
        _die()


def _die() -> NoReturn:
    """End the server, since a program has killed the nursery. The caller starts another."""
    os.kill(os.getpid(), signal.SIGKILL)
    raise AssertionError
