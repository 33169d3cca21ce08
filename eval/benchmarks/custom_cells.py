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
    *("test", "test_code", "test_list", "challenge_test_list", "tests", "unit_tests", "assertion"),
    *("test_cases", "input_output", "public_tests", "private_tests", "generated_tests"),
    *("verification_info", "reward_model"),
)
_WRAPPERS = ("ground_truth", "functional", "pytest")  # under which an object holds its tests
_FUNCTIONS = ("fn_name", "func_name")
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


def tests_in(row: Mapping[str, Any]) -> tuple[str | list[list[str]], str]:
    """Return a row's Python tests as one text, or else the input and the output of each test.

    The second value names the function that takes those inputs. It is "" for standard input.
    """
    cells = [cell for name in TEST_COLUMNS for cell in _unwrapped(row.get(name))]
    codes = [code_of(cell).strip("\n") for cell in cells if _is_code(cell)]
    if (code := "\n".join(codes)).strip():
        return code, ""
    groups = [group for cell in cells if not _is_code(cell) for group in _as_list(cell)]
    named = (
        group.get(name) for group in (*groups, row) for name in _FUNCTIONS if _has(group, name)
    )
    method = str(next(named, ""))
    cases = [case for group in groups for case in _cases(group, method)]
    return cases + _own_cases(row, method), method


def _unwrapped(cell: Any) -> list[Any]:
    """Return the tests in a cell, which may be an object that holds them under a name."""
    cell = decoded(cell)
    if inner := [cell[name] for name in (*_WRAPPERS, *TEST_COLUMNS) if _has(cell, name)]:
        return [tests for value in inner for tests in _unwrapped(value)]
    return [cell] if cell else []


def _has(cell: Any, name: str) -> bool:
    return isinstance(cell, Mapping) and bool(cell.get(name))


def _as_list(cell: Any) -> list[Any]:
    return cell if isinstance(cell, list) else [cell]


def _is_code(cell: Any) -> bool:
    return all(isinstance(item, str) for item in _as_list(cell))


def _own_cases(row: Mapping[str, Any], method: str) -> list[list[str]]:
    """Return the tests in the row's own columns for inputs and outputs, which may be empty."""
    has_both = _named(row, INPUTS) and _named(row, OUTPUTS)
    return cases if has_both and (cases := _cases(row, method)) != [["", ""]] else []


def _named(fields: Any, names: tuple[str, ...]) -> str | None:
    present = (name for name in names if isinstance(fields, Mapping) and name in fields)
    return next((name for name in present if fields[name] is not None), None)


def _cases(fields: Any, method: str) -> list[list[str]]:
    """Read {"input": ..., "output": ...}, which hold one test or a list of them.

    For a function, a test has one line of JSON for each argument, and the result as JSON.
    """
    if isinstance(fields, list):
        return [case for item in fields for case in _cases(item, method)]
    inputs, outputs = _named(fields, INPUTS), _named(fields, OUTPUTS)
    if not (inputs and outputs):
        raise BadRow("has a test without an input or an output.\nGive each test both.")
    # Only a plural column of a table is decoded, since one input may itself look like a list.
    given, wanted = (
        decoded(fields[n]) if n.endswith("s") else fields[n] for n in (inputs, outputs)
    )
    are_lists = isinstance(given, list) and isinstance(wanted, list)
    if not are_lists or (method and not inputs.endswith("s")):
        given, wanted = [given], [wanted]
    if len(given) != len(wanted):
        raise BadRow(f"has {len(given)} inputs and {len(wanted)} outputs.\nGive each test both.")
    read = _call if method else lambda *texts: [*map(_text, texts)]
    return [read(*pair) for pair in zip(given, wanted, strict=True)]


def _call(arguments: Any, result: Any) -> list[str]:
    """Read a list of arguments with its result, or both as LiveCodeBench's lines of JSON."""
    try:
        if isinstance(arguments, str):
            arguments = [json.loads(line) for line in arguments.splitlines()]
            result = json.loads(result) if isinstance(result, str) else result
        return ["\n".join(map(json.dumps, _as_list(arguments))), json.dumps(result)]
    except (TypeError, ValueError, RecursionError):
        raise BadRow(
            "has a test of a function that is not JSON.\nGive each input as a list of arguments."
        ) from None


def _text(value: Any) -> str:
    return code_of(value if isinstance(value, list) else str(value))
