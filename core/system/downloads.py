"""Download a file, and control whether downloads are allowed and which folder they go to."""

import http.client
import os
import shutil
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from pathlib import Path

from core.errors import UserError, short_message
from core.system.files import replacing

_TIMEOUT_SECONDS = 20
_MAY_DOWNLOAD = ContextVar("may_download", default=True)
_FETCHING = ContextVar("fetching", default=False)


class NotDownloaded(UserError):
    """Raised when downloads are off and something is not on this machine. The message names it."""


def without_downloads() -> AbstractContextManager[None]:
    """Forbid downloads inside the block. Anything that needs one raises `NotDownloaded`."""
    return _setting(_MAY_DOWNLOAD, False)


def into_named_folders() -> AbstractContextManager[None]:
    """Send downloads inside the block to $BREEDER_MODELS and $BREEDER_BENCHMARKS, if set."""
    return _setting(_FETCHING, True)


def fetch_folder(variable: str) -> Path | None:
    """Return the folder that an environment variable names, but only in `into_named_folders`."""
    named = os.environ.get(variable)
    return Path(named).expanduser() if named and _FETCHING.get() else None


def may_download() -> bool:
    """Return whether downloads are on, which they are outside `without_downloads`."""
    return _MAY_DOWNLOAD.get()


def refuse_download(name: str) -> None:
    """Raise `NotDownloaded` if downloads are off. Call this before downloading `name`."""
    if not may_download():
        raise NotDownloaded(name)


@contextmanager
def _setting(switch: ContextVar[bool], value: bool) -> Iterator[None]:
    token = switch.set(value)
    try:
        yield
    finally:
        switch.reset(token)


def is_offline() -> bool:
    """Return whether HF_HUB_OFFLINE is on, for downloads that do not use `huggingface_hub`."""
    return os.environ.get("HF_HUB_OFFLINE", "").lower() in ("1", "on", "true", "yes")


def download(url: str, path: Path, is_published: Callable[[Path], bool]) -> None:
    """Save a file that is not on the hub as `path`, if `is_published` accepts what came.

    Otherwise raise `OSError` with the reason, and leave nothing there.
    """
    try:
        with (
            urllib.request.urlopen(url, timeout=_TIMEOUT_SECONDS) as response,
            replacing(path) as file,
        ):
            shutil.copyfileobj(response, file)
            file.flush()
            bytes_missing = response.length
            if bytes_missing or not is_published(Path(file.name)):
                raise OSError("what came is not the published file")
    except http.client.HTTPException as error:
        raise OSError(short_message(error)) from None
