"""Versions of the defaults in conf/ ("presets"), so that an upgrade does not rerun old stores.

A store records the version that it was created with, and later commands on that store use the same
defaults. `conf/presets/N/` holds version N's copy of each file that changed in version N + 1.
"""

import json
from importlib import resources
from pathlib import Path

from core.errors import UserError
from core.system.files import check_format, write_json

FIRST, TODAY = 1, 2  # the oldest version and the current one
PRESETS_FORMAT = 1
_FILE = "presets.json"


def folders_of(presets: int) -> list[Path]:
    """Return the folders to search before conf/ to get that version of the defaults, in order."""
    return [Path(str(resources.files("conf")), "presets", str(n)) for n in range(presets, TODAY)]


def presets_of(store: Path) -> int | None:
    """Return the version of the defaults that a store was created with, or None if it is new."""
    # Look for work before looking for the file. A job that creates the store writes the file first,
    # so in this order a new store is never mistaken for an old one that has no such file.
    has_work = any(store.glob("steps/*")) or any(store.glob("journal/*"))
    if not (path := store / _FILE).is_file():
        return FIRST if has_work else None
    try:
        contents = json.loads(path.read_bytes())
        check_format(contents["format"], PRESETS_FORMAT, path)
        presets = max(FIRST, int(contents["presets"]))
    except (LookupError, TypeError, ValueError):
        raise UserError(
            f'{path} is damaged.\nIt should read {{"format": {PRESETS_FORMAT}, "presets": N}}, '
            "with the N in the config.yaml of the store's first run."
        ) from None
    if presets > TODAY:
        raise UserError(
            f"{store} was begun with presets {presets}, and this CodeBreeder has those up to "
            f"{TODAY}.\nUpgrade CodeBreeder, or add presets={TODAY}."
        )
    return presets


def record_presets(store: Path, presets: int) -> None:
    """Record the version of the defaults in a new store. An existing store is left unchanged."""
    if not (store / _FILE).exists() and presets_of(store) is None:
        write_json(store / _FILE, {"format": PRESETS_FORMAT, "presets": presets})


def pin_presets(store: Path) -> None:
    """Record the version of a store from release 0.1.0, which only its work shows."""
    if not (store / _FILE).exists() and presets_of(store) == FIRST:
        write_json(store / _FILE, {"format": PRESETS_FORMAT, "presets": FIRST})
