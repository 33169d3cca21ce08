"""Reading Python tests: what they take from the program, and what is left for pytest to run."""

import ast
import builtins
import sys
from collections.abc import Iterator
from functools import lru_cache
from importlib.machinery import PathFinder
from types import CodeType
from typing import Any

from . import guards
from .details import TESTS
from .loading import MODULE
from .plainness import is_plain
from .watching import Watcher

CANDIDATE = "__candidate__"  # the name under which the tests find the entry point
# Tests often count on the program's import of these. They get the real ones.
LIBRARIES = frozenset({"collections", "itertools", "math", "re", "sys"})
_RUNNERS = ("unittest.main(", "pytest.main(", "TextTestRunner(")
_FIXTURES = {
    *("cache", "capfd", "capfdbinary", "caplog", "capsys", "capsysbinary", "monkeypatch"),
    *("pytestconfig", "recwarn", "request", "subtests", "tmp_path", "tmp_path_factory", "tmpdir"),
}
_Function = ast.FunctionDef | ast.AsyncFunctionDef


class Script:
    """Python tests, ready to run as a module. Creating it runs nothing."""

    def __init__(self, source: str, entry_point: str = "", given: str = "") -> None:
        self.source, self.entry_point = source, entry_point
        self.subject = root_of(entry_point)
        tree = ast.parse(source)
        self.modules = program_modules(tree, self.subject)
        tree.body = [node for node in tree.body if not self._is_dropped(node)]
        self.is_plain = is_plain(tree, self.modules, LIBRARIES)
        self.names = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
        self.from_program = self._builtins_that_are_tested(tree) | {self.subject} - {""}
        finished, self.stubs = _functions_of(given)
        self.helpers = finished - self.from_program  # A program cannot replace these.
        self.imported = {
            alias.asname or alias.name
            for node in tree.body
            if isinstance(node, ast.ImportFrom) and node.module in self.modules
            for alias in node.names
        }
        self.classes = {node.name for node in tree.body if isinstance(node, ast.ClassDef)}
        self.not_tests, self.needs_pytest, calls = self._sort_tests(tree)
        self.watcher = Watcher(entry_point)
        tree = self.watcher.watched(tree)
        # Their line is past the end of the tests, so that no traceback quotes it.
        self.checks = _compiled(ast.parse("\n" * (source.count("\n") + 1) + "\n".join(calls)))
        self.body = [_compiled(part) for part in _split_after_classes(guards.guarded(tree))]

    def _is_dropped(self, node: ast.stmt) -> bool:
        """Leave out a copy of the solution, an import of all of it, and a call of a test runner."""
        match node:
            case ast.FunctionDef(name) | ast.AsyncFunctionDef(name) | ast.ClassDef(name):
                return name == self.subject
            case ast.ImportFrom(module, [ast.alias("*")]):
                return module in self.modules
            case ast.Import() | ast.ImportFrom():
                return False
        if any(isinstance(inner, ast.Assert) for inner in ast.walk(node)):
            if isinstance(node, ast.If):
                node.body = [inner for inner in node.body if not self._is_dropped(inner)]
            return False
        return any(map(ast.unparse(node).__contains__, _RUNNERS))

    def _builtins_that_are_tested(self, tree: ast.Module) -> set[str]:
        """Return the built-ins that a program may replace: none, unless the tests use no other.

        MBPP has a task whose function is called `sum`.
        """
        free = set(free_names(tree)) - LIBRARIES
        return set() if self.subject or free - vars(builtins).keys() else free

    def _sort_tests(self, tree: ast.Module) -> tuple[set[str], bool, list[str]]:
        """Return the functions that pytest must leave alone, and whether any test is left for it.

        Last come the calls of the functions that take the entry point, such as `check(candidate)`.
        """
        statements = [*_top_level(tree)]
        functions = {node.name: node for node in statements if isinstance(node, _Function)}
        called = {_called_by(node) for node in statements}
        others, calls = set(), []
        for name, function in functions.items():
            parameters = _required_parameters(function)
            is_bare = isinstance(function, ast.FunctionDef) and not function.decorator_list
            takes_value = is_bare and parameters and parameters[0] not in {*_FIXTURES, *functions}
            if not (name.startswith("test") or name == "check"):
                others.add(name)
            elif name == "check" or takes_value:
                others.add(name)
                if name not in self.names and len(parameters) <= bool(self.entry_point):
                    calls.append(f"{name}({CANDIDATE * len(parameters)})")
                elif name not in self.names and name != "check":
                    others.remove(name)  # pytest will say which fixture it lacks.
            elif is_bare and name in called:
                others.add(name)
        classes = (node for node in statements if isinstance(node, ast.ClassDef))
        has_classes = any(node.name.startswith("Test") or node.bases for node in classes)
        return others, has_classes or bool(functions.keys() - others), calls


@lru_cache(maxsize=4)  # The programs of one task come in a row, and a large server forks slowly.
def script_of(source: str, entry_point: str = "", given: str = "") -> Script:
    return Script(source, entry_point, given)


def root_of(entry_point: str) -> str:
    """Return the name that a program must define: `Solution` for `Solution().twoSum`."""
    return entry_point.partition("(")[0].partition(".")[0].partition("[")[0].strip()


def program_modules(tests: ast.Module, subject: str = "") -> set[str]:
    """Return the names by which the tests import the program.

    They are `solution`, any module that is not installed, and the one that `subject` comes from.
    """
    found = {MODULE}
    for node in tests.body:
        match node:
            case ast.Import(names):
                found.update(alias.name for alias in names if not _is_installed(alias.name))
            case ast.ImportFrom(str(module), names):
                has_subject = subject in (alias.name for alias in names)
                is_standard = module.partition(".")[0] in sys.stdlib_module_names
                if (has_subject and not is_standard) or not _is_installed(module):
                    found.add(module)
    return found


def free_names(tests: ast.Module) -> list[str]:
    """Return the names that the tests use and do not define: those that they call come first."""
    bound, called, read, imported = set(), [], [], set()
    statements = sorted(tests.body, key=lambda node: not isinstance(node, ast.Assert))
    modules = program_modules(tests)
    for node in (node for statement in statements for node in ast.walk(statement)):
        match node:
            case ast.Call(ast.Name(name)):
                called.append(name)
            case ast.Call(ast.Attribute(ast.Name(module), name)) if module in modules:
                called.append(name)
            case ast.Name(name, ast.Load()):
                read.append(name)
            case ast.Name(name) | ast.arg(name) | ast.ClassDef(name) | ast.ExceptHandler(name=name):
                bound.add(name)
            case ast.FunctionDef(name) | ast.AsyncFunctionDef(name):
                bound.add(name)
            case ast.ImportFrom(module, names) if module in modules:
                imported.update(names)
                read += (alias.name for alias in names if alias.name != "*")
                bound.update(alias.asname for alias in names)
            case ast.alias(name, other) if node not in imported:
                bound.add(other or root_of(name))
    return [name for name in dict.fromkeys([*called, *read]) if name not in bound]


def _is_installed(module: str) -> bool:
    name = module.partition(".")[0]
    libraries = [path for path in sys.path if path.endswith("-packages")]
    return name in sys.stdlib_module_names or bool(PathFinder.find_spec(name, libraries))


def _functions_of(given: str) -> tuple[set[str], set[str]]:
    """Return the functions of a task's own code that have a body, and those that lack one."""

    def is_stub(node: ast.stmt) -> bool:
        is_constant = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
        return is_constant or isinstance(node, ast.Pass | ast.Raise)

    functions = {node.name: node for node in ast.parse(given).body if isinstance(node, _Function)}
    stubs = {name for name, node in functions.items() if all(map(is_stub, node.body))}
    return functions.keys() - stubs, stubs


def _top_level(parent: Any) -> Iterator[ast.stmt]:
    """Yield the statements that run as the module loads, but none whose failure may be caught."""
    for node in parent.body:
        yield node
        if isinstance(node, ast.If | ast.With):
            yield from _top_level(node)


def _called_by(node: ast.stmt) -> str | None:
    match node:
        case ast.Expr(ast.Call(ast.Name(name))):
            return name
    return None


def _required_parameters(function: _Function) -> list[str]:
    names = [one.arg for one in (*function.args.posonlyargs, *function.args.args)]
    return names[: len(names) - len(function.args.defaults)]


def _split_after_classes(tree: ast.Module) -> Iterator[ast.Module]:
    """Yield the module in parts, between which the program can be given the tests' new classes."""
    part: list[ast.stmt] = []
    for node in tree.body:
        part.append(node)
        if isinstance(node, ast.ClassDef) or node is tree.body[-1]:
            yield ast.Module(part, [])
            part = []


def _compiled(tree: ast.Module) -> CodeType:
    return compile(tree, TESTS, "exec")
