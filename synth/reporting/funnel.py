"""The funnel of a data set: how many examples each step kept, and what its teachers used."""

from collections.abc import Mapping
from typing import Any, NamedTuple

# The entries of a record that count kept examples, with their labels.
_STAGES = {
    "synthesis": "Accepted",
    "matching": "Paid for",
    "reading": "Answered",
    "cleaning": "Clean",
    "attempting": "Suit the student",
    "decontaminating": "Still clean",
    "selection": "Selected",
    "counting": "Short enough",
    "cutting": "Cut to size",
    "spoiling": "Can be spoiled",
    "training": "Trained on",
}


class Stage(NamedTuple):
    name: str
    size: int  # examples that remain after this stage
    dropped: Mapping[str, int]  # examples that this stage dropped, by reason


def funnel(record: Mapping[str, Any]) -> list[Stage]:
    """Return the stages of a data set, starting with all attempts or all given rows.

    `record` has the summary of each step, in the order in which they ran.
    """
    keys = [key for key in record if key in _STAGES]
    first, start = record[keys[0]], "Attempted" if "synthesis" in record else "Given"
    return [
        Stage(start, first["kept"] + sum(first["dropped"].values()), {}),
        *(Stage(_STAGES[key], record[key]["kept"], record[key]["dropped"]) for key in keys),
    ]


def usage_in(record: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
    """Return what each role used, under a name such as "coder (synthesis)"."""
    return {
        f"{role} ({key})": used
        for key in record
        if key in _STAGES
        for role, used in record[key].get("usage", {}).items()
        if used["requests"]
    }
