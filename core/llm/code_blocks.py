"""Parsing a model's response: its reasoning, its Markdown code blocks, and the Python in them."""

import ast
import re
import threading
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

# A fence on a line of its own, with an optional info string such as "python".
_OPENING = re.compile(r"(?P<indent>[ \t]*+)(?P<fence>`{3,}+|~{3,}+)(?P<info>[^`]*+)")
# Models also open a fence at the end of a sentence, as in "Here it is: ```python". The language
# name must then end the line, which distinguishes a fence from a sentence that mentions one.
_OPENING_AFTER_PROSE = re.compile(r"(?<!`)(?P<fence>`{3,}+)(?P<info>[A-Za-z][\w+#-]*+)\s*+$")
_APOSTROPHE = re.compile(r"(?<=\w)'(?=\w)")
_LANGUAGE = re.compile(r"[\w+#-]+")
_STRING_OR_COMMENT = re.compile(r"""\\.|'''|\"\"\"|['"#]""")
# Matches the start of a line that continues the previous top-level statement.
_CONTINUES = re.compile(r"$|[\s)\]}#]|(else|elif|except|finally)\b")
_PYTHON = frozenset({"", "py", "py3", "python", "python3"})
PARSING = threading.Lock()  # Warning filters are shared by all threads.


@dataclass(frozen=True)
class Block:
    """A fenced code block. `code` has the fence's indentation and trailing newlines removed."""

    language: str  # in lower case; "" if the fence names none
    code: str
    closed: bool  # whether the block has a closing fence

    @property
    def may_be_python(self) -> bool:
        return self.language in _PYTHON


def split_lines(text: str) -> list[str]:
    """Split at LF and CRLF only. `str.splitlines` would also split a literal at a form feed."""
    return text.replace("\r\n", "\n").split("\n")


def code_blocks(text: str) -> list[Block]:
    """Return the fenced code blocks of `text`, in order."""
    return [block for block, _ in located_blocks(split_lines(text))]


def without_reasoning(text: str) -> str:
    """Return the text after `<think>...</think>`, or "" if the reasoning never ends.

    Text without reasoning is returned unchanged. Chat templates often put the opening tag in the
    prompt, so a closing tag alone also ends the reasoning, unless it is quoted or in a code block.
    """
    opened = text.lstrip().startswith("<think>")
    if "</think>" not in text:
        return "" if opened else text
    blocks = located_blocks(split_lines(text))
    in_code = {number for block, span in blocks if block.closed for number in span}
    offset = 0
    for number, line in enumerate(text.split("\n")):
        before, tag, after = line.partition("</think>")
        quoted = number in in_code or _is_quoted(before, after)
        # Reasoning may leave a fence unclosed, so a tag alone on its line counts even in a block.
        alone = line.strip() == tag and opened
        if tag and (alone or not quoted):
            return text[offset + len(before) + len(tag) :].lstrip("\r\n")
        offset += len(line) + 1
    return text.partition("</think>")[2].lstrip("\r\n") if opened else text


def reasoning_in(text: str) -> str:
    """Return the reasoning that `without_reasoning` removes from `text`, without its tags."""
    removed = text[: len(text) - len(without_reasoning(text))].strip()
    return removed.removeprefix("<think>").removesuffix("</think>").strip()


def parse_python(code: str) -> ast.Module | None:
    """Return the syntax tree of `code`, or None if it does not parse."""
    with PARSING, warnings.catch_warnings(action="ignore"):
        try:
            return ast.parse(code)
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            return None


def parsable_pieces(code: str) -> Iterator[tuple[str, ast.Module]]:
    """Yield `code` with its syntax tree or, if it does not parse, each top-level piece that does.

    This recovers the valid statements from code that is mixed with prose or broken statements.
    """
    code = code.replace("\r\n", "\n").replace("\r", "\n")
    if tree := parse_python(code):
        yield code, tree
    else:
        pieces = top_level_pieces(code)
        yield from ((piece, tree) for piece in pieces if (tree := parse_python(piece)))


def first_line(statement: ast.stmt) -> int:
    """Return a statement's first line number, counted from 1, including any decorators."""
    return min(part.lineno for part in (statement, *getattr(statement, "decorator_list", ())))


def top_level_pieces(code: str) -> Iterator[str]:
    """Split `code` before each unindented line that starts a statement or a line of prose."""
    piece: list[str] = []
    quote = ""
    for line in split_lines(code):
        if piece and not (quote or _CONTINUES.match(line) or piece[-1].startswith("@")):
            yield "\n".join(piece)
            piece = []
        piece.append(line)
        quote = _open_string(line, quote)
    yield "\n".join(piece)


def _open_string(line: str, quote: str = "") -> str:
    """Return the triple quote that is open after `line`, or "", given the one open before it."""
    for token in _STRING_OR_COMMENT.findall(line):
        if not quote and token == "#":
            break
        if not quote and token[0] != "\\":
            quote = token
        elif quote and token.startswith(quote):
            quote = ""
    return quote if len(quote) == 3 else ""


def _is_quoted(before: str, after: str) -> bool:
    """Return whether the text between `before` and `after` is in a string or in inline code."""
    before = _APOSTROPHE.sub("", before).replace("```", "")
    return any(before.count(mark) % 2 and mark in after for mark in "'\"`")


def located_blocks(lines: Sequence[str]) -> list[tuple[Block, range]]:
    """Return each fenced block with the range of lines that hold its code, counted from 0."""
    blocks = []
    number = 0
    while number < len(lines):
        line = lines[number]
        number += 1
        opening = _OPENING.fullmatch(line) or _OPENING_AFTER_PROSE.search(line)
        if not opening:
            continue
        word = _LANGUAGE.search(opening["info"])
        language = word[0].lower() if word else ""
        indent = _indent(line)
        end, closed = _end_of_block(lines, number, opening["fence"], indent, language in _PYTHON)
        body = list(lines[number:end])
        margin = min([indent, *(_indent(row) for row in body if row.strip())])
        code = "\n".join(row[margin:] for row in body).rstrip("\n")
        blocks.append((Block(language, code, closed), range(number, end)))
        number = end + closed
    return blocks


def _end_of_block(
    lines: Sequence[str], start: int, fence: str, indent: int, python: bool
) -> tuple[int, bool]:
    """Return the index of the line after a block's code, and whether it is a closing fence."""
    quote = ""
    for number in range(start, len(lines)):
        line = lines[number]
        fence_match = _OPENING.fullmatch(line)
        if fence_match and fence_match["fence"].startswith(fence):
            # A fence inside a docstring is indented, and is skipped. A fence that is level with the
            # opening one ends the block, even if the block's quotes are unbalanced.
            if quote and _indent(line) > indent:
                continue
            if not fence_match["info"].strip():
                return number, True
            if not quote and _indent(line) <= indent:
                return number, False  # The model began a new block without closing this one.
        elif python:
            quote = _open_string(line, quote)
    return len(lines), False


def _indent(line: str) -> int:
    return len(line) - len(line.lstrip(" \t"))
