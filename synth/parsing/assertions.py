"""Extracting a solution's tests, or the inputs to try it on, from a tester's response."""

import ast
import builtins
import re
from collections.abc import Iterator, Set
from contextlib import suppress

from core.llm.code_blocks import code_blocks, parsable_pieces, parse_python
from eval.harness.script import LIBRARIES, Script, free_names
from synth.parsing.responses import code_in
from synth.parsing.scripts import tests_the_code

_Definition = ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef


def tests_in(reply: str, code: str, language: str = "python") -> str | None:
    """Return the tests in a response, or None unless they use the solution `code` and assert."""
    if language == "python":
        solution = parse_python(code)
        return _python_tests(reply, solution) if solution else None
    tests = code_in(reply, language)
    return tests if tests and tests_the_code(tests, code, language) else None


def assertions_in(reply: str, names: Set[str]) -> list[str]:
    """Return each assertion of a response that tests one of `names`, as a script of its own.

    A script begins with the statements that set its test up, such as `stack = Stack()`. A loop of
    assertions is one test. Whatever does not parse is skipped, and so is a definition of `names`.
    """
    found, before = [], list[ast.stmt]()
    for statement in _statements_in(reply, names):
        if not _asserts(statement):
            before.append(statement)
            continue
        test = ast.Assert(statement.test) if isinstance(statement, ast.Assert) else statement
        has_state = any(_uses(earlier, names) for earlier in before)
        if _uses(test, names) or has_state:
            found.append(ast.unparse(ast.Module([*before, test], [])))
        if has_state:  # Its calls may change an object, as in `assert stack.pop() == 1`.
            before.append(ast.Expr(test.test) if isinstance(test, ast.Assert) else test)
    return found


def calls_in(reply: str, names: Set[str]) -> list[str]:
    """Return the calls of `names` in a response, also those inside an assertion or a `print`.

    Variables are written out, so `xs = [1]` and `f(xs)` give `f([1])`.
    """
    found, variables = [], _Variables()
    for statement in _statements_in(reply, names):
        nodes: list[ast.AST] = [statement]
        while nodes:
            node = nodes.pop()
            if isinstance(node, ast.Call) and _uses(node.func, names):
                found.append(ast.unparse(variables.visit(node)))
            else:
                nodes += [*ast.iter_child_nodes(node)][::-1]
        match statement:
            case ast.Assign([ast.Name(name)], value):
                variables.assign(name, value)
    return found


class _Variables(ast.NodeTransformer):
    """Replaces each variable in an expression by the literal that was last assigned to it."""

    def __init__(self) -> None:
        self._literals: dict[str, ast.expr] = {}

    def assign(self, name: str, value: ast.expr) -> None:
        self._literals.pop(name, None)
        if not any(isinstance(node, ast.Name) for node in ast.walk(value)):
            self._literals[name] = value

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return self._literals.get(node.id, node) if isinstance(node.ctx, ast.Load) else node


def as_case(test: str, names: Set[str] = frozenset()) -> str | None:
    """Return a user's test as a script that fails if the test does, or None if it cannot fail.

    A bare comparison is asserted. Simple test functions are called, and so is HumanEval's
    `check(candidate)` if `names` has just one function to give it. pytest will run any others.
    The test's own copy of the solution is removed, since it would be tested in its place.
    """
    if not (tree := parse_python(normal_form(test) or "")):
        return None
    copies = names or _only_definition(tree)
    body = [
        ast.Assert(s.value) if isinstance(s, ast.Expr) and isinstance(s.value, ast.Compare) else s
        for s in tree.body
        if getattr(s, "name", None) not in copies
    ]
    functions = [s for s in body if isinstance(s, ast.FunctionDef) and not s.decorator_list]
    has_set_up = re.search(r"^(def (setup|teardown)_|pytestmark)|autouse|skip\(", test, re.M)
    for function in functions:
        is_check = function.name == "check" and len(function.args.args) == len(names) == 1
        is_simple = _is_test(function) and not has_set_up
        if (is_check or is_simple) and not _uses(tree, {function.name}):
            body += ast.parse(f"{function.name}({min(names) if is_check else ''})").body
    case = ast.unparse(ast.Module(body, []))
    run = (s for s in body if not isinstance(s, _Definition))
    can_fail = any(isinstance(n, ast.Assert | ast.Call) for s in run for n in ast.walk(s))
    return case if can_fail or _is_for_pytest(case) else None


def _only_definition(test: ast.Module) -> set[str]:
    """Return the one function or class that a test defines, if it uses none of a solution's."""
    defined = {s.name for s in test.body if isinstance(s, _Definition)}
    defined = {name for name in defined if not re.match("[Tt]est|check$|.*Test", name)}
    is_alone = len(defined) == 1 and set(free_names(test)) <= {*vars(builtins), *LIBRARIES}
    return defined if is_alone else set()


def _is_for_pytest(case: str) -> bool:
    with suppress(SyntaxError):
        return bool(re.search("assert|raises", case)) and Script(case).needs_pytest
    return False


def normal_form(code: str) -> str | None:
    """Return `code` without comments and with standard spacing, or None if it does not parse."""
    with suppress(RecursionError, ValueError):
        return ast.unparse(tree) if (tree := parse_python(code)) else None
    return None


def _statements_in(reply: str, names: Set[str]) -> Iterator[ast.stmt]:
    """Yield the statements of a response's code, with those of its test functions in line."""
    for code in [block.code for block in code_blocks(reply) if block.may_be_python] or [reply]:
        for piece, tree in parsable_pieces(code):
            for node in tree.body if normal_form(piece) else ():
                is_guard = isinstance(node, ast.If) and "__name__" in ast.dump(node.test)
                if isinstance(node, ast.If | ast.FunctionDef) and (
                    is_guard or (isinstance(node, ast.FunctionDef) and _is_test(node))
                ):
                    yield from (inner for inner in node.body if not _is_noise(inner, names))
                elif not _is_noise(node, names):
                    yield node


def _is_noise(statement: ast.stmt, names: Set[str]) -> bool:
    """Return whether a statement defines or imports the solution, or only runs other tests."""
    match statement:
        case ast.ImportFrom(names=imported):
            return any(one.name in names for one in imported)
        case ast.Expr(ast.Call(ast.Name(name), [])):
            return name.startswith("test")
        case ast.Expr(value):
            return not isinstance(value, ast.Call | ast.Compare)
    return getattr(statement, "name", None) in names


def _asserts(statement: ast.stmt) -> bool:
    """Return whether running a statement asserts something."""
    defines = isinstance(statement, _Definition)
    return not defines and any(isinstance(node, ast.Assert) for node in ast.walk(statement))


def _uses(tree: ast.AST, names: Set[str]) -> bool:
    return any(isinstance(node, ast.Name) and node.id in names for node in ast.walk(tree))


def _python_tests(reply: str, solution: ast.Module) -> str | None:
    """Return the tests in a response as a script.

    A tester often repeats the solution with its bugs fixed. The tests would then check that copy,
    so it is removed. The script calls each `test*` function that takes no arguments.
    """
    if not (tree := parse_python(code_in(reply) or "")):
        return None
    defined = {name for node in solution.body if (name := getattr(node, "name", None))}
    statements = []
    for node in tree.body:
        if isinstance(node, ast.If) and "__name__" in ast.dump(node.test):
            statements += node.body
        elif getattr(node, "name", None) not in defined:
            statements.append(node)
    test_functions = [s for s in statements if isinstance(s, ast.FunctionDef) and _is_test(s)]
    executed = [s for s in statements if s in test_functions or not hasattr(s, "name")]
    # A solution that is a plain script has no function to call, so its variables count too.
    names = defined | {
        n.id for n in ast.walk(solution) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)
    }
    nodes = [node for statement in executed for node in ast.walk(statement)]
    uses_solution = any(isinstance(node, ast.Name) and node.id in names for node in nodes)
    if uses_solution and any(isinstance(node, ast.Assert) for node in nodes):
        return "\n".join(
            [*map(ast.unparse, statements), *(f"{test.name}()" for test in test_functions)]
        )
    return None


def _is_test(function: ast.FunctionDef) -> bool:
    return function.name.startswith("test") and not function.args.args
