"""Joining a solution and its tests into one program, in the languages other than Python.

A model gives tests in many shapes: bare statements, a `main` function, or test functions in a class
or a module, often beside a copy of the solution. They are reduced to imports, helpers and
statements, which a template then places after the solution.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from string import Template
from typing import TYPE_CHECKING, NamedTuple

from synth.parsing.syntax import descendants, syntax_tree, text_of

if TYPE_CHECKING:
    from tree_sitter import Node

JAVA_DRIVER = "TestDriver"  # the class whose `main` runs the tests
# Each program prints $word after its last test, so one that exits early does not pass.
_TEMPLATES = {
    "cpp": "#include <bits/stdc++.h>\n#include <cassert>\n$imports\n$code\nusing namespace std;\n"
    '$helpers\nint main() {\n$statements\nstd::cout << "$word" << std::flush;\n}',
    "java": "import java.util.*;\n$imports\n$code\n$helpers\n"
    "static void runTests() throws Exception {\n$statements\n}\n$rest\n"
    f"class {JAVA_DRIVER} {{ public static void main(String[] a) throws Exception {{ "
    '$owner.runTests(); System.out.print("$word"); } }',
    "javascript": '$code\n;{ const assert = require("node:assert"); console.assert = assert.ok; {\n'
    '$helpers\n$statements\n} }\nprocess.stdout.write("$word");',
    "php": "<?php\n$code\n$imports\n$helpers\n$statements\n;echo '$word';",
    "rust": "$code\nmod checks { use super::*;\n$imports\n$helpers\n"
    'pub fn run() {\n$statements\n} }\nfn main() { checks::run(); print!("$word"); }',
    "swift": '$imports\n$code\n$helpers\ndo {\n$statements\n}\nprint("$word", terminator: "")',
}
_IGNORED = re.compile(r"comment|php_(end_)?tag|package_declaration|return_statement|attribute_item")
_IMPORT = re.compile(r"import_|use_declaration|using_declaration|preproc_include")
_DECLARATION = re.compile(
    r"_item$|(function|method|class|interface|enum|record|template|protocol)_(declaration|definition)"
    r"|(struct|class|enum)_specifier"
)
# A line of the tests that loads the solution from a file or a module, which does not exist.
_LOADS_SOLUTION = re.compile(
    r"""use (super|crate)::|#include\s*"|(require|include)(_once)?\b|.*require\(['"]\.|@testable"""
)
_ASSERTS = re.compile(r"assert|precondition", re.I)


class _Piece(NamedTuple):
    """A node directly below the root or a body, with its text up to the next node."""

    node: "Node"
    text: str
    attributes: str  # those before it, such as Rust's #[test]

    @property
    def name(self) -> str:
        return _name_of(self.node)

    @property
    def members(self) -> list["_Piece"]:
        body = self.node.child_by_field_name("body")
        return list(_pieces(body)) if body else []

    @property
    def is_test(self) -> bool:
        is_function = re.match("function|method", self.node.type)
        marked = "#[test]" in self.attributes or self.name.lower().startswith("test")
        return bool(is_function and marked and re.search(rf"{self.name}\s*\(\s*\)", self.text))


@dataclass
class _Tests:
    """The parts of a model's tests. `defined` holds the names that the solution defines."""

    defined: set[str]
    imports: list[str] = field(default_factory=list)
    helpers: list[str] = field(default_factory=list)
    statements: list[str] = field(default_factory=list)
    checks: list[str] = field(default_factory=list)  # all the text that will run

    def add(self, piece: _Piece) -> None:
        if _LOADS_SOLUTION.match(piece.text):
            return
        if _IMPORT.search(piece.node.type):
            self.imports.append(piece.text)
        elif not _DECLARATION.search(piece.node.type):
            if not (piece.name in self.defined and "=>" in piece.text):  # JavaScript's functions
                self.statements.append(piece.text)
                self.checks.append(piece.text)
        elif piece.name == "main" or any(m.name == "main" or m.is_test for m in piece.members):
            for member in piece.members:
                self.add(member)
        elif piece.is_test:
            self.helpers.append(piece.text)
            self.statements.append(f"{piece.name}();")
            self.checks.append(piece.text)
        elif piece.name not in self.defined:  # A copy would be tested in place of the solution.
            self.helpers.append(piece.attributes + piece.text)


def tests_the_code(tests: str, code: str, language: str) -> bool:
    """Return whether `tests` parse, assert something, and use a name that `code` defines."""
    parts = _parts_of(tests, code, language)
    checks = "\n".join(parts.checks)
    used = parts.defined.intersection(re.findall(r"\w+", checks))
    return bool(used and _ASSERTS.search(checks)) and not syntax_tree(tests, language).has_error


def with_tests(code: str, tests: str, language: str, word: str) -> str:
    """Return a program that runs `tests` in place of the `main` of `code`, then prints `word`."""
    parts = _parts_of(tests, code, language)
    values = {
        name: "\n".join(getattr(parts, name)) for name in ("imports", "helpers", "statements")
    }
    values["code"] = _without_main(plain(code, language), language).removeprefix("<?php")
    if language == "java":
        values |= _opened_class(values["code"])
    return Template(_TEMPLATES[language]).substitute(values, word=word)


def new_declarations(code: str, blocks: Sequence[str], language: str) -> Iterator[str]:
    """Yield those of `blocks` that only declare things, and nothing that is declared already."""
    names = {piece.name for piece in _pieces(syntax_tree(code, language))} if blocks else set()
    for block in blocks:
        root = syntax_tree(block, language)
        pieces = [piece for piece in _pieces(root) if not _IMPORT.search(piece.node.type)]
        declared = {piece.name for piece in pieces if piece.node.type != "impl_item"}
        only_declares = all(_DECLARATION.search(piece.node.type) for piece in pieces)
        if pieces and only_declares and not (root.has_error or declared & names):
            names |= declared
            yield block


def plain(code: str, language: str) -> str:
    """Return `code` as one file with any name, without what belongs to a package or a module."""
    if language == "java":
        return re.sub(
            r"^(package [\w.]+;|public (?=[\w ]*(class|enum|interface|record) ))",
            "",
            code,
            flags=re.M,
        )
    if language == "javascript":
        return re.sub(r"^export (default \w+;?$|\{[^}]*\};?|default )?", "", code, flags=re.M)
    if language == "php":
        return "<?php " + re.sub(r"^<\?php|^\?>|\?>\s*\Z", "", code.strip(), flags=re.M)
    return code


def java_main_class(code: str) -> str:
    """Return the name of the class that has a `main` method, or "Main" if none has."""
    classes = _pieces(syntax_tree(code, "java"))
    return next((c.name for c in classes if any(m.name == "main" for m in c.members)), "Main")


def _parts_of(tests: str, code: str, language: str) -> _Tests:
    top = list(_pieces(syntax_tree(plain(code, language), language)))
    classes = [piece for piece in top if piece.node.type == "class_declaration"]
    named = [*top, *(member for piece in classes for member in piece.members)]
    parts = _Tests({piece.name for piece in named} - {"", "main", "assert"})
    for piece in _pieces(syntax_tree(plain(tests, language), language)):
        parts.add(piece)
    return parts


def _pieces(parent: "Node") -> Iterator[_Piece]:
    attributes = ""
    for node in parent.named_children:
        if node.type == "statements":  # Swift's bodies have one more level.
            yield from _pieces(node)
        elif node.type == "attribute_item":
            attributes += f"{text_of(node)}\n"
        elif not _IGNORED.search(node.type):
            end = ";" if node.next_sibling and node.next_sibling.type == ";" else ""
            yield _Piece(node, text_of(node) + end, attributes)
            attributes = ""


def _name_of(node: "Node") -> str:
    """Return the name that a declaration defines, or "" for any other node."""
    if node.type.endswith("identifier") or node.type == "name":
        return text_of(node)
    inner = node.child_by_field_name("name") or node.child_by_field_name("declarator")
    if node.type in ("template_declaration", "reference_declarator", "lexical_declaration"):
        inner = node.named_children[-1]
    elif node.type == "impl_item":
        inner = node.child_by_field_name("type")
    return _name_of(inner) if inner else ""


def _without_main(code: str, language: str) -> str:
    if language not in ("cpp", "rust"):  # Only there would it clash with the program's own.
        return code
    for piece in _pieces(syntax_tree(code, language)):
        if piece.name == "main":
            code = code.replace(text_of(piece.node), "")
    return code


def _opened_class(code: str) -> dict[str, str]:
    """Split Java code before the end of its first class, so that the tests can go inside it.

    They can then call its methods with or without its name. Bare methods are given a class.
    """
    root = syntax_tree(code, "java")
    if any(piece.node.type == "method_declaration" for piece in _pieces(root)):
        imports = [text_of(node) for node in descendants(root) if node.type == "import_declaration"]
        members = [piece.text for piece in _pieces(root) if piece.text not in imports]
        return {
            "code": "\n".join([*imports, "class Solution {", *members]),
            "rest": "}",
            "owner": "Solution",
        }
    classes = [piece for piece in _pieces(root) if piece.node.type == "class_declaration"]
    if not classes:
        return {"code": f"{code}\nclass Solution {{", "rest": "}", "owner": "Solution"}
    owner = next((one for one in classes if any(m.name == "main" for m in one.members)), classes[0])
    source, end = code.encode(errors="replace"), owner.node.end_byte - 1
    return {"code": source[:end].decode(), "rest": source[end:].decode(), "owner": owner.name}
