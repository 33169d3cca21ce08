"""Rewrite Python tests, as pytest does, so that a failure can show its values without a rerun."""

import ast
from collections.abc import Callable
from typing import Any, NamedTuple

REACH, SEEN = "__reach__", "__seen__"  # the names under which the rewritten tests find a `Watch`


class Watch:
    """Keeps the number and the values of the statement that is running, and tells `on_reach`."""

    def __init__(self, on_reach: Callable[[int], None]) -> None:
        self._on_reach, self.running = on_reach, 0
        self.values: dict[str, Any] = {}  # under "actual" and "expected"

    def names(self) -> dict[str, Any]:
        return {REACH: self._reach, SEEN: self._seen}

    def _reach(self, number: int) -> None:
        self._on_reach(number)
        self.running = number
        self.values.clear()

    def _seen(self, number: int, role: str, value: Any) -> Any:
        if number != self.running:  # A helper with its own assertions has just returned.
            self._reach(number)
        self.values[role] = value
        return value


class _Watched(NamedTuple):
    statement: ast.stmt
    call: ast.Call | None  # of the program
    expected: ast.expr | None


class Watcher(ast.NodeTransformer):
    """Numbers, from 1, each assertion and each other statement that calls the program.

    `assert f(1) == 2` becomes:

        REACH(n)
        assert SEEN(n, "actual", f(1)) == SEEN(n, "expected", 2)
        REACH(0)
    """

    def __init__(self, entry_point: str) -> None:
        self._names = {entry_point.rpartition(".")[2]}  # by which the tests call the program
        self._watched: list[_Watched] = []

    def watched(self, tests: ast.Module) -> ast.Module:
        """Rewrite the tests, and return them."""
        for node in tests.body:
            match node:
                case ast.FunctionDef("check", ast.arguments(args=[ast.arg(candidate), *_])):
                    self._names.add(candidate)
        self.generic_visit(tests)
        return tests

    def texts(self, number: int, tests: str) -> dict[str, str]:
        """Return a statement's source, with that of the program's arguments and expected value."""
        if not 0 < number <= len(self._watched):
            return {}
        statement, call, expected = self._watched[number - 1]
        found = {"test": ast.get_source_segment(tests, statement) or ""}
        if call:
            found["input"] = ", ".join(map(ast.unparse, (*call.args, *call.keywords)))
        if expected:
            found["expected"] = ast.unparse(expected)
        return found

    def variables(self, number: int) -> list[str]:
        """Return the names in the arguments with which a statement calls the program."""
        call = self._watched[number - 1].call if number else None
        nodes = ast.walk(call) if call else ()
        return [*dict.fromkeys(node.id for node in nodes if isinstance(node, ast.Name))]

    def visit_Assert(self, node: ast.Assert) -> list[ast.stmt]:
        number, call = len(self._watched) + 1, self._call_in(node.test)
        actual: ast.expr | None = call
        expected = None
        match node.test:
            case ast.Compare(left, [ast.Eq() | ast.Is()], [right]):
                is_reversed = self._call_in(right) and not self._call_in(left)
                actual, expected = (right, left) if is_reversed else (left, right)
            # As in math.isclose(f(1), 2), or is_same_tree(f(a), b).
            case ast.Call(args=[first, second, *_]) if first is call:
                expected = second
        if not call and self._watched and isinstance(self._watched[-1].statement, ast.Assign):
            call = self._watched[-1].call  # As in `y = f(x)`, followed by `assert y == 2`.
        self._watched.append(_Watched(node, call, expected))
        node.test = _Wrapper(number, {actual: "actual", expected: "expected"}).visit(node.test)
        return _between_marks(number, node)

    def visit_Expr(self, node: Any) -> list[ast.stmt]:
        if not (call := self._call_in(node)):
            return [node]
        self._watched.append(_Watched(node, call, None))
        return _between_marks(len(self._watched), node)

    visit_Assign = visit_Expr

    def _call_in(self, tree: ast.AST) -> ast.Call | None:
        for node in ast.walk(tree):
            match node:
                case ast.Call(ast.Name(name) | ast.Attribute(attr=name)) if name in self._names:
                    return node
        return None


class _Wrapper(ast.NodeTransformer):
    """Passes the expressions that have a role through `SEEN`."""

    def __init__(self, number: int, roles: dict[Any, str]) -> None:
        self._number, self._roles = number, roles

    def visit(self, node: Any) -> Any:
        if node not in self._roles or isinstance(node, ast.Starred):
            return self.generic_visit(node)
        labels = ast.Constant(self._number), ast.Constant(self._roles[node])
        return ast.copy_location(ast.Call(ast.Name(SEEN, ast.Load()), [*labels, node], []), node)


def _between_marks(number: int, node: ast.stmt) -> list[ast.stmt]:
    calls = (ast.Call(ast.Name(REACH, ast.Load()), [ast.Constant(n)], []) for n in (number, 0))
    before, after = (ast.copy_location(ast.Expr(call), node) for call in calls)
    return [before, node, after]
