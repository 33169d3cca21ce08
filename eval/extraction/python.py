"""Extract the Python program from a model's response.

For a function task, the program is the requested function with the imports, helpers and constants
that it needs. Usage examples and tests are left out, since they could fail a correct solution.
"""

import ast
import re
import symtable
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate

from core.llm.code_blocks import (
    code_blocks,
    first_line,
    parsable_pieces,
    parse_python,
    without_reasoning,
)
from eval.extraction.replies import with_whole_fences, without_prose

_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)
_STUB_NODES = (ast.Pass, ast.Constant)  # a stub's body: `pass`, `...` or a docstring
# Real packages outside the standard library. `from X import *` with any other X is taken to import
# the solution itself, and is dropped.
_REAL_PACKAGES = {"numpy", "pandas", "scipy", "sympy", "matplotlib", "pylab", "sortedcontainers"}
# Statements that affect a solution although it never names them, such as sys.setrecursionlimit().
_GLOBAL_EFFECT = re.compile(r"from \S+ import \*|sys\.set|(decimal\.)?[gs]etcontext\(")
_STRING_OR_COMMENT = re.compile(
    r"""#.*|(?s:\"{3}.*?\"{3}|'{3}.*?'{3})|(?<!f)("[^"\n]*"|'[^'\n]*')"""
)
_READS_INPUT = re.compile(r"\binput\(|\bstdin\b|\bfileinput\b|\b(open|read)\(0")
_FEEDS_INPUT = re.compile(r"\bstdin *=(?!=)|\b(subprocess|unittest|pytest|patch)\b")


@dataclass(frozen=True, eq=False)
class _Statement:
    """A top-level statement, with the global names that it binds, changes and reads."""

    code: str
    node: ast.stmt
    binds: frozenset[str]
    changes: frozenset[str]  # names changed in place, as in table[0] = 1 or table.append(1)
    reads: frozenset[str]


def extract_program(reply: str, entry_point: str, also: Sequence[str] = ()) -> str:
    """Return the last version of `entry_point` in a response, with what it needs from any block.

    Whatever the response defines under the names in `also` is kept too, since the tests use it.
    If no definition is found, fall back on a code block, and then on the text itself.
    """
    answer = without_reasoning(reply)
    # A draft in the reasoning is better than no code at all.
    for text in map(with_whole_fences, (answer, reply)):
        blocks = _python_blocks(text)
        if program := _assemble(blocks, entry_point, also) or _assemble([text], entry_point, also):
            return program
        if blocks:
            return next((code for code in reversed(blocks) if entry_point in code), blocks[0])
    return answer or reply


def extract_script(reply: str, method: str | None) -> str:
    """Return the code block of a response that is most likely a complete contest solution.

    That is the last block that defines `method` or, if `method` is None, the last that reads
    standard input.
    """
    answer = without_reasoning(reply)
    for text in map(with_whole_fences, (answer, reply)):
        if blocks := _python_blocks(text):
            # Sample input and output are put in code blocks too, and often parse as Python.
            best = max(reversed(blocks), key=lambda code: _likeness_to_a_solution(code, method))
            return best if parse_python(best) else without_prose(best) or best
    return without_prose(answer) or answer or reply


def _likeness_to_a_solution(code: str, method: str | None) -> tuple[bool, bool, bool]:
    """Return a sort key. A block that feeds input to a program, as tests do, ranks lower."""
    bare = _STRING_OR_COMMENT.sub("", code)
    if method:
        return bool(re.search(rf"\bdef {re.escape(method)}\b", bare)), True, True
    reads = bool(_READS_INPUT.search(bare))
    return reads and not _FEEDS_INPUT.search(bare), reads, "print(" in bare


def without_usage(code: str, entry_point: str, also: Sequence[str] = ()) -> str:
    """Cut `code` down to `entry_point` and what it needs, if it defines `entry_point`."""
    return _assemble([code], entry_point, also) or code


def _python_blocks(text: str) -> list[str]:
    return [block.code for block in code_blocks(text) if block.may_be_python and block.code.strip()]


def _assemble(blocks: list[str], entry_point: str, also: Sequence[str]) -> str | None:
    """Build one program for `entry_point` from all blocks. Return None if no block binds it."""
    parsed = [list(_statements(block)) for block in blocks]
    defined = {name for block in parsed for s in block if _is_defined(s) for name in s.binds}
    parsed = [[s for s in block if not _imports_the_solution(s, defined)] for block in parsed]
    defining = [block for block in parsed if any(entry_point in s.binds for s in block)]
    if not defining:
        return None
    # Prefer a block with a real definition: a block of tests may have a stub of the function, or an
    # alias for it.
    main = max(
        reversed(defining),
        key=lambda block: any(entry_point in s.binds and _is_defined(s) for s in block),
    )
    # Each name is taken from the main block, or else from the last block that binds it.
    owner = {name: block for block in (*parsed, main) for s in block for name in s.binds}
    statements = [
        statement
        for block in parsed
        for statement in block
        if all(owner.get(name, block) is block for name in statement.binds | statement.changes)
        or (block is main or isinstance(statement.node, ast.Import | ast.ImportFrom))
    ]
    kept = _needed(statements, entry_point, also)
    # A later block may bring the import that a signature needs, and __future__ must come first.
    kept.sort(
        key=lambda s: (not _is_future(s), not isinstance(s.node, ast.Import | ast.ImportFrom))
    )
    return "\n".join(statement.code for statement in kept) + "\n"


def _is_defined(statement: _Statement) -> bool:
    """Return whether a statement is a real definition, and not a stub or an alias.

    Assigning a lambda or the result of a call counts as a definition.
    """
    match statement.node:
        case ast.Assign(value=ast.Lambda() | ast.Call()):
            return True
        case ast.FunctionDef(body=body) | ast.AsyncFunctionDef(body=body) | ast.ClassDef(body=body):
            return not all(
                isinstance(getattr(node, "value", node), _STUB_NODES)
                and not isinstance(node, ast.Return)
                for node in body
            )
    return False


def _imports_the_solution(statement: _Statement, defined: set[str]) -> bool:
    """Return whether a statement is like `from solution import f`, whose module does not exist."""
    match statement.node:
        case ast.ImportFrom(module=module, names=names):
            package = (module or "").partition(".")[0]
            if package in sys.stdlib_module_names:
                return False
            return bool(statement.binds & defined) or (
                names[0].name == "*" and package not in _REAL_PACKAGES
            )
    return False


def _needed(
    statements: list[_Statement], entry_point: str, also: Sequence[str]
) -> list[_Statement]:
    """Return the statements that `entry_point` depends on, without those that only use it."""
    readers: defaultdict[str, set[str]] = defaultdict(set)
    for statement in statements:
        if isinstance(statement.node, _DEFINITIONS):
            for name in statement.reads:
                readers[name] |= statement.binds
    callers = _closure([entry_point], readers)
    functions = {name for names in readers.values() for name in names}

    def is_usage(statement: _Statement) -> bool:
        sets_up = isinstance(statement.node, ast.Assign) and entry_point in (
            statement.binds | statement.changes
        )
        return bool(statement.reads & callers) and not (
            sets_up or isinstance(statement.node, _DEFINITIONS)
        )

    def is_root(statement: _Statement) -> bool:
        match statement.node:
            case ast.Expr(ast.Call(ast.Name(name), args=[])) if name in functions:
                return True  # a set-up call, such as fill_table()
        return _is_future(statement) or bool(_GLOBAL_EFFECT.match(statement.code))

    useful = [statement for statement in statements if not is_usage(statement)]
    needs: defaultdict[str, set[str]] = defaultdict(set)
    for statement in useful:
        for name in statement.binds | statement.changes:
            needs[name] |= statement.reads
    roots = {statement for statement in useful if is_root(statement)}
    names = _closure([entry_point, *also, *(name for root in roots for name in root.reads)], needs)
    return [s for s in useful if s in roots or names & (s.binds | s.changes)]


def _closure(start: Iterable[str], edges: Mapping[str, set[str]]) -> set[str]:
    """Return every name that can be reached from `start` along `edges`."""
    reached, frontier = set(start), list(start)
    while frontier:
        new = edges.get(frontier.pop(), set()) - reached
        reached |= new
        frontier += new
    return reached


def _is_future(statement: _Statement) -> bool:
    return isinstance(statement.node, ast.ImportFrom) and statement.node.module == "__future__"


def _statements(code: str) -> Iterator[_Statement]:
    """Yield the top-level statements of `code`, skipping prose and statements that do not parse."""
    for piece, tree in parsable_pieces(code):
        encoded = piece.encode()  # The parser's column offsets count bytes.
        starts = [0, *accumulate(len(line) + 1 for line in encoded.split(b"\n"))]
        for node in tree.body:
            start = starts[first_line(node) - 1] + node.col_offset  # `a; b` shares a line.
            end = starts[(node.end_lineno or 0) - 1] + (node.end_col_offset or 0)
            source = encoded[start:end].decode()
            if statement := _analyse(source, node):
                yield statement


def _analyse(source: str, node: ast.stmt) -> _Statement | None:
    try:
        module = symtable.symtable(source, "reply", "exec")
    except (SyntaxError, RecursionError, MemoryError):
        return None
    tables, reads = [module], set()
    while tables:
        table = tables.pop()
        tables += table.get_children()
        reads |= {s.get_name() for s in table.get_symbols() if s.is_referenced() and s.is_global()}
    binds = {s.get_name() for s in module.get_symbols() if s.is_assigned() or s.is_imported()}
    changes = set() if isinstance(node, _DEFINITIONS) else set(_changed(node))
    return _Statement(source, node, frozenset(binds), frozenset(changes), frozenset(reads))


def _changed(statement: ast.stmt) -> Iterator[str]:
    """Yield the names whose values a statement may change in place."""
    for node in ast.walk(statement):
        match node:
            case (
                ast.Attribute(target, ctx=ast.Store())
                | ast.Subscript(target, ctx=ast.Store())
                | ast.Expr(ast.Call(ast.Attribute(target)))
            ):
                while isinstance(target, ast.Attribute | ast.Subscript):
                    target = target.value
                if isinstance(target, ast.Name):
                    yield target.id
