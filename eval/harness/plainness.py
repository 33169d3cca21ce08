"""Deciding whether Python tests only call a program's functions on plain data.

Such tests mean the same in a process of their own. Any others need the program's: those that use
its classes, mock something, capture its output, or depend on which object is which. The program has
no say in this, so it cannot ask to be near the expected values.
"""

import ast
import builtins
import re
from collections import Counter
from collections.abc import Set
from datetime import datetime, timedelta
from decimal import Decimal
from fractions import Fraction

# Modules that keep no state which a program would see.
_PURE = {
    *("bisect", "cmath", "collections", "copy", "datetime", "decimal", "fractions", "functools"),
    *("heapq", "itertools", "json", "math", "numpy", "operator", "pytest", "random", "re"),
    *("statistics", "string", "sys", "typing", "unittest"),
}
# The built-ins, and the names in those modules, that do reach further.
_REACHING = {
    *("argv", "assertIs", "assertIsNot", "assertLogs", "assertNoLogs", "assertWarns"),
    *("assertWarnsRegex", "callable", "deprecated_call", "dir", "eval", "exec", "getattr"),
    *("getcontext", "globals", "hasattr", "id", "input", "issubclass", "mock", "modules", "seed"),
    *("setattr", "setrecursionlimit", "shuffle", "stderr", "stdin", "stdout", "vars", "warns"),
}
_CHANGING = re.compile(
    r"_|add$|append|clear|discard|extend|insert|pop|remove|reverse|sort|.*update"
)
_PLAIN_TYPES = (int, float, complex, str, bytes, list, dict, set, Counter, Fraction, Decimal)
_READING = frozenset(
    name
    for kind in (*_PLAIN_TYPES, datetime, timedelta)
    for name in dir(kind)
    if not _CHANGING.match(name)
)
_LEETCODE = "Solution"  # a class that only holds functions


def is_plain(tests: ast.Module, program_modules: Set[str], libraries: Set[str]) -> bool:
    """`program_modules` are the names by which the tests import the program.

    `libraries` are the modules that they may use without an import.
    """
    nodes = [*ast.walk(tests)]
    holders = {"self", "cls", *libraries}  # names whose attributes are no data of the program's
    own = {*vars(builtins), _LEETCODE}  # capitalized names that are no class of the program's
    for node in nodes:
        match node:
            case ast.Import(names):
                if {alias.name for alias in names} - _PURE - program_modules:
                    return False
                holders.update((alias.asname or alias.name).partition(".")[0] for alias in names)
            case ast.ImportFrom(module, names) if module not in program_modules:
                if module not in _PURE or _REACHING & {alias.name for alias in names}:
                    return False
                own.update(imported := [alias.asname or alias.name for alias in names])
                holders.update(imported)
            case ast.Assign([ast.Name(name)], ast.Call(ast.Name("Solution"))):
                holders.add(name)
            case ast.Name(name, ast.Store()):
                own.add(name)
    return not any(_reaches(node, holders, own) for node in nodes)


def _reaches(node: ast.AST, holders: Set[str], own: Set[str]) -> bool:
    match node:
        case ast.Name(name):
            return name in _REACHING or (name[0].isupper() and name not in own)
        case ast.Attribute(owner, name, context):
            if isinstance(context, ast.Load):
                is_held = _is_holder(owner, holders) and not name.startswith("_")
                return name in _REACHING or not (is_held or name in _READING)
            return not (isinstance(owner, ast.Name) and owner.id in ("self", "cls"))
        case ast.Subscript(ctx=ast.Store() | ast.Del()) | ast.Global() | ast.AsyncFunctionDef():
            return True
        case ast.Compare(left, [ast.Is() | ast.IsNot()], [right]):
            return not (_is_unique(left) or _is_unique(right))
        case ast.ClassDef(body=members):
            return not any(getattr(member, "name", "").startswith("test") for member in members)
    return False


def _is_holder(node: ast.expr, holders: Set[str]) -> bool:
    match node:
        case ast.Name(name):
            return name in holders
        case ast.Call(ast.Name(name)):
            return name == _LEETCODE
        case ast.Attribute(ast.Name(name)):  # such as pytest.mark, or self.solution
            return name in holders
    return False


def _is_unique(node: ast.expr) -> bool:
    """Return whether `node` is the same object in every process, as None and `int` are."""
    return isinstance(node, ast.Constant) or getattr(node, "id", "") in vars(builtins)
