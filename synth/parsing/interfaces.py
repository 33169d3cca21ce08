"""The interface of a Python solution: the signatures through which tests can call it.

Most tasks do not say what to call the function. Several solutions can share tests only if they are
all asked for the interface of the first.
"""

import ast
import re
from copy import copy
from typing import TypeGuard

from core.llm.code_blocks import parse_python
from synth.parsing.responses import fenced

_Definition = ast.FunctionDef | ast.ClassDef


def interface_of(code: str) -> str:
    """Return the stubs of the functions and classes in `code`, or "" if it has none.

    A helper, which another definition uses, is left out. So are `main`, tests and demos.
    """
    tree = parse_python(code)
    public = {node.name: node for node in (tree.body if tree else ()) if _is_public(node)}
    public = {name: node for name, node in public.items() if not _is_demo(node)} or public
    used = {
        inner.id
        for node in public.values()
        for inner in ast.walk(node)
        if isinstance(inner, ast.Name) and inner.id != node.name
    }
    # A class stays even if it is used, as tests may have to build its objects.
    entries = [n for n in public.values() if n.name not in used or isinstance(n, ast.ClassDef)]
    return "\n".join(ast.unparse(_stub(node)) for node in entries or public.values())


def names_in(interface: str) -> set[str]:
    """Return the names that an interface defines."""
    return set(re.findall(r"^(?:def|class) (\w+)", interface, re.M))


def with_interface(task: str, interface: str) -> str:
    """Return `task`, followed by the interface unless the task shows a call of each name in it."""
    if all(re.search(rf"\b{name}\(", task) for name in names_in(interface)):
        return task
    return f"{task}\n\nUse this interface:\n{fenced(interface, 'python')}"


def _is_public(node: ast.stmt) -> TypeGuard[_Definition]:
    return isinstance(node, _Definition) and not re.match(r"_|main$|[Tt]est(?![a-z])", node.name)


def _is_demo(node: _Definition) -> bool:
    """Return whether a function takes nothing and gives nothing back."""
    gives = any(isinstance(inner, ast.Return | ast.Yield) for inner in ast.walk(node))
    return isinstance(node, ast.FunctionDef) and not (ast.unparse(node.args) or gives)


def _stub(node: _Definition) -> _Definition:
    stub = copy(node)
    members = node.body if isinstance(node, ast.ClassDef) else []
    methods = [m for m in members if isinstance(m, ast.FunctionDef)]
    stubs: list[ast.stmt] = [_stub(m) for m in methods if not re.match("_[^_]", m.name)]
    stub.body = stubs or [ast.Expr(ast.Constant(...))]
    if isinstance(node, ast.FunctionDef):
        stub.decorator_list = [d for d in node.decorator_list if "cache" not in ast.dump(d)]
    return stub
