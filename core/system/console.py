"""Console output: messages, warnings and progress bars, all written to stderr."""

import sys
import time
from collections import deque
from collections.abc import Sequence
from datetime import timedelta
from functools import cache
from typing import ClassVar, Self

from rich import progress
from rich.console import Console

from core.system.secrets import redact

_SECONDS_BETWEEN_LINES = 20  # between progress lines, when stderr is not a terminal
# The window over which speed is measured. A slow model's responses can come minutes apart.
_SPEED_WINDOW_SECONDS = 600


def say(text: str) -> None:
    """Print a message to stderr, with secrets redacted."""
    print(redact(text), file=sys.stderr, flush=True)


def warn(text: str) -> None:
    """Print a message to stderr with the prefix `warning:`."""
    say(f"warning: {text}")


@cache
def say_once(text: str) -> None:
    """Print a message, unless this function has already printed the same text."""
    say(text)


@cache
def warn_once(text: str) -> None:
    """Print a warning once per process, for example about a file that is read several times."""
    warn(text)


def printable(text: str) -> str:
    """Make a model's text safe to print: escape control characters and unencodable ones."""
    escaped = "".join(c if c.isprintable() or c in "\n\t" else ascii(c)[1:-1] for c in text)
    encoding = sys.stdout.encoding or "utf-8"
    return escaped.encode(encoding, "backslashreplace").decode(encoding)


def rounded(amount: float) -> str:
    """Format an estimate to two significant digits, such as `1,200` or `3.5 M`."""
    amount = float(f"{amount:.2g}")
    for unit, size in (("G", 1e9), ("M", 1e6)):
        if amount >= size:
            return f"{amount / size:g} {unit}"
    return f"{amount:,.0f}" if amount >= 10 else f"{round(amount, 2):g}"


def duration(seconds: float) -> str:
    """Format seconds as H:MM:SS."""
    return str(timedelta(seconds=round(seconds)))


def columns(rows: Sequence[Sequence[str]]) -> str:
    """Format rows of strings as a left-aligned text table."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


class Progress:
    """Shows a step's progress and remaining time: a bar on a terminal, or else periodic lines."""

    _shown: ClassVar[list["Progress"]] = []

    def __init__(self, what: str, total: int, done: int = 0) -> None:
        self._what, self._total = what, total
        self.done, self._responses = done, 0
        self._started = self._last_line = time.monotonic()
        # (time, items done) at each recent line. Speed is measured from the first line rather than
        # from the start, because cached responses are replayed almost instantly before it.
        self._lines = deque[tuple[float, int]](
            maxlen=_SPEED_WINDOW_SECONDS // _SECONDS_BETWEEN_LINES
        )
        self._bar = progress.Progress(
            progress.TextColumn("  {task.description}", markup=False),
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeElapsedColumn(),
            progress.TimeRemainingColumn(),
            progress.TextColumn("{task.fields[note]}"),
            console=Console(stderr=True),
            transient=True,
            speed_estimate_period=_SPEED_WINDOW_SECONDS,
        )
        self._task = self._bar.add_task(what, total=total, completed=done, note="")
        self._on_terminal = sys.stderr.isatty()

    @classmethod
    def count_response(cls) -> None:
        """Show that a teacher has responded. A slow one may finish no item for many minutes."""
        for shown in cls._shown[-1:]:
            shown._responses += 1
            shown.update(shown.done)

    def __enter__(self) -> Self:
        self._shown.append(self)
        if self._on_terminal:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._shown.remove(self)
        if self._on_terminal:
            self._bar.stop()

    def advance(self) -> None:
        self.update(self.done + 1)

    def update(self, done: int) -> None:
        self.done = min(done, self._total)
        if self._on_terminal:
            self._bar.update(self._task, completed=self.done, note=self._note())
        elif (now := time.monotonic()) - self._last_line >= _SECONDS_BETWEEN_LINES:
            self._last_line = now
            self._lines.append((now, self.done))
            say(self._line(now))

    def _line(self, now: float) -> str:
        elapsed, (since, done_then) = now - self._started, self._lines[0]
        line = f"  {self._what}: {self.done:,} of {self._total:,} after {duration(elapsed)}"
        if (made := self.done - done_then) > 0:
            line += f", about {duration((now - since) / made * (self._total - self.done))} left"
        return f"{line} {self._note()}".rstrip()

    def _note(self) -> str:
        return f"(new responses: {self._responses:,})" if self._responses else ""
