"""Take the paper out of the table of a run that trains on the user's own data.

`+exp=tree_of_evolution data=FILE` borrows the paper's student and training settings. It is no
reproduction, so the paper's title, departures and published rows say nothing about it.
"""

from collections.abc import Collection, Sequence
from dataclasses import replace
from importlib import resources
from typing import Any

import yaml

from experiments.arms.arm import Arm
from experiments.arms.table import Table

TITLE = "A run on your own data"


def table_for(table: Table, arms: Sequence[Arm], typed_keys: Collection[str]) -> Table:
    """Return `table` without what it has from a paper's experiment, if all data is the user's.

    A title or note that the user wrote stays, and so does a paper that the command line names.
    """
    with_data = [arm for arm in arms if arm.mode != "score"]
    if not with_data or any(arm.given in (None, arm.released) for arm in with_data):
        return table
    shipped = _shipped_tables()
    our_notes = {note for one in shipped for note in one.get("substitutions", {}).values() if note}
    notes = {topic: note for topic, note in table.substitutions.items() if note not in our_notes}
    if notes == table.substitutions:  # Every paper's experiment has notes, so this is none.
        return table
    if table.title in ("", *(one.get("title") for one in shipped)):
        table = replace(table, title=TITLE)
    if not {"table.paper", "table.number"} & {*typed_keys}:
        table = replace(table, paper=None, number=None, base_published=None)
    return replace(table, substitutions=notes)


def _shipped_tables() -> list[dict[str, Any]]:
    files = resources.files("conf").joinpath("exp").iterdir()
    texts = (file.read_text(encoding="utf-8") for file in files if file.name.endswith(".yaml"))
    return [yaml.safe_load(text).get("table", {}) for text in texts]
