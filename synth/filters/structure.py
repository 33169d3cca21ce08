"""Decontamination by syntax tree, which finds renamed or reformatted benchmark solutions."""

import ast
import builtins
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from core.llm.code_blocks import code_blocks, parsable_pieces
from core.schema.record import Dropped, Sample
from core.schema.settings import Count
from eval.benchmarks import TaskText
from synth.filters.overlap import SampleTest, TaskFilter

Shape = tuple[object, ...]  # a flattened syntax tree, which can be hashed
_Function = ast.FunctionDef | ast.AsyncFunctionDef
_NAME_FIELDS = ("id", "arg", "name")
_IGNORED_FIELDS = ("annotation", "returns", "type_comment", "ctx", "kind", "decorator_list")
_BUILTINS = frozenset(dir(builtins))


@dataclass(frozen=True, kw_only=True)
class SameStructure(TaskFilter):
    """Drops an example that has a function with the same syntax tree as a benchmark solution.

    Each task is represented by the largest function of its solution, apart from helpers that the
    problem already gives. The names of variables and functions, comments, docstrings, annotations,
    decorators and imports are ignored.
    """

    code_version = 2

    # The fewest statements and expressions that the function must have. Anybody might write a
    # smaller function in the same way.
    smallest: Count = 16

    def against(self, tasks: Sequence[TaskText]) -> SampleTest:
        task_of: dict[Shape, str] = {}
        outlines: set[Shape] = set()
        for task in tasks:
            given = {_shape(helper)[0] for helper in _functions(task.problem)}
            candidates = [(*_shape(function), function) for function in _functions(task.program)]
            candidates = [
                entry for entry in candidates if entry[0] not in given and entry[1] >= self.smallest
            ]
            if candidates:
                shape, _, function = max(candidates, key=lambda entry: entry[1])
                task_of.setdefault(shape, task.task_id)
                outlines.add(_outline(function))

        def test(sample: Sample) -> Sample | Dropped:
            functions = (function for code in _code_of(sample) for function in _functions(code))
            shapes = (
                _shape(function)[0] for function in functions if _outline(function) in outlines
            )
            if task_id := next(filter(None, map(task_of.get, shapes)), None):
                return Dropped(sample, "contaminated", f"{task_id}: the structure of its solution")
            return sample

        return test


def _code_of(sample: Sample) -> Iterator[str]:
    """Yield the code blocks that may define a function, or the entire text if no block does."""
    for text in sample.texts_and_reasoning():
        if "def" in text:
            yield from [block.code for block in code_blocks(text) if "def" in block.code] or [text]


def _functions(code: str) -> Iterator[_Function]:
    """Yield every function in the parts of `code` that parse, nested ones and methods included."""
    statements = deque[ast.AST](tree for _, tree in parsable_pieces(code))
    while statements:
        if isinstance(node := statements.popleft(), _Function):
            yield node
        for block in ("body", "handlers", "cases", "orelse", "finalbody"):
            statements += getattr(node, block, ())


def _outline(function: _Function) -> Shape:
    """Return a cheap summary that equal shapes share, so that most functions can skip `_shape`."""
    kinds = [
        (type(s), type(getattr(s, "value", None))) for s in function.body if not _is_ignored(s)
    ]
    return len(function.args.args), *kinds


def _shape(function: _Function) -> tuple[Shape, int]:
    """Return a function's flattened syntax tree, and its count of statements and expressions.

    Each name is replaced by a number in order of first appearance. Built-ins such as `len` keep
    their names unless the function rebinds them.
    """
    bound = set()
    for node in ast.walk(function):
        match node:
            case ast.Name(name, ast.Store()) | ast.arg(name) | ast.FunctionDef(name):
                bound.add(name)
    numbers: dict[str, int] = {}
    shape: list[object] = []
    size, stack = 0, list[object]([function])
    while stack:
        item = stack.pop()
        if isinstance(item, list):
            kept = [child for child in item if not _is_ignored(child)]
            shape.append(len(kept))
            stack += kept
        elif isinstance(item, ast.AST):
            size += isinstance(item, ast.stmt | ast.expr)
            shape.append(type(item))
            for field, value in ast.iter_fields(item):
                if (
                    field in _NAME_FIELDS
                    and isinstance(value, str)
                    and (value in bound or value not in _BUILTINS)
                ):
                    shape.append(numbers.setdefault(value, len(numbers)))
                elif field not in _IGNORED_FIELDS:
                    stack.append(value)
        else:
            shape.append(item)
    return tuple(shape), size


def _is_ignored(node: object) -> bool:
    """Return whether a node is a docstring, or an import, which could be outside the function."""
    docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    return docstring or isinstance(node, ast.Import | ast.ImportFrom)
