"""Calling a program's function on a list of inputs, while another process knows the answers.

The program's process gets all the inputs at once and sends each output as it comes. It waits for
nothing, and is killed at the first wrong one.
"""

import io
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from . import details, values
from .confinement import PASS, WRONG, Ending, Fork
from .isolation import Line, Process, TooLong

# An output that is this much longer than the expected one is wrong, and is not read to its end.
_LONGER_FACTOR, _LONGER_BYTES = 4, 1 << 22


def packed(value: Any) -> bytes:
    """Return the bytes that a program sends for `value`."""
    values.canonical_writer(file := io.BytesIO()).dump(value)
    return file.getvalue()


def sender(line: Line, fork: Fork) -> Callable[[Any], None]:
    """In the program's process, return the function that sends an output."""
    writer = values.canonical_writer(line)

    def send(output: Any) -> None:
        fork.leave_if_forked()
        try:
            writer.dump(output)
            line.finish()
        except MemoryError:
            raise
        except Exception:  # It is not plain data, or it is so long that the judge has hung up.
            fork.reject(output)

    return send


def judge(
    process: Process,
    wanted: Iterable[bytes | memoryview],
    is_right: Callable[[int, Any], bool],
    expected: Callable[[int], Any],
) -> Ending:
    """Compare the outputs with those `wanted`. If their bytes differ, `is_right` decides.

    It and `expected` take the number of a test, from 1.
    """
    for number, right in enumerate(wanted, 1):
        try:
            if (sent := _unless_same(process.line, right)) is None:
                continue
            output = values.load(sent)
        except (EOFError, TooLong):
            status, found, reached = process.failure()
            return Ending(status, found, reached and number)
        except Exception:  # The program has written to the socket by itself.
            process.kill()
            return Ending(WRONG, {}, number)
        with suppress(Exception):  # An array, for one, has no single answer to `==`.
            if is_right(number, output):
                continue
        process.kill()
        return Ending(WRONG, details.mismatch(output, expected(number)), number)
    return Ending(PASS, {}, 0)


def _unless_same(line: Line, right: bytes | memoryview) -> bytes | None:
    """Return the next message, or None if it is `right`. Some are too large to hold."""
    chunks, same = line.chunks(_LONGER_FACTOR * len(right) + _LONGER_BYTES), 0
    for chunk in chunks:
        if chunk != bytes(right[same : same + len(chunk)]):
            return b"".join([right[:same], chunk, *chunks])
        same += len(chunk)
    return None if same == len(right) else bytes(right[:same])
