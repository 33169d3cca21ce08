"""Finding programs that run for a name: its authors' uses, else the teacher's, else guesses."""

from collections.abc import Awaitable, Callable, Sequence
from itertools import islice
from typing import Any

from core.system.hashing import rng
from synth.library.api import Api, Name
from synth.library.programs import Program, call_of, programs_in
from synth.library.running import Evaluate, working
from synth.library.values import USUAL_VALUES, guessed, shape_of, varied

_PER_SCRIPT, _ENOUGH, _TEACHERS_TRIES, _GUESSES = 6, 3, 2, 12


async def programs_for(
    name: Name, api: Api, evaluate: Evaluate, write: Callable[[int], Awaitable[str]], written: int
) -> list[Program]:
    """Return the programs that run, the simplest first.

    `write` takes a number and gives a script by the teacher. It is asked `written` times at least.
    """
    found = dict[tuple[str, str, bool], Program]()

    async def add(script: str) -> None:
        for candidate in islice(programs_in(script, name, api), _PER_SCRIPT):
            if ran := await working(candidate, evaluate):
                program, case = ran
                # The same code counts again for another kind of data, and for a "no".
                key = program.code("f"), shape_of(program.arguments[0]), case.result is False
                found.setdefault(key, program)

    for script in name.scripts:
        if len(found) < _ENOUGH:
            await add(script)
    for draw in range(written + _TEACHERS_TRIES):
        if draw < written or not found:
            await add(await write(draw))
    for draw in range(_GUESSES):
        if not found:
            await add(_guessed_script(name, api, draw))
    return sorted(found.values(), key=lambda one: (len(one.operations), len(one.statements)))


def _guessed_script(name: Name, api: Api, draw: int) -> str:
    """Return a script that calls `name` on arguments which may suit its signature."""
    draws = rng(name.path, draw)

    def arguments(one: Name, otherwise: Sequence[Any]) -> list[Any]:
        required = [parameter for parameter in one.parameters if parameter.is_required]
        given = required or one.parameters[: one.kind != "method"]
        return [guessed(parameter, otherwise, draws) for parameter in given]

    if name.kind != "method":
        return f"print({call_of(name.called, arguments(name, USUAL_VALUES))})"
    owner = api.names[f"{name.module}.{name.imported}"]
    held = arguments(owner, [USUAL_VALUES[draw * len(USUAL_VALUES) // _GUESSES]])
    # A container's methods take one of its items, or more of the kind.
    containers = [one for one in held if isinstance(one, list | dict)]
    like = [one for whole in containers for one in (*varied((whole,), draws), next(iter(whole)))]
    step = call_of(name.called, arguments(name, like or USUAL_VALUES))
    return f"obj = {call_of(owner.called, held)}\nprint(obj.{step})\nobj.{step}\nprint(obj)"
