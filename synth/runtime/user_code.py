"""Finding the source of a user's own method or filter: its module, and the others that it uses."""

import ast
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import resolve_name
from pathlib import Path

from core.system.import_path import PACKAGES

_LIBRARY_FOLDERS = ("site-packages", "dist-packages")


def sources(name: str, file: Path) -> list[str]:
    """Return the text of the module `name` in `file`, and then of the user's that it imports.

    Those are the modules under the folder from which `name` is imported or, if it is installed
    among libraries, in its own package. Indirect imports count, and so do those inside a function.
    """
    root = file.parents[name.count(".") + (file.name == "__init__.py")]

    def is_users(imported: str) -> bool:
        package = imported.partition(".")[0]
        if root.name in _LIBRARY_FOLDERS:
            return package == name.partition(".")[0]
        return package not in (*PACKAGES, "codebreeder")

    texts: dict[Path, str] = {}

    def visit(path: Path) -> None:
        if path in texts or not path.is_file():
            return
        texts[path] = path.read_text(encoding="utf-8", errors="replace")
        package = ".".join(path.relative_to(root).parts[:-1])
        for imported in filter(is_users, _imports(path.read_bytes(), package)):
            stem = root.joinpath(*imported.split("."))
            visit(stem / "__init__.py")
            visit(stem.with_suffix(".py"))

    visit(file)
    return list(texts.values())


def _imports(code: bytes, package: str) -> Iterator[str]:
    """Yield every name in the imports of `code` that may be a module, made absolute."""
    try:
        tree = ast.parse(code)
    except SyntaxError:  # Python reports it, if the module is ever imported.
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):  # a relative import outside a package
                yield (base := resolve_name("." * node.level + (node.module or ""), package))
                yield from (f"{base}.{alias.name}" for alias in node.names)
