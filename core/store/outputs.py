"""Track which files in a run's folder CodeBreeder wrote, so that it never overwrites a user's.

`.codebreeder.json` in the folder gets the hash of each output before that file is moved into place,
so the record is right whenever a run is killed. A file that is not listed there, or whose hash has
changed, belongs to the user. A lock keeps two runs from writing to one folder at once.
"""

import json
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from core.errors import UserError
from core.system.files import check_format, guarded_by, move_into_place, write_json
from core.system.hashing import file_digest
from core.system.locks import Held, locked

RESULTS, CONFIG = "results.json", "config.yaml"  # every command leaves these in its folder
RESULTS_FORMAT = 1
# The caveat that is shown with any result from the simulated teacher.
SIMULATED = "simulated teacher: this shows that the parts work, and nothing about any method"
OUTPUTS_FORMAT = 1
RERUN = "rerun.partial"  # the subfolder in which a run works while its folder has a finished one
LIST, RUN_LOCK, _LIST_LOCK = ".codebreeder.json", ".codebreeder.lock", ".codebreeder.json.lock"
_SECONDS_TO_RECORD = 2.0  # the time allowed for a lock's holder to record which run it is


@dataclass(frozen=True)
class Outputs:
    """The files that a command writes to `folder`, with checks that protect all other files."""

    folder: Path
    patterns: Sequence[str]  # names or globs of the outputs; a folder includes all its contents

    def check(self) -> None:
        """Raise `UserError` if the command would replace a file that belongs to the user."""
        self._check(self.files(), self._record())

    @contextmanager
    def claimed(self, run: str = "") -> Iterator[None]:
        """Lock the folder for the block, and record the outputs as in `recording`.

        `run` identifies the command's settings. If the folder is locked by the same `run`, wait for
        it, because it writes the same results. If by another, raise `UserError`.
        """
        self.check()
        with ExitStack() as stack:
            try:
                stack.enter_context(locked(self.folder / RUN_LOCK, patience=_SECONDS_TO_RECORD))
            except Held:
                if self._record()["run"] != run:
                    raise UserError(
                        f"Another run is writing to {self.folder}, and one would replace the "
                        "other's results.\nChoose another out= or tag=, or wait for it to end. "
                        "(A run that was killed on another machine counts for two more minutes.)"
                    ) from None
                waiting = f"Waiting for the same command, which is writing to {self.folder}"
                stack.enter_context(locked(self.folder / RUN_LOCK, waiting))
            stack.enter_context(self.recording())
            with self._editing() as record:
                record["run"] = run
            yield

    @contextmanager
    def recording(self) -> Iterator[None]:
        """Record each output that the block writes, and refuse one that would replace a user's.

        This does not lock the folder, so a report can be written during a run.
        """
        self.check()
        with guarded_by(self._admit):
            yield

    def adopt(self, files: Iterable[Path]) -> None:
        """List `files` as ours, as they are now."""
        with self._editing() as record:
            record["files"] |= {self._name(path): _digest(path) for path in files}

    def unchanged(self) -> list[str]:
        """Return the names of the outputs that are as CodeBreeder wrote them."""
        record = self._record()
        return [self._name(path) for path in self.files() if self._is_listed(path, record)]

    def files(self) -> list[Path]:
        """Return the files and symlinks that the patterns cover."""
        return [file for path in self._paths() for file in _files_in(path)]

    def take_from(self, other: Path, last: str) -> None:
        """Replace the outputs with those in the folder `other`.

        The output `last` goes first and comes back last, so it never describes a mixture.
        """
        self.check()
        (self.folder / last).unlink(missing_ok=True)
        self.clear()
        for path in sorted(
            Outputs(other, self.patterns)._paths(), key=lambda path: path == other / last
        ):
            target = self.folder / path.relative_to(other)
            target.parent.mkdir(parents=True, exist_ok=True)
            move_into_place(path, target)

    def clear(self) -> None:
        """Remove the outputs. Call `check` first."""
        for path in self._paths():
            for file in _files_in(path):
                file.unlink()
            _remove_empty_folders(path)

    def discard(self) -> None:
        """Remove every file that any command wrote here, and the folder unless it has others."""
        record = self._record()
        for name in {*record["files"], *record["replaced"]}:
            if (path := self.folder / name).is_file() and self._is_listed(path, record):
                path.unlink()
        (self.folder / LIST).unlink(missing_ok=True)
        _remove_empty_folders(self.folder)

    def _admit(self, draft: Path, target: Path) -> None:
        """If `target` is an output, record the hashes that it is about to get from `draft`."""
        if not self._covers(target):
            return
        new = {self._name(target / p.relative_to(draft)): _digest(p) for p in _files_in(draft)}
        with self._editing() as record:
            self._check(old := _files_in(target), record)  # It may have been edited during the run.
            record["replaced"] = {self._name(path): _digest(path) for path in old} | {
                name: sha256 for name, sha256 in record["replaced"].items() if name not in new
            }
            record["files"] |= new

    def _check(self, files: Iterable[Path], record: dict[str, Any]) -> None:
        for path in files:
            if not self._is_listed(path, record):
                is_known = self._name(path) in record["files"]
                problem = (
                    "was changed since it was written"
                    if is_known
                    else "was not made by CodeBreeder"
                )
                raise UserError(
                    f"{path} {problem}, and this command would replace or remove it.\n"
                    "Move it away, or choose another out=."
                )

    def _is_listed(self, path: Path, record: dict[str, Any]) -> bool:
        """A kill may come between the record and the move, so the replaced version counts too."""
        hashes = {record[kind].get(self._name(path)) for kind in ("files", "replaced")} - {None}
        return bool(hashes) and _digest(path) in hashes

    def _covers(self, path: Path) -> bool:
        """Return whether `path`, which need not exist, is an output or lies inside one."""
        if not path.is_relative_to(self.folder):
            return False
        parts = path.relative_to(self.folder).parts
        return any(
            len(wanted) <= len(parts) and all(map(fnmatchcase, parts, wanted))
            for wanted in (Path(pattern).parts for pattern in self.patterns)
        )

    def _paths(self) -> list[Path]:
        """Return the existing paths that match the patterns, including broken symlinks."""
        named = (self.folder / pattern for pattern in self.patterns if "*" not in pattern)
        globs = (self.folder.glob(pattern) for pattern in self.patterns if "*" in pattern)
        return sorted({*filter(os.path.lexists, named)}.union(*globs))

    def _name(self, path: Path) -> str:
        return path.relative_to(self.folder).as_posix()

    @contextmanager
    def _editing(self) -> Iterator[dict[str, Any]]:
        with locked(self.folder / _LIST_LOCK):
            yield (record := self._record())
            write_json(self.folder / LIST, record)

    def _record(self) -> dict[str, Any]:
        path = self.folder / LIST
        empty: dict[str, Any] = {"format": OUTPUTS_FORMAT, "files": {}, "replaced": {}, "run": ""}
        if not path.exists():
            return empty
        try:
            record: dict[str, Any] = {"replaced": {}} | json.loads(path.read_bytes())
            check_format(record["format"], OUTPUTS_FORMAT, path)
            return {key: type(empty[key])(record[key]) for key in empty}
        except (LookupError, TypeError, ValueError):
            raise UserError(f"{path} is damaged.\nRemove it, or choose another out=.") from None


def _files_in(path: Path) -> list[Path]:
    """Return the files and symlinks at or below `path`."""
    inside = sorted(path.rglob("*")) if path.is_dir() and not path.is_symlink() else [path]
    return [entry for entry in inside if entry.is_symlink() or entry.is_file()]


def _remove_empty_folders(root: Path) -> None:
    for folder, _, _ in os.walk(root, topdown=False):
        with suppress(OSError):
            Path(folder).rmdir()


def _digest(path: Path) -> str:
    return "link" if path.is_symlink() else file_digest(path)
