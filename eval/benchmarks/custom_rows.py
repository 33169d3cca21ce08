"""Read a user's file of tasks, in the layouts of HumanEval, MBPP, LeetCode or contest problems."""

import ast
import builtins
import io
import json
import re
import tokenize
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from core.data.reading.conversations import list_in
from core.data.reading.rows import read_rows
from core.errors import UserError
from core.llm.code_blocks import code_blocks, parse_python
from core.schema.columns import KNOWN, normalized
from eval.benchmarks import Task
from eval.benchmarks.releases import LONGEST_TASK, sha256_of
from eval.execution.verdicts import syntax_error
from eval.harness.details import GIVEN, TESTS
from eval.harness.script import free_names, root_of

# The columns that may hold tests. Those of one kind are joined, and Python tests are preferred.
TEST_COLUMNS = (
    *("test", "test_code", "test_list", "challenge_test_list", "tests", "unit_tests", "assertion"),
    *("test_cases", "input_output", "public_tests", "private_tests", "generated_tests"),
    *("verification_info", "reward_model"),
)
_WRAPPERS = ("ground_truth", "functional", "pytest")  # under which an object holds its tests
_FUNCTIONS = ("fn_name", "func_name")
INPUTS, OUTPUTS = ("input", "inputs", "stdin"), ("output", "outputs", "stdout", "expected_output")
_IDS = ("task_id", "id", "question_id", "problem_id", "name")
_TEXTS = (
    *("text", "query", "question", "problem", "instruction"),
    *("description", "problem_description", "question_content"),
)
_REFERENCES = (
    *("canonical_solution", "reference", "solution", "solution_code", "gold_standard_solution"),
    *("code", "completion"),
)
_STARTERS, _ENTRY_POINTS = ("starter_code", "skeleton"), ("entry_point", "class_name")
_SET_UP = ("test_imports", "test_setup_code")
_COLUMNS = KNOWN | {
    *(*_IDS, *_TEXTS, *_REFERENCES, *_STARTERS, *_ENTRY_POINTS),
    *(*TEST_COLUMNS, *INPUTS, *OUTPUTS),
}
_CODE_LINE = re.compile(r"^(def \w+ *\(|class \w+.*:|import \w+|from \S+ import |\w+ = )", re.M)
_FUNCTION = re.compile(r"^(?:async +)?def +(\w+)", re.M)
_CLASS = re.compile(r"^class +(\w+)", re.M)
_UNFINISHED = ('"""', "'''", ":", "pass", "...")  # how a function that lacks its body may end
_HELP = "See docs/how-to/use-your-own-benchmark.md."


def read_custom(path: Path) -> tuple[dict[str, Task], str]:
    """Return a file's tasks by id, and its hash. The result is cached until the file changes.

    A task has these entries, each of which may be empty:

    - `text`: the problem in words, and `starter`: the code that a solution completes.
    - `example`: the test that a model is shown.
    - `given`: code that runs before the program.
    - `tests`: Python code, or a list with each test's input and output.
    - `method`: the function that takes those inputs, if they are no standard input.
    - `entry_point`: the expression that the tests call, and `needs`: the other names they use.
    - `reference` and `difficulty`.
    """
    return _read(path.absolute(), path.stat().st_mtime_ns)


@lru_cache(maxsize=16)
def _read(path: Path, _modified: int) -> tuple[dict[str, Task], str]:
    tasks, places = dict[str, Task](), dict[str, str]()
    for number, (place, values) in enumerate(
        read_rows(path, known=_COLUMNS, longest=LONGEST_TASK), 1
    ):
        row = {normalized(name): value for name, value in values.items()}
        # pandas turns whole numbers into floats if a cell of their column is empty.
        task_id = re.sub(r"^(\d+)\.0$", r"\1", _first(row, _IDS).strip()) or str(number)
        if task_id in places:
            raise UserError(
                f"{place} has the id {task_id}, and so has {places[task_id]}.\n"
                "Give each task its own task_id. A task without one has its row's number."
            )
        try:
            tasks[task_id], places[task_id] = _task(row), place
        except BadRow as error:
            raise UserError(f"{place} {error} {_HELP}") from None
    if not tasks:
        raise UserError(f"{path} holds no task.\n{_HELP}")
    return tasks, sha256_of(path)


def _first(row: Mapping[str, Any], names: tuple[str, ...]) -> str:
    texts = (str(row[name]) for name in names if isinstance(row.get(name), str | int | float))
    return code_of(next((text for text in texts if text.strip()), ""))


def _prompt(row: Mapping[str, Any]) -> str:
    """Return the `prompt` column. Of a conversation, that is the user's last turn."""
    turns = (turn for turn in list_in(decoded(row.get("prompt"))) if isinstance(turn, Mapping))
    asked = [turn for turn in turns if turn.get("role") == "user"]
    return _first(asked[-1], ("content",)) if asked else _first(row, ("prompt",))


def _task(row: Mapping[str, Any]) -> Task:
    text, prompt, (tests, method) = _first(row, _TEXTS).strip(), _prompt(row), tests_in(row)
    given = _runnable(prompt) if isinstance(tests, str) else ""
    if not given:  # The prompt is prose, or a signature that does not parse.
        text, prompt = text or prompt.strip(), ""
    solutions = decoded(row.get("solutions"))
    listed = code_of(solutions[0]) if solutions and isinstance(solutions, list) else ""
    meta = decoded(row.get("meta"))
    task: dict[str, Any] = {
        **dict.fromkeys(("starter", "example", "entry_point", "needs"), ""),
        "text": text,
        "given": given,
        "tests": tests,
        "method": method,
        "reference": _first(row, _REFERENCES) or listed,
        "difficulty": _first({**meta, **row} if isinstance(meta, dict) else row, ("difficulty",)),
    }
    if isinstance(tests, str):
        task |= _function_task(row, task, prompt)
    elif method:
        task["starter"] = _first(row, _STARTERS).rstrip()
    fields = f"Its fields are: {', '.join(row)}."
    if not (text or task["starter"]):
        raise BadRow(f"does not state a problem. {fields}\nAdd a `text`, or a `prompt`.")
    if not tests:
        raise BadRow(f"has no tests. {fields}\nAdd `test`, `test_list`, or `inputs` and `outputs`.")
    return task


def _function_task(row: Mapping[str, Any], task: Task, prompt: str) -> Task:
    """Return the entries that only a task with Python tests has."""
    set_up = (code_of(decoded(row.get(name))).strip() for name in _SET_UP)
    tests = "\n".join([*filter(None, set_up), task["tests"]])
    for code, label in ((tests, TESTS), (task["given"], GIVEN)):
        if error := syntax_error(code, label):
            raise BadRow(f"has code that is not Python:\n{error}\nFix it, or remove the task.")
    tree = parse_python(tests)
    assert tree
    needs, own_starter = free_names(tree), _first(row, _STARTERS)
    # MBPP names the function only in its tests. HumanEval's tests call it `candidate`.
    unfinished = prompt * prompt.rstrip().endswith(_UNFINISHED)
    defined = _FUNCTION.findall(task["reference"])[::-1]
    classes = _CLASS.findall(own_starter or unfinished or task["reference"])
    called = (
        _FUNCTION.findall(own_starter or unfinished)[::-1]
        or [name for name in needs if name in defined]
        or [name for name in needs if name in classes]
        or defined
        or [name for name in needs if not (hasattr(builtins, name) or name in prompt)]
    )
    entry_point = _first(row, _ENTRY_POINTS).strip() or next(iter(called), "")
    if not root_of(entry_point).isidentifier() or syntax_error(f"({entry_point})"):
        raise BadRow("does not say which function is tested.\nAdd its name as `entry_point`.")
    defines = re.compile(rf"^(async +def|def|class) +{re.escape(root_of(entry_point))}\b", re.M)
    quoted = (block.code for block in code_blocks(task["text"])[-1:])
    starter = next(filter(defines.search, (prompt, own_starter, *quoted)), "")
    asserts = [node for node in tree.body if isinstance(node, ast.Assert)]
    is_shown = asserts and not starter
    return {
        "tests": tests,
        "entry_point": entry_point,
        "needs": needs,
        "starter": starter and starter.strip("\n").rstrip() + "\n",
        "example": ast.get_source_segment(tests, asserts[0]) if is_shown else "",
    }


def _runnable(prompt: str) -> str:
    """Return a prompt as a program, with a body for its last function. Return "" for prose."""
    if not _CODE_LINE.search(prompt):
        return ""
    last = prompt.rstrip().rpartition("\n")[2]
    with_body = f"{prompt.rstrip()}\n{last.removesuffix(last.lstrip())} pass\n"
    return next(filter(parse_python, (prompt, with_body)), "")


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
