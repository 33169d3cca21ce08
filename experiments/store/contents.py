"""Reading what a store holds: the folders of its steps, and its caches. This changes nothing."""

import json
import os
import re
import stat
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from core.errors import UserError
from core.store.journal import BAD_ENTRY, JOURNAL_FORMAT, FileIndex
from core.store.origins import STEP_FOLDER, Origin, keys_with_origins, steps_named_in
from core.store.store import manifest_of
from core.store.usage import USAGE
from core.system.files import check_format

STEPS, JOURNAL, TRASH = "steps", "journal", ".removing"
REPLIES = "replies"  # the kind of cache that holds a teacher's responses
TEST_RESULTS = "test results"
# The other kinds, by the start of a cache's name.
_KINDS = {"verdicts": TEST_RESULTS, "vectors": "embeddings", "executions": "runs of code"}
_NOT_A_CACHE = "clients"  # where jobs that share a rate limit count each other
_TEACHERS_CACHE = re.compile(r"[0-9a-f]{20}")


class Folder:
    """A folder and the files below it. Symlinks are not followed."""

    def __init__(self, path: Path) -> None:
        self.path, self.name = path, path.name
        self.files: list[os.stat_result] = []
        self.links: set[str] = set()  # the steps into which its symlinks lead
        pending = [path]
        while pending:
            with suppress(OSError):  # A running job may delete a file meanwhile.
                status = (entry := pending.pop()).lstat()
                if stat.S_ISDIR(status.st_mode):
                    pending += entry.iterdir()
                elif stat.S_ISLNK(status.st_mode):
                    self.links |= steps_named_in(os.path.realpath(entry))
                else:
                    self.files.append(status)


class StepFolder(Folder):
    """One entry of `steps/`. Its `key` is empty unless the store made it."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        found = STEP_FOLDER.fullmatch(self.name)
        self.key = found[1] if found and not path.is_symlink() and path.is_dir() else ""
        self.is_partial = self.name == f"{self.key}.partial"
        self.is_set_aside = bool(self.key) and self.name != self.key and not self.is_partial


class Cache(Folder):
    """One folder of `journal/`."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        other = _KINDS.get(self.name.partition("-")[0], "other")
        self.kind = REPLIES if _TEACHERS_CACHE.fullmatch(self.name) else other
        # Those that were submitted to a batch API, and not yet collected.
        self.batches = 0 if path.is_symlink() else len([*path.glob("batches/*.json")])
        self.entries = 0
        self.payers: set[str] = set()  # the keys of the steps that wrote to it
        for file in path.glob("*.jsonl"):
            self._count(file)

    def _count(self, path: Path) -> None:
        if index := FileIndex.saved(path):
            self.payers.add(index.payer)
            self.entries += len(index.keys)
            return
        with suppress(FileNotFoundError), path.open("rb") as file:
            with suppress(*BAD_ENTRY):
                header = json.loads(file.readline())
                check_format(header["format"], JOURNAL_FORMAT, path)
                self.payers.add(str(header["payer"]))
            chunks = iter(partial(file.read, 1 << 20), b"")
            self.entries += sum(chunk.count(b"\n") for chunk in chunks)


class Contents:
    """All that the store at `root` holds. `origins` has those of pruned steps too, by key."""

    def __init__(self, root: Path) -> None:
        if not is_store(root):
            raise UserError(
                f"{root} is not a store.\n"
                "Give the out= of a run, or its store= if it had one. A store holds steps/."
            )
        self.root = root
        self.steps = [*map(StepFolder, sorted(root.glob(f"{STEPS}/*")))]
        folders = (path for path in sorted(root.glob(f"{JOURNAL}/*")) if path.is_dir())
        self.caches = [Cache(path) for path in folders if path.name != _NOT_A_CACHE]
        saved = {key: Origin.read(root, key) for key in keys_with_origins(root)}
        self.origins = {key: origin for key, origin in saved.items() if origin}
        for step in (step for step in self.steps if step.key == step.name):
            with suppress(FileNotFoundError, *BAD_ENTRY):
                manifest = manifest_of(step.path)
                origin = Origin.of(manifest["settings"], manifest["identity"])
                if begun := self.origins.get(step.key):  # It may have begun from other folders.
                    origin = replace(begun, inputs=sorted({*begun.inputs, *origin.inputs}))
                self.origins[step.key] = origin

    def teacher_of(self, cache: Cache) -> str:
        """Return the name of the model whose responses `cache` holds, as far as it is known."""
        for origin in self.origins.values():
            if teacher := origin.teachers.get(cache.name):
                return str(teacher["title"])
        return "(not recorded)"


def is_store(root: Path) -> bool:
    """Return whether `root` has a step, a cache or a record of runs."""
    return (
        any(STEP_FOLDER.fullmatch(path.name) for path in root.glob(f"{STEPS}/*"))
        or any(_TEACHERS_CACHE.fullmatch(path.name) for path in root.glob(f"{JOURNAL}/*"))
        or ((root / USAGE).is_dir() and (root / STEPS).is_dir())
    )


def size_of(folders: Iterable[Folder], *, freed: bool = False) -> int:
    """Return the bytes in `folders`. With `freed`, leave out files that have a hard link elsewhere.

    For example, `train.run` links a model's weights into its own folder, where they stay.
    """
    files = [file for folder in folders for file in folder.files]
    links = Counter((file.st_dev, file.st_ino) for file in files)
    distinct = {(file.st_dev, file.st_ino): file for file in files}
    return sum(
        file.st_size for at, file in distinct.items() if not freed or links[at] >= file.st_nlink
    )
