"""The kinds of bug that can be planted. Each one replaces a few characters at an AST node.

No kind removes a call, an operand or a statement. eval/steps/contrasts.py does that to build the
wrong programs for the likelihood margin. If the planted bugs were of the same type, the margin
would be biased towards detecting them.
"""

import ast
import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

# The relative probability of each kind of bug, where all are possible. The highest weights go to
# the kinds that most often fail a test with a wrong result rather than an exception.
WEIGHTS = {
    "comparison": 4.0,
    "condition": 4.0,
    "arithmetic": 4.0,
    "logic": 1.0,
    "constant": 1.0,
    "operands": 2.0,
    "variable": 1.0,
    "function": 2.0,
    "string": 0.2,
}


def _both_ways(pairs: str) -> dict[str, str]:
    """Turn "a/b c/d" into a mapping that swaps a with b, and c with d."""
    couples = [pair.split("/") for pair in pairs.split()]
    return {old: new for left, right in couples for old, new in ((left, right), (right, left))}


# Each comparison becomes its negation, such as >= for <, because few tests tell < from <=.
_OPERATORS = {
    "comparison": _both_ways("==/!= </>= >/<=")
    | {"in": "not in", "not in": "in", "is": "is not", "is not": "is"},
    "arithmetic": _both_ways("+/- <</>> &/|")
    | {"*": "+", "/": "*", "//": "%", "%": "//", "**": "*", "^": "&"},
    "logic": _both_ways("and/or"),
}
_FUNCTIONS = _both_ways("min/max any/all sum/len sorted/list") | {"filter": "map"}
_METHODS = _both_ways(
    "upper/lower isupper/islower isdigit/isalpha startswith/endswith lstrip/rstrip keys/values "
    "floor/ceil sin/cos nlargest/nsmallest union/intersection sort/reverse bisect_left/bisect_right"
) | {"findall": "split", "count": "index"}
# Captures the operator after an operand, skipping whitespace, closing parentheses and comments.
_OPERATOR = re.compile(r"(?:[\s)\\]|#.*)*+(is not\b|not in\b|[a-z]+|[=!<>]=|\*\*|//|<<|>>|.)")
# Expressions that can be moved or negated without adding parentheses.
_ATOMS = (ast.Name, ast.Constant, ast.Attribute, ast.Subscript, ast.Call, ast.List, ast.ListComp)
# Operators for which the order of the operands matters.
_ORDERED = (ast.Sub, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow, ast.Lt, ast.LtE, ast.Gt, ast.GtE)


class Edit(NamedTuple):
    """One possible bug: replace `code[start:end]` with `text`."""

    kind: str
    start: int  # an offset in characters, not bytes
    end: int
    text: str


class Mutator:
    """Lists the bugs that could be planted in a piece of code, which must have LF line endings."""

    def __init__(self, code: str) -> None:
        self._code, self._lines = code, code.split("\n")
        self._starts = [0, *(newline.end() for newline in re.finditer("\n", code))]

    def edits(self, scope: ast.AST, nodes: Sequence[ast.AST]) -> Iterator[Edit]:
        """Yield every possible edit of `nodes`, which belong to the function or module `scope`."""
        for node in nodes:
            yield from self._of_operators(node)
            yield from self._of_conditions(node)
            yield from self._of_constants(node)
            yield from self._of_calls(node)
        yield from self._of_variables(scope, nodes)

    def _of_operators(self, node: ast.AST) -> Iterator[Edit]:
        match node:
            case ast.Compare(left=left, ops=[operator, *_], comparators=rest):
                for operand in [left, *rest[:-1]]:
                    yield from self._operator_after(operand, "comparison")
                yield from self._exchange(left, operator, rest[0])
            case ast.BinOp(left=left, op=operator, right=right):
                yield from self._operator_after(left, "arithmetic")
                yield from self._exchange(left, operator, right)
            case ast.AugAssign():
                yield from self._operator_after(node.target, "arithmetic")
            case ast.BoolOp():
                for operand, _ in pairwise(node.values):
                    yield from self._operator_after(operand, "logic")
            case ast.UnaryOp(op=ast.USub() | ast.Invert()):
                start = self._span(node)[0]
                yield Edit("arithmetic", start, start + 1, "")

    def _of_conditions(self, node: ast.AST) -> Iterator[Edit]:
        tests = node.ifs if isinstance(node, ast.comprehension) else []
        for test in [node.test] if isinstance(node, ast.If | ast.IfExp | ast.While) else tests:
            if isinstance(test, ast.BoolOp):
                yield self._edit("condition", test, f"not ({self._text(test)})")
            elif isinstance(test, _ATOMS) and not isinstance(test, ast.Constant):
                yield self._edit("condition", test, f"not {self._text(test)}")
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not):
            yield self._edit("condition", node, self._text(node).removeprefix("not").lstrip())

    def _of_constants(self, node: ast.AST) -> Iterator[Edit]:
        if not isinstance(node, ast.Constant):
            return
        text = self._text(node)
        if isinstance(node.value, bool):
            yield self._edit("constant", node, str(not node.value))
        elif number := re.fullmatch(r"(\d{1,18})(\.\d*)?", text):
            yield self._edit("constant", node, f"{int(number[1]) + 1}{number[2] or ''}")
        elif string := re.fullmatch(r"""(r?(['"]))(.*)\2""", text):
            # Remove the string's first character or escape sequence. An empty string gains a space.
            rest = re.sub(r"^\\?.", "", string[3]) if string[3] else " "
            yield self._edit("string", node, f"{string[1]}{rest}{string[2]}")

    def _of_calls(self, node: ast.AST) -> Iterator[Edit]:
        if isinstance(node, ast.Name) and node.id == "abs":  # in a call, or as in key=abs
            yield self._edit("function", node, "int")
        if not isinstance(node, ast.Call):
            return
        match called := node.func:
            case ast.Name(id=name) if name in _FUNCTIONS and not node.keywords:
                yield self._edit("function", called, _FUNCTIONS[name])
            case ast.Name(id="min" | "max" as name):
                yield self._edit("function", called, _FUNCTIONS[name])
            case ast.Attribute(attr=name) if name in _METHODS:
                end = self._span(called)[1]
                start = end - len(name)
                yield Edit("function", start, end, _METHODS[name])

    def _of_variables(self, scope: ast.AST, nodes: Sequence[ast.AST]) -> Iterator[Edit]:
        """Yield edits that replace a variable with the parameter or local defined most recently."""
        names = [node for node in nodes if isinstance(node, ast.Name)]
        loop_targets = (node.target for node in nodes if isinstance(node, ast.comprehension))
        comprehension_variables = {name for target in loop_targets for name in ast.walk(target)}
        parameters = ast.walk(scope.args) if hasattr(scope, "args") else ()
        defined_on = {
            parameter.arg: 0 for parameter in parameters if isinstance(parameter, ast.arg)
        }
        for name in sorted(names, key=self._span):
            if isinstance(name.ctx, ast.Store) and name not in comprehension_variables:
                defined_on.setdefault(name.id, name.lineno)
        defined_on = {
            name: line for name, line in defined_on.items() if name not in ("self", "cls", "_")
        }
        for name in names:
            if isinstance(name.ctx, ast.Load) and name.id in defined_on:
                others = [
                    other
                    for other in defined_on
                    if other != name.id and defined_on[other] < name.lineno
                ]
                yield from (self._edit("variable", name, other) for other in others[-1:])

    def _operator_after(self, operand: ast.expr, kind: str) -> Iterator[Edit]:
        match = _OPERATOR.match(self._code, self._span(operand)[1])
        if match and match[1] in _OPERATORS[kind]:
            yield Edit(kind, *match.span(1), _OPERATORS[kind][match[1]])

    def _exchange(self, left: ast.expr, operator: ast.AST, right: ast.expr) -> Iterator[Edit]:
        """Yield the edit that swaps two simple operands, if their order matters."""
        if isinstance(operator, _ORDERED) and all(
            isinstance(operand, _ATOMS) for operand in (left, right)
        ):
            (start, left_end), (right_start, end) = self._span(left), self._span(right)
            text = self._text(right) + self._code[left_end:right_start] + self._text(left)
            yield Edit("operands", start, end, text)

    def _edit(self, kind: str, node: ast.expr, text: str) -> Edit:
        return Edit(kind, *self._span(node), text)

    def _text(self, node: ast.expr) -> str:
        return self._code[slice(*self._span(node))]

    def _span(self, node: ast.expr) -> tuple[int, int]:
        assert node.end_lineno and node.end_col_offset is not None
        start = self._offset(node.lineno, node.col_offset)
        return start, self._offset(node.end_lineno, node.end_col_offset)

    def _offset(self, line: int, column: int) -> int:
        """Convert an AST position, whose column counts UTF-8 bytes, to a character offset."""
        before = self._lines[line - 1].encode()[:column].decode(errors="ignore")
        return self._starts[line - 1] + len(before)
