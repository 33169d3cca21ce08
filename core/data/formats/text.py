"""Opening a user's file, which may be compressed, and reading it as lines of text."""

import io
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

from core.data.formats.limits import LONGEST_ROW, MOST_BLANK_LINES, check_expansion
from core.errors import UserError, short_message
from core.system.console import warn_once

Lines = Iterator[tuple[int, str]]  # pairs of a line number, counted from 1, and the line

# fsspec knows more endings, but of a zip file it would read only the first member.
_COMPRESSIONS = {".gz": "gzip", ".gzip": "gzip", ".zst": "zstd", ".zstd": "zstd"}
_CONTROL_CHARACTER = re.compile("[\x00-\x08\x0e-\x19\x1f]")
_MOST_MESS = 1.2  # charset-normalizer's default of 0.2 refuses lines of real Danish or Finnish
# In a line, the byte 0xNN is the character U+DCNN if it is not part of a valid UTF-8 character.
_INVALID_BYTE = re.compile("[\udc80-\udcff]")
_CUT_CHARACTER = re.compile("[\udcc2-\udcf4][\udc80-\udcbf]{0,2}\\Z")
# Almost any bytes are valid Windows-1252, and charset-normalizer accepts these among enough ASCII.
_GARBLED = re.compile(
    "[^\x00-\x7f\udc80-\udcff]"  # a character in UTF-8
    "|[a-z]\udcc3|\udce2\udc80|(?<![A-Z])[\udcc2\udcc3]\\Z"  # the start of a damaged one
    "|[\udcc0-\udcff][\udca1-\udcff]{3}|[\udca1-\udcff]{3}[\udcc0-\udcff]"  # Cyrillic or GBK
    "|[\udc82\udc83].[\udc82\udc83]"  # kana in Shift-JIS
)


def compression_of(path: Path) -> str | None:
    """Return how a file is compressed, going by its name."""
    return _COMPRESSIONS.get(path.suffix.lower())


@contextmanager
def unpacked(
    path: Path, longest: int = LONGEST_ROW, compression: str | None = None
) -> Iterator[io.BufferedReader]:
    """Open a file as a binary stream, and undo the `compression` that by default its name shows.

    A file that is damaged or expands too much is refused first: unpacking is quicker than parsing.
    """
    if compression := compression or compression_of(path):
        _check_packed(path, compression, path.stat().st_mtime_ns, longest)
    with _decompressed(path, compression) if compression else path.open("rb") as stream:
        yield stream


def text_of(path: Path) -> str:
    """Return the whole text of a small file."""
    with unpacked(path) as stream:
        return "".join(line for _, line in lines_of(stream, path))


def lines_of(stream: io.BufferedReader, path: Path, longest: int = LONGEST_ROW) -> Lines:
    """Yield each line with its number. A line longer than `longest` characters comes in pieces.

    UTF-16 and UTF-32 show in the first bytes. UTF-8 and Windows-1252 agree on ASCII, so the first
    line that has anything else decides between them.
    """
    form = json.detect_encoding(start := stream.peek(16)[:16])
    has_stray_zero = form.endswith(("-le", "-be")) and start.count(0) < 2  # as a binary file may
    if has_stray_zero or _CONTROL_CHARACTER.search(start.decode(form, "ignore")):
        raise UserError(
            f"{path} is not text.\nIf it is compressed with gzip or zstd, end its name in .gz or "
            ".zst. If it is a zip file or a workbook, save its data as CSV or JSON Lines."
        )
    text = io.TextIOWrapper(stream, form, "surrogateescape" if "utf-8" in form else "strict")
    number, blank, encoding = 1, 0, ""
    try:
        while line := text.readline(longest):
            if (blank := blank + 1 if line.isspace() else 0) > MOST_BLANK_LINES:
                raise UserError(
                    f"{path} has more than {MOST_BLANK_LINES:,} blank lines before line {number}.\n"
                    "Check that this is a data file."
                )
            if not line.isascii():
                place = f"{path}, line {number}"
                encoding = encoding or _encoding_of(line, place)
                line = _decoded(line, encoding, place)
            yield number, line
            number += line[-1] == "\n"
    except UnicodeError:
        raise UserError(
            f"{path} is damaged near line {number}, or is not text.\nSave it as UTF-8."
        ) from None


def _encoding_of(line: str, place: str) -> str:
    """Return "cp1252" if `line` reads as Windows-1252, and "utf_8" otherwise."""
    from charset_normalizer import from_bytes

    # Mess is a share of the characters, so without padding "£5" alone would be too messy.
    raw = line.encode(errors="surrogateescape").ljust(100)
    best = from_bytes(raw, threshold=_MOST_MESS, cp_isolation=["utf_8", "cp1252"]).best()
    if not best or best.encoding != "cp1252" or _GARBLED.search(line):
        return "utf_8"
    warn_once(f"{place} is not UTF-8, so the file is read as Windows-1252")
    return "cp1252"


def _decoded(line: str, encoding: str, place: str) -> str:
    """Finish decoding a line that is not ASCII, or raise `UserError` if it would be garbled."""
    if encoding == "cp1252":
        if _GARBLED.search(line):
            raise UserError(
                f"{place} is not Windows-1252, as lines before it seem to be.\nSave all as UTF-8."
            )
        line = line.encode(errors="surrogateescape").decode(encoding, "surrogateescape")
    elif cut := _CUT_CHARACTER.search(line[-3:]):
        warn_once(f"{place} ends in the middle of a character, so the file is cut short")
        line = f"{line.removesuffix(cut[0])}\ufffd"
    if _INVALID_BYTE.search(line):
        raise UserError(f"{place} is not UTF-8, nor all Windows-1252.\nSave the file as UTF-8.")
    return line.removeprefix("\ufeff")  # Concatenated files may each have a byte order mark.


def _decompressed(path: Path, compression: str) -> Any:
    import fsspec.core

    # `fsspec.open` would take `*`, `[` and `::` in the file's name for a pattern or a URL.
    return fsspec.core.OpenFile(fsspec.filesystem("file"), str(path), compression=compression)


@lru_cache
def _check_packed(path: Path, compression: str, _modified: int, longest: int) -> None:
    size = 0
    with _decompressed(path, compression) as stream:
        try:
            while block := stream.read(1 << 20):
                check_expansion(path, size := size + len(block), longest)
        except UserError:
            raise
        except Exception as error:  # The decompressors' errors have no common base.
            raise UserError(
                f"{path} is cut short, damaged or not {compression}: {short_message(error)}.\n"
                f"Fetch it again. If it is not compressed, take {path.suffix} off its name."
            ) from None
