"""The funnel of a data set: how many examples each step kept, and what its teachers used."""

from collections.abc import Mapping, Sequence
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
    share: float | None  # `size` over that of the first stage; None if other data has come in


def funnel(record: Mapping[str, Any]) -> list[Stage]:
    """Return the stages of a data set, starting with all attempts or all given rows.

    `record` has the summary of each step, in the order in which they ran.
    """
    keys = [key for key in record if key in _STAGES]
    total = _received(record[keys[0]])
    stages = [Stage("Attempted" if "synthesis" in record else "Given", total, {}, 1.0)]
    for key in keys:
        kept, dropped = record[key]["kept"], record[key]["dropped"]
        is_mixed = key == "training" and _received(record[key]) != stages[-1].size
        stages.append(Stage(_STAGES[key], kept, dropped, None if is_mixed else kept / (total or 1)))
    return stages


def kept_in(stages: Sequence[Stage]) -> Stage:
    """Return the stage whose examples are in data.jsonl: the last before training."""
    return [stage for stage in stages if stage.name != _STAGES["training"]][-1]


def _received(summary: Mapping[str, Any]) -> int:
    return int(summary["kept"] + sum(summary["dropped"].values()))


def usage_in(record: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
    """Return what each role used, under a name such as "coder (synthesis)"."""
    return {
        f"{role} ({key})": used
        for key in record
        if key in _STAGES
        for role, used in record[key].get("usage", {}).items()
        if used["requests"]
    }
