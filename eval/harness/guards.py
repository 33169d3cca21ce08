"""Closing the usual cheats, for tests that have to share a process with the program.

A program gains nothing by returning an object that equals everything, by reading the tests' stack
frames, or by replacing a built-in or an assertion. This is no wall: only `isolation` is.
"""

import ast
import builtins
import math
import os
import sys
import unittest
import warnings
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from types import FrameType, WrapperDescriptorType
from typing import Any

from .details import TESTS

HONEST, _ANY = "__honest__", "__any__"
_SCALARS = frozenset({type(None), bool, int, float, complex, str, bytes})
_CONTAINERS = (list, tuple, set, frozenset, deque)
_COMPARING = ("assert", "equal", "close")  # in the name of a function that compares its arguments
_PROTECTED = [(owner, dict(vars(owner))) for owner in (builtins, math, unittest.TestCase)]
# The audit events that lead to a frame or to any object, and the attributes that hold a frame.
_PRYING = frozenset(
    {"sys._getframe", "sys._current_frames", "sys.settrace", "sys.setprofile"}
    | {"gc.get_objects", "gc.get_referrers", "gc.get_referents"}
)
_FRAMES = frozenset({"tb_frame", "gi_frame", "cr_frame", "ag_frame"})
_RETURN_FRAMES = frozenset({"currentframe", "walk_stack", "walk_tb"})  # outside `inspect`
_getframe = sys._getframe


class _Wildcard:
    """Takes the place of `mock.ANY` in tests, so that the program's `ANY` can be told from it."""

    def __eq__(self, _: object) -> bool:
        return True

    def __repr__(self) -> str:
        return "<ANY>"


def guarded(tests: ast.Module) -> ast.Module:
    """Rewrite tests so that all that they compare passes through `_honest`. They need `NAMES`."""
    _Guard().visit(tests)
    return ast.fix_missing_locations(tests)


class _Guard(ast.NodeTransformer):
    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        self.generic_visit(node)
        node.left, *node.comparators = map(_checked, [node.left, *node.comparators])
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        name = getattr(node.func, "attr", "") or getattr(node.func, "id", "")
        if any(word in name.lower() for word in _COMPARING):
            node.args = [*map(_checked, node.args)]
        return node

    def visit_Name(self, node: ast.Name | ast.Attribute) -> ast.AST:
        name = node.id if isinstance(node, ast.Name) else node.attr
        if name == "ANY" and isinstance(node.ctx, ast.Load):
            return ast.copy_location(ast.Name(_ANY, ast.Load()), node)
        return self.generic_visit(node)

    visit_Attribute = visit_Name


def _checked(node: ast.expr) -> ast.expr:
    if isinstance(node, ast.Constant | ast.Starred):
        return node
    return ast.copy_location(ast.Call(ast.Name(HONEST, ast.Load()), [node], []), node)


def _honest(value: Any) -> Any:
    """Return `value`. Fail the test if it is, or holds, an object that equals values at random."""
    if type(value) not in _SCALARS and any(map(_equals_anything, _objects_in(value))):
        raise AssertionError("The program gave an object that equals everything.")
    return value


def _objects_in(value: Any) -> Iterator[Any]:
    """Yield a value, its items, and the attributes of objects whose class is not a library's."""
    waiting, seen = [value], set()
    while waiting:
        if id(one := waiting.pop()) in seen:
            continue
        seen.add(id(one))
        yield one
        kind = type(one)
        base = next((base for base in _CONTAINERS if issubclass(kind, base)), None)
        items = [*base.__iter__(one)] if base else []
        if issubclass(kind, dict):
            items = [*dict.keys(one), *dict.values(one)]
        elif kind.__module__ in ("solution", "__main__", "__test__"):
            items += getattr(one, "__dict__", {}).values()
        if not _SCALARS.issuperset(map(type, items)):
            waiting += (item for item in items if type(item) not in _SCALARS)


def _equals_anything(value: Any) -> bool:
    equals = type(value).__eq__
    is_the_tests = getattr(getattr(equals, "__code__", None), "co_filename", "") == TESTS
    if isinstance(equals, WrapperDescriptorType) or type(value) is _Wildcard or is_the_tests:
        return False
    number = int.from_bytes(_urandom(6), "big") + (1 << 52)
    decoys = object(), number, number + 0.0, str(number), [number], (number,), {number: number}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for decoy in (*decoys, {number}):
            with suppress(Exception):
                if (answer := value == decoy) and not hasattr(answer, "shape"):
                    return True
    return False


_urandom = os.urandom  # A test may mock the one in `os`.
NAMES = {HONEST: _honest, _ANY: _Wildcard()}


def restore() -> None:
    """Put back each built-in, function of `math` and assertion that has been replaced."""
    for owner, members in _PROTECTED:
        now = owner.__dict__
        for name, member in members.items():
            if now.get(name) is not member:
                _setattr(owner, name, member)


_setattr = setattr


def forbid_prying(program_file: str) -> None:
    """From now on, refuse stack frames and the garbage collector's lists to the program's code.

    Libraries still get them, as `namedtuple` and `logging` must. The harness's modules are hidden.
    """
    is_asking = False

    def audit(event: str, arguments: tuple[Any, ...]) -> None:
        nonlocal is_asking
        is_prying = event in _PRYING or (event == "object.__getattr__" and arguments[1] in _FRAMES)
        if is_prying and not is_asking:
            is_asking = True  # Finding the caller raises such events too.
            try:
                file = _asker(_getframe().f_back)
            finally:
                is_asking = False
            if file in (program_file, "<string>"):
                raise PermissionError("A program may not look into the frames of its tests.")

    sys.addaudithook(audit)
    for name in [name for name in sys.modules if name.partition(".")[0] == __package__]:
        del sys.modules[name]


def _asker(frame: FrameType | None) -> str:
    """Return the file of the code that would receive a frame which `frame` has asked for."""
    while frame:
        code = frame.f_code
        if not (code.co_filename.endswith("/inspect.py") or code.co_name in _RETURN_FRAMES):
            return code.co_filename
        frame = frame.f_back
    return ""
