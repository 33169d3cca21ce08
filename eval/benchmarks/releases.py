"""Finding a benchmark's file: in BREEDER_BENCHMARKS, in a cache, then on the network."""

import gzip
import hashlib
import http.client
import os
import urllib.request
import zlib
from dataclasses import dataclass
from pathlib import Path

from platformdirs import user_cache_path

from core.console import say
from core.errors import UserError
from core.files import cache_folder, replacing

_PATIENCE_SECONDS = 20


@dataclass(frozen=True)
class Release:
    """A published JSON Lines file. `sha256` is that of its uncompressed bytes."""

    name: str
    version: str
    sha256: str
    url: str

    def locate(self) -> Path:
        stem = f"{self.name}-{self.version}.jsonl"
        folders = [cache_folder() / "benchmarks", user_cache_path("evalplus")]
        if named := os.environ.get("BREEDER_BENCHMARKS"):
            folders.insert(0, Path(named).expanduser())
        copies = (folder / name for folder in folders for name in (stem, f"{stem}.gz"))
        return next(filter(Path.is_file, copies), None) or self._download(f"{stem}.gz")

    def _download(self, name: str) -> Path:
        try:
            if os.environ.get("HF_HUB_OFFLINE", "").lower() in ("1", "on", "true", "yes"):
                raise OSError("HF_HUB_OFFLINE is set")
            say(f"Downloading {name}")
            with urllib.request.urlopen(self.url, timeout=_PATIENCE_SECONDS) as answer:
                packed = answer.read()
            if sha256_of(packed) != self.sha256:
                raise OSError("what came is not the published file")
        except (OSError, EOFError, zlib.error, http.client.HTTPException) as error:
            raise UserError(
                f"{self.name} {self.version} is not on this machine, and was not downloaded: "
                f"{error}.\nSave {self.url} as {name} in the folder that BREEDER_BENCHMARKS names."
            ) from None
        path = cache_folder() / "benchmarks" / name
        with replacing(path) as file:
            file.write(packed)
        return path


def sha256_of(content: bytes) -> str:
    """The same for a file and its gzipped copy."""
    plain = gzip.decompress(content) if content.startswith(b"\x1f\x8b") else content
    return hashlib.sha256(plain).hexdigest()
