"""Extract a function and its dependencies from code in a language with braces, for MultiPL-E.

There is no parser for these languages here. Regular expressions split the code into top-level
declarations, after strings and comments have been blanked out.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

_COMMENT = r"//[^\n]*+|/\*.*?\*/"
_STRING = r'"(?:\\.|[^"\\\n])*+"'
_CHARACTER = r"'(?:\\[^'\n]*+|[^'\\\n]|\\')'"  # does not match a Rust lifetime such as 'a
_SCRIPT_STRING = r"'(?:\\.|[^'\\\n])*+'|`(?:\\.|[^`\\])*+`"
_NOT_CODE = {
    "js": f"{_COMMENT}|{_STRING}|{_SCRIPT_STRING}",
    "php": rf"{_COMMENT}|{_STRING}|{_SCRIPT_STRING}|#[^\n]*+|<\?php|\?>",
}
_IMPORT = re.compile(r"(import|use|using|extern) |# *include")
# A statement continues on the next line if this line matches _OPEN_END, or if the next one matches
# _OPEN_START.
_OPEN_END = re.compile(r"([=,+*&|?(]|=>|->|^\s*(@\w+|#\[.*\]|template *<.*>))\s*$")
_OPEN_START = re.compile(r"\s*+([{.?:;]|=>|->|&&|\|\||(throws|where)\b)")
_ATTRIBUTES = re.compile(r"@\w+(\([^)]*\))?|#\[[^\]]*\]|template *<[^>]*>")
_STATEMENT = re.compile(r"(if|else|for|foreach|while|do|switch|try|return|echo|print|new)\b")
_TYPE = re.compile(r"(?:[\w()]++\s++)*?(?:class|struct|enum|interface|trait|type|record)\s++(\w++)")
_NAMED_AFTER = re.compile(r"(?:impl\b[^{]*?(\w++)\s*+(?:<[^{]*)?\{|# *define\s++(\w++))")
_FUNCTION = re.compile(r"[^=;(){}]*?[\w>&*\]][\s&*]++(\w++)\s*+(?:<[^(]*>)?\s*+\(")
_VARIABLE = re.compile(r"[^=;(){}]*?(\w++)\s*+(?:\[[^=]*\])?\s*+(?::(?!:)[^=]*+)?(?:=|;|\{)")
_LONGEST_HEAD = 400  # characters of a statement or a line that the patterns look at


class Declaration(NamedTuple):
    """A top-level import, type, function or variable."""

    name: str  # "" for an import
    code: str
    bare: str  # the code with its strings and comments blanked out, at the same length


def function_with_needs(code: str, name: str, language: str) -> list[Declaration] | None:
    """Return the imports, the declarations that function `name` needs, and the function itself.

    They come in that order. If the function is defined twice, the last definition is taken. Return
    None if `code` does not define it.
    """
    declarations = list(_declarations(code, _bare(code, language)))
    # In Java the function is inside a class, which is replaced by its members.
    for outer in list(declarations) if language == "java" else ():
        start, end = outer.bare.find("{") + 1, outer.bare.rfind("}")
        members = list(_declarations(outer.code[start:end], outer.bare[start:end]))
        if _TYPE.match(outer.bare) and any(item.name == name for item in members):
            declarations = [_nested(item) for item in declarations if item is not outer] + members
    definitions = [
        item for item in declarations if item.name == name and re.search(r"\{|=>", item.bare)
    ]
    if not definitions:
        return None
    needed, others = (
        definitions[-1:],
        [item for item in declarations if item.name not in ("", "main", name)],
    )
    for item in needed:  # The list grows during the loop, so indirect needs are found too.
        words = set(re.findall(r"\w+", item.code))
        needed += [other for other in others if other.name in words and other not in needed]
    return [
        *(item for item in declarations if not item.name),
        *(o for o in others if o in needed),
        definitions[-1],
    ]


def open_braces(code: str, language: str) -> int:
    """Return the number of braces that `code` opens and does not close."""
    bare = _bare(code, language)
    return bare.count("{") - bare.count("}")


def _bare(code: str, language: str) -> str:
    pattern = _NOT_CODE.get(language, f"{_COMMENT}|{_STRING}|{_CHARACTER}")
    return re.sub(pattern, lambda match: _blanked(match[0]), code, flags=re.S)


def _blanked(text: str) -> str:
    """Replace a string or a comment with spaces.

    A string leaves a "0" behind. Otherwise `x = "a"` would end in `=` and seem to continue on the
    next line.
    """
    return ("0" if text[0] in "\"'`" else " ").ljust(len(text))


def _nested(one: Declaration) -> Declaration:
    """Mark a Java class as static, since it will be nested in the prompt's class."""
    is_class = one.name and not one.bare.startswith(("static", "interface", "enum", "record"))
    return one._replace(code=f"static {one.code}") if is_class else one


def _declarations(code: str, bare: str) -> Iterator[Declaration]:
    for start, end in _spans(bare):
        start = end - len(bare[start:end].lstrip())
        head = _ATTRIBUTES.sub("", bare[start:end][:_LONGEST_HEAD]).strip()
        if _IMPORT.match(head):
            yield Declaration("", code[start:end], bare[start:end])
        elif head and not _STATEMENT.match(head):
            kinds = (_NAMED_AFTER, _TYPE, _FUNCTION, _VARIABLE)
            if match := next(filter(None, (kind.match(head) for kind in kinds)), None):
                yield Declaration(match[match.lastindex or 1], code[start:end], bare[start:end])


def _spans(bare: str) -> Iterator[tuple[int, int]]:
    """Yield the start and end of each top-level statement.

    A statement ends at a semicolon, a closing brace or the end of its line.
    """
    start = depth = 0
    for mark in re.finditer(r"[(\[{}\]);\n]", bare):
        depth = max(0, depth + (mark[0] in "([{") - (mark[0] in ")]}"))
        end = mark.end()
        if depth or mark[0] not in ";}\n":
            continue
        line = bare[max(start, bare.rfind("\n", 0, end - 1)) : end - 1][-_LONGEST_HEAD:]
        continues = _OPEN_START.match(bare, end) or (mark[0] == "\n" and _OPEN_END.search(line))
        if mark[0] == ";" or not continues:
            yield start, end
            start = end
    yield start, len(bare)
