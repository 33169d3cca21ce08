"""Reading what a store holds: the folders of its steps, and its caches. This changes nothing."""

import json
import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Self

from core.errors import UserError
from core.store.journal import BAD_ENTRY, JOURNAL_FORMAT, FileIndex
from core.store.origins import STEP_FOLDER, Origin, keys_with_origins, steps_named_in
from core.store.store import manifest_of
from core.store.usage import USAGE
from core.system.files import check_format
from experiments.housekeeping.holders import looks_held, step_locks
from experiments.housekeeping.space import Files

STEPS, JOURNAL, TRASH = "steps", "journal", ".removing"
REPLIES = "replies"  # the kind of cache that holds a teacher's responses
TEST_RESULTS = "test results"
# The other kinds, by the start of a cache's name.
_KINDS = {"verdicts": TEST_RESULTS, "vectors": "embeddings", "executions": "runs of code"}
_NOT_A_CACHE = "clients"  # where jobs that share a rate limit count each other
_TEACHERS_CACHE = re.compile(r"[0-9a-f]{20}")


@dataclass(frozen=True)
class StepFolder:
    """One entry of `steps/`."""

    path: Path
    key: str  # empty for a symlink, and for anything else that the store did not make
    files: Files

    @classmethod
    def at(cls, path: Path) -> Self:
        found = STEP_FOLDER.fullmatch(path.name)
        is_ours = found and not path.is_symlink() and path.is_dir()
        return cls(path, found[1] if found and is_ours else "", Files.below(path))

    @property
    def name(self) -> str:
        return self.path.name

    @property
    def is_partial(self) -> bool:
        return self.name == f"{self.key}.partial"

    @property
    def is_set_aside(self) -> bool:
        return bool(self.key) and self.name != self.key and not self.is_partial

    @property
    def links(self) -> set[str]:
        """The steps into which its symlinks lead."""
        return steps_named_in("\n".join(self.files.targets))


@dataclass
class Cache:
    """One folder of `journal/`."""

    path: Path
    files: Files
    entries: int = 0
    batches: int = 0  # submitted to a batch API, and not yet collected
    payers: set[str] = field(default_factory=set)  # the keys of the steps that wrote to it

    @classmethod
    def at(cls, path: Path) -> Self:
        cache = cls(path, Files.below(path))
        if not path.is_symlink():
            cache.batches = len([*path.glob("batches/*.json")])
        for file in path.glob("*.jsonl"):
            cache._count(file)
        return cache

    @property
    def name(self) -> str:
        return self.path.name

    @property
    def kind(self) -> str:
        is_teachers = _TEACHERS_CACHE.fullmatch(self.name)
        return REPLIES if is_teachers else _KINDS.get(self.name.partition("-")[0], "other")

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


@dataclass(frozen=True)
class Contents:
    """All that the store at `root` holds."""

    root: Path
    steps: list[StepFolder]
    caches: list[Cache]
    origins: dict[str, Origin]  # by key, also of steps that were pruned
    running: set[str]  # the keys of the steps whose lock is held

    @classmethod
    def of(cls, root: Path) -> Self:
        """Read a store. Raise `UserError` if `root` is none, or if a later release wrote to it."""
        if not is_store(root):
            raise UserError(
                f"{root} is not a store.\n"
                "Give the out= of a run, or its store= if it had one. A store holds steps/."
            )
        steps = [StepFolder.at(path) for path in sorted(root.glob(f"{STEPS}/*"))]
        folders = (path for path in sorted(root.glob(f"{JOURNAL}/*")) if path.is_dir())
        caches = [Cache.at(path) for path in folders if path.name != _NOT_A_CACHE]
        saved = {key: Origin.read(root, key) for key in keys_with_origins(root)}
        origins = {key: origin for key, origin in saved.items() if origin}
        for step in (step for step in steps if step.key == step.name):
            with suppress(FileNotFoundError, *BAD_ENTRY):
                manifest = manifest_of(step.path)
                origin = Origin.of(manifest["settings"], manifest["identity"])
                if earlier := origins.get(step.key):  # It may have been begun from other folders.
                    origin = replace(earlier, inputs=sorted({*earlier.inputs, *origin.inputs}))
                origins[step.key] = origin
        running = {key for lock, key in step_locks(root).items() if looks_held(lock)}
        return cls(root, steps, caches, origins, running)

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
