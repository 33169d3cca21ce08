"""Finding the runs that use a store: from its records, and from the files in the runs' folders.

Runs made before stores kept records can be found only by their folders. A finished one lists its
steps in results.json.
"""

import json
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from core.errors import UserError
from core.store.origins import STEP_FOLDER, steps_named_in
from core.store.outputs import CONFIG, RERUN, RESULTS, RUN_LOCK
from core.store.runs import config_in
from core.store.usage import facts_in, records_in, steps_in
from experiments.housekeeping.contents import STEPS, is_store
from experiments.housekeeping.holders import looks_held

RUNNING, FINISHED, UNFINISHED, PLANNED = "running", "finished", "not finished", "not begun"
MISSING, OUT_OF_REACH, FORGOTTEN = "missing", "out of reach", "forgotten"
# The files of a run that may name steps. An adapter's config has the path of its base model.
_NAMING_STEPS = (RESULTS, CONFIG, "arm.json", "arms/*/arm.json", "*/adapter_config.json")
# A bill has the name of an earlier step as a key, if that step paid. The run does not use it.
_PAYER = re.compile(rf'"{STEP_FOLDER.pattern}": {{')
_DEPTH_BESIDE = 2  # how many levels below the store's parent are searched without being asked


@dataclass
class Run:
    """One run that uses the store."""

    folder: Path
    state: str
    command: str = ""
    record: Path | None = None  # None if the run was found by its folder alone
    steps: set[str] = field(default_factory=set)

    @property
    def has_unknown_steps(self) -> bool:
        """Whether the run may use steps of which it has left no trace."""
        return not self.record and self.state != FINISHED


def runs_of(store: Path, searched: Sequence[Path]) -> list[Run]:
    """Return the recorded runs, and any others beside the store or below a folder of `searched`.

    `store` may be a symlink that was left when the store was moved. Its runs are beside the link.
    """
    parents = [*dict.fromkeys([store.absolute().parent.resolve(), store.resolve().parent])]
    store = store.resolve()
    runs = [_recorded(store, record, parents) for record in records_in(store)]
    folders = {folder: False for root in parents for folder in _run_folders(root, _DEPTH_BESIDE)}
    for root in searched:
        if not (found := dict.fromkeys(_run_folders(root.resolve(), -1), True)):
            raise UserError(
                f"There is no run in {root}.\nCheck runs=, and that its disk is mounted."
            )
        folders |= found
    known = {run.folder for run in runs if run.state not in (MISSING, PLANNED)}
    for folder in sorted(folders.keys() - known):
        if folders[folder] or not _has_another_store(folder, store):
            run = Run(folder, _state_of(folder), _command_in(folder), steps=_named_in(folder))
            has_steps = any((store / STEPS / name).exists() for name in run.steps)
            runs += [run] * (has_steps or run.has_unknown_steps)
        elif given := _given_from(store, folder):
            runs.append(Run(folder, FINISHED, _command_in(folder), steps=given))
    return sorted(runs, key=lambda run: run.folder)


def _recorded(store: Path, record: Path, parents: Sequence[Path]) -> Run:
    if not (facts := facts_in(record)):
        return Run(record, "damaged record", "", record, steps_in(record))
    folder = _whereabouts(store, facts, parents)
    run = Run(folder, facts["state"], facts["command"], record, steps_in(record))
    if run.state == "displaced":
        run.state = MISSING
    elif run.state == "planned":
        run.state = PLANNED
    elif run.state != FORGOTTEN:
        state = _state_of(folder)
        # Another command may have replaced results.json, so the record knows better.
        own = FINISHED if run.state == "finished" else UNFINISHED
        run.state = own if state in (FINISHED, UNFINISHED) else state
        run.steps |= _named_in(folder)
    return run


def _whereabouts(store: Path, facts: dict[str, Any], parents: Sequence[Path]) -> Path:
    """Return a run's folder. It has moved along with the store, or else stayed where it began."""
    places: list[Path] = [parent / facts["folder"] for parent in parents]
    began = Path(str(facts.get("path", places[0])))
    if not _has_another_store(began, store):  # Otherwise this store is a copy of that run's.
        places.append(began)
    return next((place for place in places if os.path.exists(place / CONFIG)), places[0])  # noqa: PTH110


def _state_of(folder: Path) -> str:
    try:
        if (folder / CONFIG).exists():
            ended = FINISHED if (folder / RESULTS).exists() else UNFINISHED
            return RUNNING if looks_held(folder / RUN_LOCK) else ended
        # The parent of a folder on a disk that is not mounted is empty, or absent.
        return MISSING if any(folder.parent.iterdir()) else OUT_OF_REACH
    except OSError:
        return OUT_OF_REACH


def _run_folders(root: Path, depth: int) -> Iterator[Path]:
    """Yield the folders of runs, down to `depth` levels below `root`. -1 means no limit."""
    if config_in(root):
        yield root
    with suppress(OSError):
        for entry in [*os.scandir(root)] if depth else ():
            path = Path(entry.path)
            is_ours = entry.name == RERUN or (entry.name == STEPS and is_store(root))
            if entry.is_dir(follow_symlinks=False) and not is_ours:
                yield from _run_folders(path, depth - 1)


def _named_in(folder: Path) -> set[str]:
    """Return the steps that a run's files name, or to which a symlink in its folder leads."""
    texts: list[str] = []
    with suppress(OSError):
        texts += (os.path.realpath(path) for path in folder.iterdir() if path.is_symlink())
        texts += (_text(path) for pattern in _NAMING_STEPS for path in folder.glob(pattern))
    return steps_named_in(_PAYER.sub("", "\n".join(texts)))


def _given_from(store: Path, folder: Path) -> set[str]:
    """Return the steps of `store` that a run with another store was given, as in `model=PATH`."""
    names = steps_named_in(_text(folder / CONFIG))
    return {name for name in names if (store / STEPS / name).exists()}


def _has_another_store(folder: Path, store: Path) -> bool:
    """Return whether a run surely has another store. Its steps may well have the same keys."""
    if not (found := re.search(r"^store: (.*)", _text(folder / CONFIG), re.M)):
        return False
    if found[1] == "null":
        candidates = [folder / "store", folder.parent / "store"]
    else:  # A relative path began at the working folder, which is not known.
        candidates = [parent / found[1] for parent in folder.parents]
    stores = [path.resolve() for path in candidates if os.path.isdir(path / STEPS)]  # noqa: PTH112
    return bool(stores) and (stores[0] != store if found[1] == "null" else store not in stores)


def _command_in(folder: Path) -> str:
    with suppress(LookupError, TypeError, ValueError):
        return str(json.loads(_text(folder / RESULTS))["command"])
    return ""


def _text(path: Path) -> str:
    with suppress(OSError):
        return path.read_text(errors="replace")
    return ""
