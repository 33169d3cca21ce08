"""Detecting whether a sample is about Python or about another programming language."""

import re

from core.llm.code_blocks import code_blocks, parse_python
from core.schema.record import Sample
from synth.parsing.responses import code_in
from synth.parsing.syntax import LANGUAGES

_PYTHON = re.compile(r"\b(python\d?|numpy|pandas|django|flask|pytorch)\b", re.I)
# Go, R, C, Rust and Swift are also ordinary words or letters, so they must be capitalized. Go, R
# and C also need a phrase around them, such as "in Go" or "C program".
_OTHER_LANGUAGE = re.compile(
    r"(?<!\w)((?i:java(script)?|typescript|c\+\+|c#|php|ruby|kotlin|scala|perl|haskell|golang|\w*sql"
    r"|html|css|bash|shell script|matlab|node\.?js|jquery|react)|Rust|Swift|(in|using) (Go|R|C)"
    r"|(Go|R|C) (program|function|code|script))(?![\w+#])"
)
# Unlike SQL or HTML, these are not what a task in another language may be about.
_NAMED = re.compile(
    r"\b(TypeScript|Ruby|Kotlin|Scala|Perl|Haskell|Golang|MATLAB|in (Go|C|R))\b|\bC#"
)
# Code block tags that do not name a programming language.
_NOT_CODE = {"", "text", "txt", "plaintext", "output", "console", "json", "yaml", "csv", "markdown"}


def names_a_language(task: str) -> bool:
    """Return whether a task asks for some programming language by name."""
    return any(language.is_named_in(task) for language in LANGUAGES.values()) or bool(
        _NAMED.search(task)
    )


def is_python(sample: Sample) -> bool:
    """Return whether a sample is about Python. The first of these rules that applies decides.

    1. The response has code blocks tagged with a language: one of them must be Python.
    2. The instruction names Python or one of its libraries (yes), or another language (no).
    3. The sample has a response: its code must parse as Python.

    An unanswered task that names no language counts as Python, since it would be answered in
    Python.
    """
    if blocks := [b for b in code_blocks(sample.response) if b.language not in _NOT_CODE]:
        return any(block.may_be_python for block in blocks)
    if _PYTHON.search(sample.instruction):
        return True
    if _OTHER_LANGUAGE.search(sample.instruction):
        return False
    code = code_in(sample.response)
    return not sample.response.strip() or bool(code and parse_python(code))
