"""Stopping a command that would pay again in its own folder, because defaults have changed."""

import shlex
from collections.abc import Callable
from contextlib import suppress

from core import __version__
from core.command.base import Command
from core.command.replay import rebuilt, with_earlier_ids
from core.command.saved import SavedRun, input_hashes
from core.config.overrides import assignment, for_hydra, sets_a_value
from core.errors import UserError
from core.migration.ids import needs_other_ids
from core.store.steps import Step


def as_other_release_ran_it(
    command: Command, prepare: Callable[[], None] = lambda: None
) -> Command | None:
    """Return the run that another release left in the command's folder, with the typed values.

    If there is one, `prepare` is called before it is built.
    """
    latest = next(iter(command.earlier_configs), None)
    if command.replay or not latest or latest["scale"] != command.scale:
        return None
    if isinstance(facts := latest.get("run"), dict) and facts.get("release") == __version__:
        return None
    with suppress(UserError):  # It may be a run of another command, or of code that is gone.
        saved = SavedRun.at(str(command.home))
        if not command.store_to_read().journals.exists():
            return None
        prepare()
        overrides = map(for_hydra, shlex.split(command.words))
        typed = dict(map(assignment, filter(sets_a_value, overrides)))
        earlier = rebuilt(type(command), saved, typed, exact=False)
        # Whoever edits a seed file wants the new rows, and the others keep their ids.
        if saved.edited(input_hashes(earlier.steps())) and not needs_other_ids(saved.notes):
            return earlier
        return with_earlier_ids(earlier.with_stored_seeds(saved), saved)
    return None


def paying_again(earlier: Command, step: Step) -> UserError:
    """Return the error for a `step` that would ask otherwise than its like in `earlier` did."""
    assert earlier.replay
    return UserError(
        f"{earlier.home} has a run of release {earlier.replay.release}. With today's defaults, "
        f"{step.title} would send other requests, and you would pay again.\n"
        f"To finish or repeat that run, give from={earlier.home} in place of its settings. "
        "For a new run beside it, add tag=NAME."
    )
