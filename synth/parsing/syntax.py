"""The programming languages that data can be written in, and checking the syntax of their code.

Python is parsed by its own parser, and the others by tree-sitter, which needs no compiler.
"""

import ast
import importlib
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BeforeValidator

from core.llm.code_blocks import Block, parse_python
from eval.execution.toolchains import Name

if TYPE_CHECKING:
    from tree_sitter import Node


@dataclass(frozen=True)
class CodeLanguage:
    """How a language is named in prose and in code fences, and which toolchain runs it."""

    title: str
    tags: tuple[str, ...]  # the tags of its code blocks, the usual one first
    mention: str  # a regular expression for its name in a task
    toolchain: Name | None = None  # None for Python

    def is_tag_of(self, block: Block) -> bool:
        return block.language in self.tags

    def is_named_in(self, text: str) -> bool:
        return bool(re.search(rf"(?<!\w)({self.mention})(?![\w+#])", text))


LANGUAGES = {
    "python": CodeLanguage("Python", ("python", "py", "py3", "python3"), r"[Pp]ython\d?"),
    "cpp": CodeLanguage("C++", ("cpp", "c++", "cc", "cxx"), r"[Cc]\+\+\d*", "cpp"),
    "java": CodeLanguage("Java", ("java",), "[Jj]ava", "java"),
    "javascript": CodeLanguage(
        "JavaScript", ("javascript", "js", "node"), r"(?i:javascript|node\.?js)", "js"
    ),
    "php": CodeLanguage("PHP", ("php",), "PHP|php", "php"),
    "rust": CodeLanguage("Rust", ("rust", "rs"), "Rust", "rs"),
    "swift": CodeLanguage("Swift", ("swift",), "Swift", "swift"),
}


def usual_name(name: Any) -> Any:
    """Return the key of `LANGUAGES` for another spelling, such as "rust" for "rs" or "Rust"."""
    return next((key for key, one in LANGUAGES.items() if str(name).lower() in one.tags), name)


LanguageName = Annotated[
    Literal["python", "cpp", "java", "javascript", "php", "rust", "swift"],
    BeforeValidator(usual_name),
]


def syntax_error(code: str, language: str) -> str | None:
    """Return where `code` first fails to parse, as in "line 3: missing ;", or None if it parses.

    Only syntax counts. A wrong type or an unknown name shows when the code is compiled and run.
    """
    if language == "python":
        return None if parse_python(code) else _python_error(code)
    root = syntax_tree(code, language)
    if not root.has_error:
        return None
    node = next((node for node in descendants(root) if node.is_error or node.is_missing), root)
    problem = f"missing {node.type}" if node.is_missing else f"cannot parse {text_of(node)[:60]!r}"
    return f"line {node.start_point.row + 1}: {problem}"


def syntax_tree(code: str, language: str) -> "Node":
    """Return the root of the tree-sitter tree of `code`, which may have error nodes."""
    from tree_sitter import Parser

    return Parser(_grammar(language)).parse(code.encode(errors="replace")).root_node


def descendants(node: "Node") -> Iterator["Node"]:
    """Yield `node` and every node below it, in the order of the source."""
    stack = [node]
    while stack:
        yield (node := stack.pop())
        stack += reversed(node.children)


def text_of(node: "Node") -> str:
    return (node.text or b"").decode(errors="replace")


@cache
def _grammar(language: str) -> Any:
    from tree_sitter import Language

    module = importlib.import_module(f"tree_sitter_{language}")
    # PHP's usual grammar takes any text without "<?php" for a valid HTML page.
    return Language(module.language_php_only() if language == "php" else module.language())


def _python_error(code: str) -> str:
    try:
        with warnings.catch_warnings(action="ignore"):
            ast.parse(code)
    except SyntaxError as error:
        return f"line {error.lineno or 1}: {error.msg}"
    except (ValueError, RecursionError, MemoryError):
        pass
    return "it cannot be parsed"
