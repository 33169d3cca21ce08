"""Reading a file as lines of text, detecting its compression, encoding and line endings."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

from core.data.formats.limits import LONGEST_ROW, MOST_BLANK_LINES, check_expansion
from core.errors import UserError
from core.system.console import warn_once

Lines = Iterator[tuple[int, str]]  # pairs of a line number, counted from 1, and the line

_GZIP, _ZSTD = b"\x1f\x8b", b"\x28\xb5\x2f\xfd"  # magic numbers
_BYTE_ORDER_MARKS = {
    **dict.fromkeys((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    **dict.fromkeys((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
}
_BINARY_FORMATS = {b"PK\x03\x04": "a zip file or a workbook", b"\xd0\xcf\x11\xe0": "a workbook"}
_INVALID_BYTE = re.compile("[\udc80-\udcff]")  # a non-UTF-8 byte, after surrogateescape
_NON_ASCII = re.compile("[^\x00-\x7f\udc80-\udcff]")  # a valid character beyond ASCII
_TRUNCATED_CHARACTER = re.compile("[\udcc2-\udcf4][\udc80-\udcbf]{0,2}\\Z")
# Signs of another encoding: four accented letters in a row, or a byte that Windows-1252 lacks.
_NOT_CP1252 = re.compile("[\udcc0-\udcff]{4}|[\udc81\udc8d\udc8f\udc90\udc9d]")


@contextmanager
def unpacked(path: Path, longest: int = LONGEST_ROW) -> Iterator[io.BufferedReader]:
    """Open a file as a binary stream, decompressing it if it is gzip or zstd.

    A file that expands too much is refused first: unpacking is far quicker than parsing.
    """
    with _opened(path) as stream:
        if is_packed(stream):
            _measure(path, path.stat().st_mtime_ns, longest)
        yield stream


def is_packed(stream: io.BufferedReader) -> bool:
    """Return whether a stream from `unpacked` decompresses its file."""
    return not isinstance(getattr(stream, "raw", None), io.FileIO)


@lru_cache
def _measure(path: Path, _modified: int, longest: int) -> None:
    size = 0
    with _opened(path) as stream:
        while block := stream.read(1 << 20):
            check_expansion(path, size := size + len(block), longest)


@contextmanager
def _opened(path: Path) -> Iterator[io.BufferedReader]:
    with path.open("rb") as plain:
        start = plain.peek(4)[:4]
        stream: Any = gzip.open(plain) if start[:2] == _GZIP else plain  # noqa: SIM115
        if start == _ZSTD:
            from pyarrow import CompressedInputStream

            stream = io.BufferedReader(CompressedInputStream(plain, "zstd"))
        try:
            yield stream
        except (EOFError, zlib.error, OSError):
            if stream is plain:
                raise
            raise UserError(f"{path} is cut short or damaged.\nFetch it again.") from None


def lines_of(stream: io.BufferedReader, path: Path, longest: int = LONGEST_ROW) -> Lines:
    """Yield each line with its number. A line longer than `longest` characters comes in pieces."""
    start = stream.peek(4)[:4]
    if kind := _BINARY_FORMATS.get(start):
        raise UserError(f"{path} is {kind}.\nSave its data as CSV or JSON Lines.")
    encoding = _encoding(start)
    errors = "surrogateescape" if encoding == "utf-8-sig" else "strict"
    text, number, is_cp1252 = io.TextIOWrapper(stream, encoding, errors), 1, None
    blank = 0
    try:
        while line := text.readline(longest):
            if (blank := blank + 1 if line.isspace() else 0) > MOST_BLANK_LINES:
                raise UserError(
                    f"{path} has more than {MOST_BLANK_LINES:,} blank lines before line {number}.\n"
                    "Check that this is a data file."
                )
            if not line.isascii():
                line, is_cp1252 = _decoded(line, is_cp1252, f"{path}, line {number}")
            yield number, line
            number += line[-1] == "\n"
    except UnicodeError:
        raise UserError(f"{path} is damaged near line {number}.\nSave it as UTF-8.") from None


def _encoding(start: bytes) -> str:
    """Guess the encoding from the first four bytes: a byte order mark, or UTF-16's zero bytes."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    zeros = [not byte for byte in start]
    utf16_patterns = {
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }
    return utf16_patterns.get(tuple(zeros), "utf-8-sig")  # type: ignore[arg-type]


def _decoded(line: str, western: bool | None, place: str) -> tuple[str, bool]:
    """Finish decoding a non-ASCII line. Return it, and whether the file is Windows-1252.

    The file's first non-ASCII line decides between UTF-8 and Windows-1252. `western` carries that
    decision, and is None until it is made.
    """
    if (truncated := _TRUNCATED_CHARACTER.search(line[-3:])) and (
        western is False or _NON_ASCII.search(line)
    ):
        warn_once(f"{place} ends in the middle of a character, so the file is cut short")
        line = f"{line.removesuffix(truncated[0])}\ufffd"
    if not _INVALID_BYTE.search(line):
        if western:
            raise UserError(f"{place} is UTF-8, and lines before it are not.\nSave all as UTF-8.")
        return line.removeprefix("\ufeff"), False  # Concatenated files may each have a BOM.
    if western is False or _NON_ASCII.search(line) or _NOT_CP1252.search(line):
        raise UserError(f"{place} is not UTF-8, nor all Windows-1252.\nSave the file as UTF-8.")
    if not western:
        warn_once(f"{place} is not UTF-8, so the file is read as Windows-1252")
    return line.encode(errors="surrogateescape").decode("cp1252"), True
