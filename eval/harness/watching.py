"""Rewrite Python tests, as pytest does, so that a failure can show its values without a rerun."""

import ast
import re
from typing import Any, NamedTuple

# The names under which the rewritten tests find the entry point, and two functions of the harness.
CANDIDATE, REACH, SEEN = "__candidate__", "__reach__", "__seen__"
_RUNNERS = ("unittest.main(", "pytest.main(")  # These would exit before the verdict.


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

    def watched(self, tests: str) -> ast.Module:
        """Return the rewritten tests. They end by calling the test functions that nothing calls."""
        tree = ast.parse(tests)
        used = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
        calls = []
        for function in (node for node in tree.body if isinstance(node, ast.FunctionDef)):
            parameters = [one.arg for one in (*function.args.posonlyargs, *function.args.args)]
            if function.name == "check":
                self._names.update(parameters[:1])
            is_test = function.name == "check" or re.match(r"test(_|\d|$)", function.name)
            if is_test and function.name not in used:
                calls.append(f"{function.name}({CANDIDATE * bool(parameters)})")
        self.generic_visit(tree)
        # Their line is past the end of the tests, so that no traceback quotes it.
        tree.body += ast.parse("\n" * (tests.count("\n") + 1) + "\n".join(calls)).body
        return ast.fix_missing_locations(tree)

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
        if isinstance(node, ast.Expr) and ast.unparse(node).startswith(_RUNNERS):
            return [ast.copy_location(ast.Pass(), node)]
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
