"""Turning a row with tests into a task for RL, which a right program can pass from its prompt.

Tests call a solution by name, and most tasks do not say what that name is.
"""

import ast
import builtins
import re
import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace

from core.data.evidence import Evidence
from core.data.reading.conversations import list_in
from core.llm.code_blocks import parse_python
from core.schema.record import Drop, Sample
from synth.parsing.assertions import as_case
from synth.parsing.interfaces import interface_of, names_in, with_interface
from synth.parsing.responses import code_in, fenced

MBPP_TESTS = ("test_list", "test_imports", "test_setup_code")
VERIFY = "Clean the data with clean.agreement.enabled=true first."


def task_and_tests(sample: Sample) -> tuple[str, list[str]]:
    """Return a prompt that names all that the tests use, and the tests. Raise `Drop` if none."""
    if not sample.instruction.strip():
        raise Drop(sample, "no instruction")
    evidence = Evidence.of(sample)
    if not (given := evidence.tests or _mbpp_tests(sample)):
        raise Drop(sample, "not verified", VERIFY)
    code = code_in(sample.response) or ""
    solution = parse_python(code) or ast.Module([], [])
    defined = {n.name: n for n in solution.body if isinstance(n, ast.FunctionDef | ast.ClassDef)}
    entries = names_in(evidence.interface or interface_of(code))
    # A test in HumanEval's form, `def check(candidate)`, gets its call here.
    cases = [test if as_case(test) else as_case(test, entries) for test in given]
    if not (tests := [_with_imports(case, {*defined, *entries}) for case in cases if case]):
        raise Drop(sample, "no test that can fail", "Write each test as a Python `assert`.")

    needed = {name for test in tests for name in _free_names(test)}
    needed -= {*dir(builtins)} - {*defined, *entries}
    stubs = (interface_of(ast.unparse(node)) for name, node in defined.items() if name in needed)
    interface = evidence.interface or "\n".join(filter(None, stubs))
    task = with_interface(sample.instruction, interface)
    unnamed = {name for name in needed - names_in(interface) if not re.search(rf"\b{name}\(", task)}
    if unnamed or not (needed or interface):
        calls = fenced("\n".join(_examples(tests, unnamed)), "python")
        task += f"\n\nYour code will be used like this:\n{calls}"
    return task, tests


def _mbpp_tests(sample: Sample) -> list[str]:
    """Return the tests in MBPP's columns, each after the code that sets it up."""
    listed, imports, setup = map(sample.extra.get, MBPP_TESTS)
    before = [str(line) for line in (*list_in(imports), setup) if line]
    tests = Evidence.of(replace(sample, extra=sample.extra | {"tests": listed})).tests
    return ["\n".join([*before, test]) for test in tests]


def _with_imports(test: str, defined: set[str]) -> str:
    """Return `test`, after imports of the standard modules that it expects the solution to make."""
    modules = (_free_names(test) - defined) & sys.stdlib_module_names
    used = sorted(name for name in modules if re.search(rf"\b{name}\.", test))
    return "".join(f"import {name}\n" for name in used) + test


def _free_names(test: str) -> set[str]:
    """Return the names that a test uses but does not define, or imports from the solution."""
    used, bound = set[str](), set[str]()
    for node in ast.walk(parse_python(test) or ast.Module([], [])):
        match node:
            case ast.Name(name, ast.Load()):
                used.add(name)
            case ast.Name(name) | ast.arg(name):
                bound.add(name)
            case ast.ImportFrom("solution"):
                pass
            case ast.Import(aliases) | ast.ImportFrom(_, aliases):
                bound.update(alias.asname or alias.name.partition(".")[0] for alias in aliases)
            case ast.stmt() | ast.ExceptHandler():
                bound.add(getattr(node, "name", ""))
    return used - bound


def _examples(tests: Sequence[str], names: set[str]) -> Iterator[str]:
    """Yield the first test, and each that shows another of `names` or another method.

    The expected values are left out, so that a policy earns nothing by copying them.
    """
    shown = set[str]()
    for number, tree in enumerate(filter(None, map(parse_python, tests))):
        nodes = list(ast.walk(tree))
        words = {node.id for node in nodes if isinstance(node, ast.Name)} & names
        words |= {node.attr for node in nodes if isinstance(node, ast.Attribute)}
        if number and words <= shown:
            continue
        shown |= words
        for node in nodes:
            if isinstance(node, ast.Assert) and isinstance(node.test, ast.Compare):
                node.msg, test = None, node.test
                test.left, *test.comparators = map(_unless_literal, [test.left, *test.comparators])
        yield ast.unparse(tree)


def _unless_literal(node: ast.expr) -> ast.expr:
    has_name = any(isinstance(inner, ast.Name) for inner in ast.walk(node))
    return node if has_name else ast.Constant(...)
