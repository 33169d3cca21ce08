"""The store's record of which steps each run uses, so that the others can be pruned.

A record is a folder in `STORE/usage/runs/`. It holds `run.json`, which says where the run's own
folder is, and an empty file named after each step. The jobs of one run can therefore add to it at
once, without a lock.
"""

import json
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Literal

from core.store.outputs import CONFIG
from core.system.console import warn_once
from core.system.files import check_format, write_json
from core.system.hashing import digest

USAGE, USAGE_FORMAT = "usage", 1
_RUNS, _FILE = f"{USAGE}/runs", "run.json"
# "planned": the run has no folder yet, like a preview or a queued task of a sweep.
# "displaced": its folder was moved or deleted, and a later run has taken the same path.
State = Literal["planned", "begun", "finished", "displaced", "forgotten"]


class RunRecord:
    """Writes the record of the `command` that runs in `folder`. A failure is only a warning."""

    def __init__(self, store: Path, folder: Path, command: str) -> None:
        self._store, self._folder = store.resolve(), folder.resolve()
        # A folder beside the store is saved as a relative path, so that both can move together.
        beside = self._folder.is_relative_to(self._store.parent)
        saved = self._folder.relative_to(self._store.parent) if beside else self._folder
        self._facts = {"format": USAGE_FORMAT, "folder": str(saved), "command": command}
        self._facts["path"] = str(self._folder)  # in case the store is moved alone
        self._place = self._store / _RUNS / digest(str(saved), command)[:20]
        self._used: set[str] = set()
        self._is_open = False

    def use(self, key: str) -> bool:
        """Record that the run uses the step `key`, and return whether that succeeded."""
        if key not in self._used:
            with self._writing():
                if not (marker := self._place / key).exists():
                    marker.touch()
                self._used.add(key)
        return key in self._used

    def steps(self) -> list[str]:
        """Return the keys of the steps that the record lists."""
        return sorted(steps_in(self._place))

    def open(self) -> None:
        """Create the record, if there is none. Call this before the run writes to its folder."""
        with self._writing():
            pass

    def set_state(self, state: State) -> None:
        with self._writing():
            self._save(state)

    def finish(self, *, frees: bool = True) -> None:
        """Mark the run as finished. With `frees`, drop the steps of earlier runs in its folder."""
        with self._writing():
            for key in steps_in(self._place) - self._used if frees else ():
                (self._place / key).unlink(missing_ok=True)
            self._save("finished")

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            if not self._is_open:
                self._open()
            yield
        except OSError as error:
            self._warn(error)

    def _open(self) -> None:
        try:
            facts = facts_in(self._place)
            state = facts.get("state")
            if state in ("begun", "finished") and not (self._folder / CONFIG).exists():
                # The earlier run may live on under another name, so it keeps its steps.
                self._save("displaced")
                with suppress(FileNotFoundError):  # Another job of this run was first.
                    self._place.rename(f"{self._place}-{time.time_ns()}")
                state = None
            if state in (None, "forgotten", "displaced"):
                self._save("planned")
            self._is_open = True
        except OSError as error:
            self._warn(error)

    def _save(self, state: State) -> None:
        write_json(self._place / _FILE, self._facts | {"state": state})

    def _warn(self, error: OSError) -> None:
        warn_once(
            f"{self._store} cannot record which steps this run uses ({error.strerror}). "
            f"Add runs={self._folder} when you prune it."
        )


def records_in(store: Path) -> list[Path]:
    """Return the folder of each run's record."""
    return sorted(path for path in store.glob(f"{_RUNS}/*") if path.is_dir())


def steps_in(record: Path) -> set[str]:
    """Return the keys of the steps that a record lists."""
    try:
        return {path.name for path in record.iterdir() if "." not in path.name}
    except FileNotFoundError:
        return set()


def facts_in(record: Path) -> dict[str, Any]:
    """Return a record's `folder`, `command` and `state`, or `{}` if they are missing or damaged."""
    return read_usage(record / _FILE, {"folder": str, "command": str, "state": str})


def read_usage(path: Path, fields: dict[str, type]) -> dict[str, Any]:
    """Read a file of `usage/`. Return `{}` unless it has all `fields`, each of its type.

    Raises `UserError` for a file of a later release.
    """
    with suppress(FileNotFoundError, LookupError, TypeError, ValueError):
        contents: dict[str, Any] = json.loads(path.read_bytes())
        check_format(int(contents["format"]), USAGE_FORMAT, path)
        if all(isinstance(contents[name], kind) for name, kind in fields.items()):
            return contents
    return {}
