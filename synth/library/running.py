"""Running a program on a library in the sandbox, to learn whether it works and what it returns."""

import ast
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from core.system.hashing import rng
from synth.library.programs import Case, Program, call_of
from synth.library.values import varied

# Takes code and expressions, and returns the `repr` of each, or None for one that fails.
Evaluate = Callable[[str, Sequence[str]], Awaitable[list[str | None]]]
_CASES, _LONGEST_ASSERTION = 4, 220
_FORMS = ("{}", "dict({})", "list({})", "[list(part) for part in {}]")
_EMPTY: tuple[Any, ...] = ([], {}, "", ())
# Run beside a program, this gives the code that turns its result into plain data.
_PLAIN_FORM = """
def _is_plain(value):
    if type(value) in (list, tuple, set):
        return all(map(_is_plain, value))
    if type(value) is dict:
        return _is_plain([*value.items()])
    return type(value) in (int, float, str, bytes, bool, type(None))

def _plain_form(value):
    import itertools
    if _is_plain(value):
        return "{}"
    if hasattr(value, "keys"):
        return "dict({})"
    items = [*itertools.islice(value, 30)]
    assert len(items) < 30
    return "list({})" if _is_plain(items) else "[list(part) for part in {}]"
"""


async def working(program: Program, evaluate: Evaluate) -> tuple[Program, Case] | None:
    """Return the program with its result as plain data, and a case. None: it is of no use."""
    probe = f"_plain_form({call_of('f', program.arguments)})"
    (form,) = await evaluate(program.code("f") + _PLAIN_FORM, [probe])
    if not form or form not in [*map(repr, _FORMS)]:
        return None
    program = replace(program, result=ast.literal_eval(form).format(program.result))
    tried = [program.arguments, *(varied(program.arguments, rng(n)) for n in range(2))]
    if not (cases := await cases_of(program, tried, evaluate)):
        return None
    match ast.parse("\n".join(program.statements)).body:
        case [*_, ast.Expr()]:  # It calls a method for its effect, which has to show.
            without = replace(program, statements=program.statements[:-1])
            if await cases_of(without, tried, evaluate) == cases:
                return None
    return program, cases[0]


async def cases_of(
    program: Program, tried: Sequence[tuple[Any, ...]], evaluate: Evaluate
) -> list[Case]:
    """Run a program twice on each of `tried`, and return some cases that it answers alike."""
    calls = {call_of("f", arguments): arguments for arguments in tried}
    results = await evaluate(program.code("f"), [*calls] * 2)
    cases = []
    for arguments, result, again in zip(
        calls.values(), results, results[len(calls) :], strict=False
    ):
        with suppress(ValueError, SyntaxError, TypeError):
            if result and result == again and result != "None":
                cases.append(Case(arguments=arguments, result=ast.literal_eval(result)))
    return [case for case in cases if _is_telling(case)][:_CASES]


def _is_telling(case: Case) -> bool:
    """Return whether a case shows, in a line, what its program does."""
    data = max(case.arguments, key=lambda argument: len(repr(argument)))
    copies = [data, [*data]] if isinstance(data, tuple) else [data]
    is_tiny = isinstance(data, list | dict) and len(repr(data)) < 5
    is_long = len(case.assertion("f")) > _LONGEST_ASSERTION
    return not (case.result in (*_EMPTY, *copies) or is_tiny or is_long)
