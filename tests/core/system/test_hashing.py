"""The hashes of large files are cached, and must still follow every change."""

import hashlib
import os
import time
from types import SimpleNamespace

from core.system import hashing


def test_a_large_file_that_changes_at_the_same_size_and_time_is_noticed(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    # The hash of a file that has only just changed is not cached.
    monkeypatch.setattr(hashing, "time", SimpleNamespace(time=lambda: time.time() + 60))
    (file := tmp_path / "large").touch()
    os.truncate(file, 64 << 20)
    before, first = file.stat(), hashing.file_digest(file)
    assert [path.read_text() for path in tmp_path.glob("codebreeder/digests/*")] == [first]
    while file.stat().st_ctime_ns == before.st_ctime_ns:
        with file.open("r+b") as opened:
            opened.write(b"changed")
        os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert hashing.file_digest(file) == hashlib.sha256(file.read_bytes()).hexdigest()
