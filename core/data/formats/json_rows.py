"""Parsing JSON Lines and multi-line JSON (an array, or a sequence of objects) into rows."""

import json
import re
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any

from core.data.formats.limits import too_long
from core.data.formats.text import Lines
from core.errors import UserError

# Pairs of a location and a parsed value. For a broken row, the value is a UserError.
Parsed = Iterator[tuple[str, Any]]
_SEPARATORS = re.compile(r"[\s,]*")
_SMALLEST_READ = 1 << 16  # characters


def json_rows(first: tuple[int, str], lines: Lines, path: Path, longest: int) -> Parsed:
    """Return an iterator over a JSON file's rows, detecting the format from its first two lines.

    `first` is the first non-blank line, and `lines` are the lines after it. `longest` limits the
    length of a row, in characters.
    """
    second = list(islice(lines, 1))
    lines = chain([first], second, lines)
    if _is_multiline(first[1].strip(), second[0][1] if second else ""):
        return _multiline_rows(lines, first[0], path, longest)
    return _jsonl_rows(lines, path, longest)


def _is_multiline(opening: str, second: str) -> bool:
    """Return whether the first line starts multi-line JSON, rather than a (broken) JSONL row."""
    if opening[0] != "{":
        return bool(re.match(r'\[\s*([{\["\]]|$)', opening))
    cut_after_a_field = opening[-1] == "," and second.startswith("{")
    return opening.endswith(("{", "[", "},")) or (opening[-1] == "," and not cut_after_a_field)


def _jsonl_rows(lines: Lines, path: Path, longest: int) -> Parsed:
    for number, line in lines:
        place = f"{path}, line {number}"
        if len(line) >= longest:
            raise too_long(place, longest)
        if not line.isspace():
            try:
                yield place, json.loads(line)
            except (RecursionError, ValueError) as error:
                yield place, _parse_error(place, error)


def _multiline_rows(lines: Lines, line: int, path: Path, longest: int) -> Parsed:
    """Parse multi-line JSON one row at a time, since an array may be larger than memory."""
    text, position, ended = next(lines)[1].lstrip(), 0, False
    is_open = is_array = text[0] == "["
    position, decode = int(is_array), json.JSONDecoder().raw_decode
    while True:
        start = _SEPARATORS.match(text, position).end()  # type: ignore[union-attr]
        line, position = line + text.count("\n", position, start), start
        if is_open and text[position : position + 1] == "]":
            position, is_open = position + 1, False
            continue
        if ended and position == len(text) and not is_open:
            return
        place = f"{path}, line {line}"
        try:
            value, end = decode(text, position)
        except (RecursionError, ValueError) as error:
            error_position = getattr(error, "pos", position)
            # The buffer holds complete lines, so reading more can only fix an error in its last
            # line.
            if ended or text.find("\n", error_position, -1) >= 0 or not hasattr(error, "pos"):
                line += text.count("\n", position, error_position)
                raise _parse_error(f"{path}, line {line}", error) from None
            if len(text) - position >= longest:
                raise too_long(place, longest) from None
            more = _read(lines, max(_SMALLEST_READ, len(text) - position))
            text, position, ended = text[position:] + more, 0, not more
        else:
            yield place, value
            line, position = line + text.count("\n", position, end), end


def _read(lines: Lines, size: int) -> str:
    """Read complete lines until they total at least `size` characters or the file ends."""
    pieces = []
    while size > 0 and (numbered := next(lines, None)):
        pieces.append(numbered[1])
        size -= len(numbered[1])
    return "".join(pieces)


def _parse_error(place: str, error: Exception) -> UserError:
    if isinstance(error, json.JSONDecodeError):
        problem = re.sub("( starting)? at$", "", error.msg)
        return UserError(f"{place} is not JSON: {problem}.\nFix or remove it.")
    return UserError(f"{place} is nested too deeply, or has too long a number, to be data.")
