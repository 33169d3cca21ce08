"""Collecting the code in which a library's authors use it: doctests, the README and the tests.

Each use becomes a script in which every result is printed. None is run here.
"""

import ast
import doctest
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from core.llm.code_blocks import code_blocks, parse_python

_MOST_FILES = 500  # of tests


def doctest_script(text: str) -> str:
    """Return the doctests of `text` as one script, without those that raise an exception."""
    statements: list[ast.stmt] = []
    with suppress(ValueError):  # The text is badly indented.
        for example in doctest.DocTestParser().get_examples(text):
            if not example.exc_msg and (tree := parse_python(example.source)):
                statements += (_printed(one) if example.want else one for one in tree.body)
    return "\n".join(map(ast.unparse, statements))


def script_of(code: str) -> str:
    """Return example code as a script that prints what it asserts on, and its bare expressions."""
    tree = parse_python(code)
    return _script(tree.body) if tree else ""


def scripts_around(root: Path) -> Iterator[str]:
    """Yield a script for each code block of the README in `root`, and for each test below it."""
    for readme in sorted(root.glob("README*")):
        text = _text(readme)
        yield doctest_script(text.replace("```", "\n"))
        yield from (script_of(block.code) for block in code_blocks(text))
    folders = (root, *root.glob("test*/"), *root.glob("*/test*/"))
    tests = sorted({path for folder in folders for path in folder.glob("test*.py")})
    for tree in filter(None, (parse_python(_text(path)) for path in tests[:_MOST_FILES])):
        imports = [one for one in tree.body if isinstance(one, ast.Import | ast.ImportFrom)]
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef) and node.name.startswith("test"):
                yield _script([*imports, *node.body])


def _text(path: Path) -> str:
    return path.read_text(encoding="utf-8", errors="replace") if path.is_file() else ""


def _script(statements: list[ast.stmt]) -> str:
    return "\n".join(ast.unparse(one) for statement in statements for one in _shown(statement))


def _shown(statement: ast.stmt) -> Iterator[ast.stmt]:
    match statement:
        case ast.Assert(ast.Compare(value, [ast.Eq() | ast.Is()])) | ast.Assert(value):
            yield _printed(ast.Expr(value))
        case ast.Expr(ast.Call(ast.Attribute(ast.Name("self"), name), [value, *_])):
            if name in ("assertEqual", "assertTrue", "assertFalse", "assertListEqual"):
                yield _printed(ast.Expr(value))
        case ast.Expr(
            ast.Call(ast.Attribute())
        ):  # A method may give a result or change its object.
            yield from (_printed(statement), statement)
        case _:
            yield _printed(statement)


def _printed(statement: ast.stmt) -> ast.stmt:
    match statement:
        case ast.Expr(ast.Call(ast.Name("print"))):
            return statement
        case ast.Expr(value):
            return ast.Expr(ast.Call(ast.Name("print"), [value], []))
    return statement
