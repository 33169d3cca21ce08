"""Errors that end a command with a short message instead of a traceback."""

import difflib
from collections.abc import Iterable

_MOST_CHOICES = 60


class UserError(Exception):
    """An error that the user can fix. The message gives the cause first, then the remedy."""


class Stopped(UserError):
    """The work ended early, and the progress so far is saved.

    For example, the budget is spent or the acceptance rate fell below `min_acceptance`.
    """


class BudgetSpent(Stopped):
    """The next request could pass the budget."""


class UnknownSettingError(UserError):
    """A config has a key that its settings class lacks."""

    def __init__(self, key: str, remedy: str = "") -> None:
        super().__init__(f"There is no setting {key}.\n{remedy}")
        self.key = key


class ListError(UserError):
    """A key that takes one value was given a list."""

    def __init__(self, key: str, values: object = ()) -> None:
        super().__init__(
            f"{key} takes one value, and not the list {values}.\n"
            "To run the command with each, add --multirun and leave out the brackets."
        )
        self.values = values


def suggest(word: str, known: Iterable[str]) -> str:
    """Return a "Did you mean ...?" hint for a misspelt `word`, or else list the choices."""
    choices = sorted(known)
    if close := difflib.get_close_matches(word, choices, n=1):
        return f"Did you mean '{close[0]}'?"
    more = f", and {len(choices) - _MOST_CHOICES:,} more" * (len(choices) > _MOST_CHOICES)
    return f"Choose from: {', '.join(choices[:_MOST_CHOICES])}{more}."


def short_message(error: Exception) -> str:
    """Return the first line of an error's message (at most 200 characters), or its type's name."""
    return (str(error).strip() or type(error).__name__).splitlines()[0][:200]
