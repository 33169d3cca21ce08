"""Read the tests and other lists in a row of a user's benchmark, however its file stores them."""

import ast
import io
import json
import tokenize
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from core.llm.code_blocks import parse_python

# The columns that may hold tests. Those of one kind are joined, and Python tests are preferred.
TEST_COLUMNS = (
    *("test", "test_list", "tests", "assertion", "test_cases", "input_output"),
    *("public_tests", "private_tests"),
)
INPUTS, OUTPUTS = ("input", "inputs", "stdin"), ("output", "outputs", "stdout", "expected_output")


class BadRow(Exception):
    """A row is no task. The message continues a sentence that begins with the row's place."""


def code_of(value: Any) -> str:
    """Return a text, or a list of texts, as one text with Unix line ends."""
    text = "\n".join(map(str, value)) if isinstance(value, list) else str(value or "")
    return text.replace("\r\n", "\n")


def decoded(cell: Any) -> Any:
    """Return the list or object that a cell of a table spells out, or else the cell itself.

    It may be written as JSON, as pandas writes a list, or as NumPy does: without commas.
    """
    if not (isinstance(cell, str) and cell.lstrip()[:1] in ("[", "{")):
        return cell
    with suppress(ValueError, RecursionError):
        return json.loads(cell)
    with suppress(ValueError, SyntaxError, TypeError, RecursionError, tokenize.TokenError):
        tokens = list(tokenize.generate_tokens(io.StringIO(cell.strip()).readline))
        others = "".join(token.string for token in tokens if token.type != tokenize.STRING)
        if "".join(others.split()) == "[]":
            return [ast.literal_eval(one.string) for one in tokens if one.type == tokenize.STRING]
        if tree := parse_python(cell.strip()):
            return ast.literal_eval(getattr(tree.body[0], "value", ""))
    return cell


def tests_in(row: Mapping[str, Any]) -> str | list[list[str]]:
    """Return a row's Python tests as one text, or else the input and the output of each test."""
    cells = [cell for name in TEST_COLUMNS if (cell := decoded(row.get(name)))]
    codes = [code_of(cell).strip("\n") for cell in cells if _is_code(cell)]
    if (code := "\n".join(codes)).strip():
        return code
    return [case for cell in (*cells, row) if not _is_code(cell) for case in _cases(cell, row)]


def _is_code(cell: Any) -> bool:
    return all(isinstance(item, str) for item in (cell if isinstance(cell, list) else [cell]))


def _cases(cell: Any, row: Mapping[str, Any]) -> list[list[str]]:
    """Read {"input": ..., "output": ...}, where both are texts or lists, or a list of such."""
    if isinstance(cell, list):
        return [case for item in cell for case in _cases(item, row)]
    fields = cell if isinstance(cell, Mapping) else {}
    if fields.get("fn_name"):
        raise BadRow("has tests that call a function by fn_name.\nWrite them as assert statements.")
    names = [
        next((name for name in options if fields.get(name) is not None), None)
        for options in (INPUTS, OUTPUTS)
    ]
    if not (names[0] and names[1]):
        if cell is row:
            return []
        raise BadRow("has a test without an input or an output.\nGive each test both.")
    # Only a plural column of a table is decoded, since one input may itself look like a list.
    given, wanted = (decoded(fields[n]) if n.endswith("s") else fields[n] for n in names if n)
    if not (isinstance(given, list) and isinstance(wanted, list)):
        given, wanted = [given], [wanted]
    if len(given) != len(wanted):
        raise BadRow(f"has {len(given)} inputs and {len(wanted)} outputs.\nGive each test both.")
    cases = [[_text(a), _text(b)] for a, b in zip(given, wanted, strict=True)]
    return [] if cell is row and cases == [["", ""]] else cases


def _text(value: Any) -> str:
    return code_of(value if isinstance(value, list) else str(value))
