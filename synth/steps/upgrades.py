"""Stopping a command whose teachers another release has asked otherwise, in the same folder."""

import shlex
from collections.abc import Iterator
from dataclasses import replace

from core.command.base import Command
from core.config.overrides import key_of
from core.config.upgrades import as_other_release_ran_it, paying_again
from core.schema.settings import shallow_identity
from core.store.steps import Output, RequestTarget, Step, parts_of, upstream
from core.store.store import Store
from synth.steps.cleaning import Clean
from synth.steps.stored_seeds import path_in
from synth.steps.synthesis import Synthesize


def refuse_to_pay_again(command: Command) -> None:
    """Stop if another release ran this command in its folder, and today it would ask anew."""
    if not (earlier := as_other_release_ran_it(command, lambda: _make_seeds(command))):
        return
    chose_teacher = "teacher" in map(key_of, shlex.split(command.words))
    store, paid = command.store_to_read(), [*_paid_steps(earlier)]
    for step in _paid_steps(command):
        related = [
            other
            for other in paid
            if other.request_family() == step.request_family()
            and not (chose_teacher and _teachers_of(other) != _teachers_of(step))
        ]
        is_same = any(_asks_the_same(step, other, store) for other in related)
        if related and not is_same and not store.holds(step):
            raise paying_again(earlier, step)


def _paid_steps(command: Command) -> Iterator[Synthesize | Clean]:
    for step in upstream(command.steps()):
        if isinstance(step, Synthesize | Clean) and step.role_models.teachers:
            yield step


def _teachers_of(step: Synthesize | Clean) -> set[type]:
    return {*map(type, step.role_models.teachers.values())}


def _make_seeds(command: Command) -> None:
    """Run the steps that make the command's seeds, if they cost nothing, so as to compare them."""
    store = command.opened_store()
    for step in () if command.launcher else _paid_steps(command):
        if isinstance(step, Synthesize) and isinstance(step.seeds, Output):
            parts = (part for one in upstream([step.seeds.step]) for part in parts_of(one))
            if not any(isinstance(part, RequestTarget) for part in parts):
                store.run(step.seeds.step)


def _asks_the_same(step: Step, other: Step, store: Store) -> bool:
    if shallow_identity(step) != shallow_identity(other):
        return False
    if not (isinstance(step, Synthesize) and isinstance(other, Synthesize)) or other.screen:
        return True
    # The other run kept any benchmark tasks among its seeds, which this one would leave out.
    seeds = path_in(store, step.seeds)
    return not (seeds and replace(step, seeds=seeds).prepared(store.root, runs=True).left_out)
