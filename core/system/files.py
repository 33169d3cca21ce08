"""Atomic file writes: a reader sees the old file or the new one, never a partial file."""

import json
import os
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import IO, Any

from core.errors import UserError

# One shared encoder, because `json.dumps(default=str)` would build a new one for every row.
_encode = json.JSONEncoder(default=str).encode
Guard = Callable[[Path, Path], None]  # called with a draft, and the path that it is about to take
_GUARDS = ContextVar[tuple[Guard, ...]]("guards", default=())


def cache_folder() -> Path:
    """Return the cache folder for downloads and file hashes. Its contents can be recreated."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "codebreeder")


def draft_of(path: Path) -> Path:
    """Return a unique hidden path next to `path` to write to first. Creates the parent folder."""
    path.parent.mkdir(parents=True, exist_ok=True)
    return path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.draft")


@contextmanager
def guarded_by(guard: Guard) -> Iterator[None]:
    """Call `guard` before each file or folder that the block moves into place. It may raise."""
    token = _GUARDS.set((*_GUARDS.get(), guard))
    try:
        yield
    finally:
        _GUARDS.reset(token)


def move_into_place(draft: Path, path: Path) -> None:
    """Rename the file or folder `draft` to `path`, replacing what is there."""
    for guard in _GUARDS.get():
        guard(draft, path)
    if draft.is_dir() and path.exists():
        shutil.rmtree(path)
    draft.replace(path)


@contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """Open a temporary file that atomically replaces `path` if the block ends without an error."""
    draft = draft_of(path)
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        move_into_place(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def json_line(row: Any) -> bytes:
    """Encode a row as one JSON line, in ASCII so that encoding and line ends are unambiguous."""
    return _encode(row).encode() + b"\n"


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically. Characters that cannot be encoded become `?`."""
    with replacing(path) as file:
        file.write(text.encode(errors="replace"))


def write_json(path: Path, value: Any) -> None:
    """Write indented JSON atomically."""
    write_text(path, json.dumps(value, indent=2, default=str) + "\n")


def write_jsonl(path: Path, rows: Iterable[Mapping[str, Any]]) -> None:
    """Write rows as JSON Lines, atomically."""
    with replacing(path) as file:
        file.writelines(map(json_line, rows))


def concatenate(sources: Iterable[Path], target: Path) -> None:
    """Join the `sources` files into `target`, atomically."""
    with replacing(target) as file:
        for source in sources:
            with source.open("rb") as part:
                shutil.copyfileobj(part, file)


def copy_model(source: Path, target: Path) -> None:
    """Copy a model folder to `target`, hard-linking its safetensors files where possible.

    Any existing `target` is removed, even if `source` does not exist, so that no model from an
    earlier run is left there.
    """

    def link_or_copy(old: str, new: str) -> None:
        with suppress(OSError):
            if old.endswith(".safetensors"):
                os.link(old, new)
                return
        shutil.copy2(old, new)

    if source.exists():
        draft = draft_of(target)
        try:
            shutil.copytree(source, draft, copy_function=link_or_copy)
            move_into_place(draft, target)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
    elif target.exists():
        shutil.rmtree(target)


def check_format(found: object, supported: int, where: object) -> None:
    """Raise `UserError` if a file's format version is newer than this release can read."""
    if not isinstance(found, int) or found > supported:
        raise UserError(
            f"{where} has format {found}, and this CodeBreeder reads formats up to {supported}.\n"
            "Upgrade CodeBreeder to open it."
        )
