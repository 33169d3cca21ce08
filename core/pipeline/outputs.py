"""Track which files in a run's folder CodeBreeder wrote, so that it never overwrites a user's.

`.codebreeder.json` in the folder records the hash of each file that a command wrote. A file that is
not listed there, or whose hash has changed, belongs to the user. A lock keeps two runs from writing
to one folder at once.
"""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from core.errors import UserError
from core.system.files import check_format, write_json
from core.system.hashing import file_digest
from core.system.locks import Held, locked

OUTPUTS_FORMAT = 1
_RECORD, RUN_LOCK = ".codebreeder.json", ".codebreeder.lock"
_SECONDS_TO_RECORD = 2.0  # the time allowed for a lock's holder to record which run it is


@dataclass(frozen=True)
class Outputs:
    """The files that a command writes to `folder`, with checks that protect all other files."""

    folder: Path
    patterns: Sequence[str]  # names or globs of the outputs; a folder includes all its contents
    # Release 0.1.0 kept no record. For its folders, this tells whether that release wrote a file.
    made_before: Callable[[Path], bool] = lambda _: False

    def _paths(self) -> list[Path]:
        """Return the existing paths that match the patterns, including broken symlinks."""
        named = (self.folder / pattern for pattern in self.patterns if "*" not in pattern)
        existing = {path for path in named if path.is_symlink() or path.exists()}
        globs = (self.folder.glob(pattern) for pattern in self.patterns if "*" in pattern)
        return sorted(existing.union(*globs))

    def check(self) -> None:
        """Raise `UserError` if the command would replace a file that belongs to the user."""
        record = self._record()
        # A run that is in progress, or was killed, has recorded its patterns but not its hashes.
        unlisted = {*Outputs(self.folder, record["writing"])._files()}
        for path in (path for path in self._files() if path not in unlisted):
            listed = record["files"].get(self._name(path))
            if listed and listed == _digest(path):
                continue
            if listed or path.is_symlink() or not (record["older"] and self.made_before(path)):
                problem = (
                    "was changed since it was written" if listed else "was not made by CodeBreeder"
                )
                raise UserError(
                    f"{path} {problem}, and this command would replace or remove it.\n"
                    "Move it away, or choose another out=."
                )

    @contextmanager
    def claimed(self, run: str = "") -> Iterator[None]:
        """Lock the folder for the block, and afterwards record the hashes of the outputs.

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
            self.check()
            record = self._record()
            writing = [*dict.fromkeys([*record["writing"], *self.patterns])]
            write_json(self.folder / _RECORD, record | {"run": run, "writing": writing})
            try:
                yield
            finally:
                # If the disk is full, the patterns stay recorded, as they do after a kill.
                with suppress(OSError):
                    self._list(record, writing)

    def borrowed(self) -> AbstractContextManager[None]:
        """Like `claimed`, but do nothing if an unfinished run has already claimed these outputs.

        This lets a report be written during a run. The run records the report's files when it ends.
        """
        if {*self.patterns} <= {*self._record()["writing"]}:
            return nullcontext()
        return self.claimed()

    def _list(self, record: dict[str, Any], writing: Sequence[str]) -> None:
        """Record the hashes of the files that match `writing`, and mark the run as ended."""
        files = {
            name: sha256
            for name, sha256 in record["files"].items()
            if (self.folder / name).exists()
        }
        files |= {
            self._name(path): _digest(path) for path in Outputs(self.folder, writing)._files()
        }
        write_json(self.folder / _RECORD, record | {"files": files, "run": "", "writing": []})

    def _files(self) -> Iterator[Path]:
        for path in self._paths():
            inside = sorted(path.rglob("*")) if path.is_dir() and not path.is_symlink() else [path]
            yield from (entry for entry in inside if entry.is_symlink() or not entry.is_dir())

    def _name(self, path: Path) -> str:
        return path.relative_to(self.folder).as_posix()

    def _record(self) -> dict[str, Any]:
        path = self.folder / _RECORD
        empty: dict[str, Any] = {"format": OUTPUTS_FORMAT, "files": {}, "run": "", "writing": []}
        if not path.exists():
            return empty | {"older": any(map(self.made_before, self._files()))}
        try:
            record: dict[str, Any] = json.loads(path.read_bytes())
            check_format(record["format"], OUTPUTS_FORMAT, path)
            return record | {key: type(empty[key])(record[key]) for key in empty}
        except (LookupError, TypeError, ValueError):
            raise UserError(f"{path} is damaged.\nRemove it, or choose another out=.") from None


def _digest(path: Path) -> str:
    return "link" if path.is_symlink() else file_digest(path)
