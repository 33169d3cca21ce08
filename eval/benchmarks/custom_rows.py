"""Read a user's file of tasks, in the layouts of HumanEval, MBPP, LeetCode or contest problems."""

import ast
import builtins
import re
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

from core.data.reading.conversations import list_in
from core.data.reading.rows import read_rows
from core.errors import UserError
from core.llm.code_blocks import code_blocks, parse_python
from core.schema.columns import KNOWN, normalized
from eval.benchmarks import Task
from eval.benchmarks.custom_cells import (
    INPUTS,
    OUTPUTS,
    TEST_COLUMNS,
    BadRow,
    code_of,
    decoded,
    tests_in,
)
from eval.benchmarks.releases import LONGEST_TASK, sha256_of
from eval.execution.verdicts import syntax_error
from eval.harness.details import GIVEN, TESTS
from eval.harness.script import free_names, root_of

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
    return _read(path.resolve(), path.stat().st_mtime_ns)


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
