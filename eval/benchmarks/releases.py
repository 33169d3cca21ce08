"""Find a benchmark's data file in BREEDER_BENCHMARKS or a cache, or download it, and read it."""

import hashlib
import http.client
import os
import urllib.request
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path

from platformdirs import user_cache_path

from core.data.formats.text import compression_of, unpacked
from core.data.reading.rows import read_rows
from core.errors import UserError, short_message
from core.models.hub import PATIENCE_SECONDS
from core.store.steps import Source, resolved_path
from core.system.console import say
from core.system.downloads import download, fetch_folder, is_offline, refuse_download
from core.system.files import cache_folder
from core.system.hashing import file_digest
from eval.benchmarks import Task

_VARIABLE = "BREEDER_BENCHMARKS"
LONGEST_TASK = 2 << 30  # the size limit of a row, which in LiveCodeBench includes the tests


@dataclass(frozen=True)
class Release:
    """A published data file of a benchmark: where to download it, and how to find it locally."""

    version: str
    url: str
    names: tuple[str, ...]  # file names to look for; a download is saved under the first
    sha256: str | None = None  # of the uncompressed bytes, if the publisher never changes the file

    def find_local(self) -> Path | None:
        """Return the file's path if it is in BREEDER_BENCHMARKS, our cache or EvalPlus's cache.

        While downloads are directed into BREEDER_BENCHMARKS, only that folder is searched.
        """
        folders = [*_named_folder(), cache_folder() / "benchmarks", user_cache_path("evalplus")]
        if fetch_folder(_VARIABLE):
            folders = _named_folder()
        return next(filter(Path.is_file, (f / name for f in folders for name in self.names)), None)

    def or_copy(self, stem: str) -> tuple[Path, str] | None:
        """Return the path and version of the local file, or else of `plain_copy(stem)`, or None."""
        if path := self.find_local():
            return path, self.version
        return (path, "local copy") if (path := plain_copy(stem)) else None

    def locate(self) -> Path:
        """Return the file's path, downloading the file if it is not on this machine."""
        return self.find_local() or self._download(self.names[0])

    def why_unavailable(self) -> str | None:
        """Return why the file can be neither found nor downloaded, or None if it can."""
        if self.find_local() or not (reason := _why_unreachable(self.url, is_offline())):
            return None
        return f"{self.url} is not available ({reason})"

    def _fetch(self, path: Path) -> None:
        """Download the file to `path`. On failure, raise OSError and leave nothing there."""
        download(self.url, path, lambda draft: sha256_of(draft, path) == self.sha256)

    def _download(self, name: str) -> Path:
        if not is_offline():
            refuse_download(name)
        path = (fetch_folder(_VARIABLE) or cache_folder() / "benchmarks") / name
        try:
            if is_offline():
                raise OSError("HF_HUB_OFFLINE is set")
            say(f"Downloading {name}")
            self._fetch(path)
        except (OSError, UserError) as error:
            raise UserError(
                f"{name} is not on this machine, and was not downloaded: {error}.\n"
                f"Save {self.url} under that name in the folder that BREEDER_BENCHMARKS names."
            ) from None
        return path


@dataclass(frozen=True, kw_only=True)
class HubRelease(Release):
    """A file of a data set on the Hugging Face Hub, at a fixed commit."""

    dataset: str
    file: str
    revision: str

    @classmethod
    def of(cls, version: str, dataset: str, file: str, revision: str) -> "HubRelease":
        """Build the release of `file` in `dataset`. Its local name is DATASET/FILE."""
        url = f"{_endpoint()}/datasets/{dataset}/resolve/{revision}/{file}"
        names = (f"{dataset}/{file}",)
        return cls(version, url, names, dataset=dataset, file=file, revision=revision)

    def _fetch(self, path: Path) -> None:
        from huggingface_hub import hf_hub_download

        try:
            hf_hub_download(
                self.dataset,
                self.file,
                repo_type="dataset",
                revision=self.revision,
                endpoint=_endpoint(),
                local_dir=path.parents[self.file.count("/")],
            )
        except Exception as error:  # The client's errors have no common base.
            raise OSError(short_message(error)) from None
        with path.open("rb") as file:  # A proxy may answer with a page of its own.
            is_data = file.read(4).startswith((b"PAR1", b"{"))
        if not is_data:
            path.unlink()
            raise OSError("what came is not the published file")


def _endpoint() -> str:
    return os.environ.get("HF_ENDPOINT", "https://huggingface.co").rstrip("/")


@cache
def _why_unreachable(url: str, offline: bool) -> str | None:
    """Return why `url` cannot be opened, or None. Cached, so that all steps of a run agree."""
    if offline:
        return "HF_HUB_OFFLINE is set"
    try:
        with urllib.request.urlopen(url, timeout=PATIENCE_SECONDS):
            return None
    except (OSError, http.client.HTTPException) as error:
        return short_message(error)


def plain_copy(stem: str) -> Path | None:
    """Return STEM.jsonl or STEM.jsonl.gz in BREEDER_BENCHMARKS, a substitute for a release."""
    paths = (f / f"{stem}{end}" for f in _named_folder() for end in (".jsonl", ".jsonl.gz"))
    return next(filter(Path.is_file, paths), None)


def given_file(file: Source) -> Path:
    """Return the path that a benchmark's `file` setting names. Raise UserError if it is missing."""
    if not (path := Path(resolved_path(file)).expanduser()).is_file():
        raise UserError(f"There is no file {path}.\nCheck the benchmark's file= setting.")
    return path


def sha256_of(path: Path, named: Path | None = None) -> str:
    """Return the SHA-256 of a file's contents, decompressed if it is gzip by its (future) name."""
    if compression_of(named or path) != "gzip":
        return file_digest(path)
    with unpacked(path, LONGEST_TASK, "gzip") as plain:
        return hashlib.file_digest(plain, "sha256").hexdigest()


def read_tasks(
    path: Path, id_field: str, texts: tuple[str, ...], others: tuple[str, ...] = ()
) -> tuple[dict[str, Task], str]:
    """Return a file's tasks by id, and its hash. The result is cached until the file changes.

    Every task must have the fields in `texts`, as strings, and those in `others`, of any type.
    """
    return _read(path.absolute(), path.stat().st_mtime_ns, id_field, texts, others)


def checked_tasks(path: Path, texts: Iterable[str], others: Iterable[str] = ()) -> Iterator[Task]:
    """Yield a file's rows, checking that each has the fields in `texts` (strings) and `others`."""
    for place, task in read_rows(path, longest=LONGEST_TASK):
        lacking = [name for name in texts if not isinstance(task.get(name), str)]
        if lacking := lacking + [name for name in others if task.get(name) is None]:
            raise UserError(f"{place} is no task of this benchmark: it lacks {', '.join(lacking)}.")
        yield task


@lru_cache(maxsize=32)
def _read(
    path: Path, _modified: int, id_field: str, texts: tuple[str, ...], others: tuple[str, ...]
) -> tuple[dict[str, Task], str]:
    tasks: dict[str, Task] = {}
    for task in checked_tasks(path, texts, others):
        if tasks.setdefault(task[id_field], task) is not task:
            raise UserError(f"{path} repeats the task id {task[id_field]}.")
    if not tasks:
        raise UserError(f"{path} holds no task.\nRemove it, or fetch it again.")
    return tasks, sha256_of(path)


def _named_folder() -> list[Path]:
    return [Path(named).expanduser()] if (named := os.environ.get(_VARIABLE)) else []
