"""Other forms of a program, as other users would ask for it."""

import random
from dataclasses import replace
from typing import Any, NamedTuple

from synth.library.programs import Case, Program
from synth.library.running import Evaluate, cases_of
from synth.library.values import of_another_kind, usual_name, varied

_TRIES = 8  # new arguments for each variation


class Variation(NamedTuple):
    program: Program
    cases: list[Case]  # on new arguments, or none if none fit
    constants: dict[str, Any]  # the parameters that it no longer has, which a task has to state


async def variation_of(program: Program, evaluate: Evaluate, draws: random.Random) -> Variation:
    """Return another form of the program.

    A student would otherwise tell the names apart by their doctests' values, and not by the task.
    """
    constants = {}
    values = varied(program.arguments, draws)
    options = [n for n, value in enumerate(values) if _is_option(value)]
    if options and len(options) < len(values) and draws.random() < 0.25:
        position = draws.choice(options)
        constants[program.parameters[position]] = values[position]
        program = replace(program, arguments=values).with_constant(position)
    if draws.random() < 0.7:
        program = _data_first(program)
    for like in (of_another_kind(program.arguments, draws), program.arguments):
        tried = [*(varied(like, draws) for _ in range(_TRIES)), like]
        if cases := await cases_of(program, tried, evaluate):
            return Variation(replace(program, arguments=cases[0].arguments), cases, constants)
    return Variation(program, [], constants)


def renamed(program: Program, draws: random.Random) -> Program:
    """Return the program with usual names in place of some of its parameters' own."""
    for parameter, value in zip(program.parameters, program.arguments, strict=True):
        if draws.random() < 0.5 and (name := usual_name(value, draws)) not in program.identifiers():
            program = program.substituted({parameter: name})
    return program


def _is_option(value: Any) -> bool:
    return type(value) in (int, str) and len(str(value)) < 7


def _data_first(program: Program) -> Program:
    """Whatever order a library has, users mostly put their data first, and then the options."""
    pairs = zip(program.parameters, program.arguments, strict=True)
    parameters, arguments = zip(*sorted(pairs, key=lambda one: _is_option(one[1])), strict=True)
    return replace(program, parameters=parameters, arguments=arguments)
