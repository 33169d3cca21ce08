"""Extracting the tests of a solution from a tester's response."""

import ast

from core.llm.code_blocks import parse_python
from synth.parsing.responses import code_in
from synth.parsing.scripts import tests_the_code


def tests_in(reply: str, code: str, language: str = "python") -> str | None:
    """Return the tests in a response, or None unless they use the solution `code` and assert."""
    if language == "python":
        solution = parse_python(code)
        return _python_tests(reply, solution) if solution else None
    tests = code_in(reply, language)
    return tests if tests and tests_the_code(tests, code, language) else None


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
