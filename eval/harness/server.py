"""The process that takes one job after another. It imports little, and runs no program itself."""

import contextlib
import gc
import importlib
import json
import os
import pickle
import shutil
import socket
import sys
import tempfile
from pathlib import Path

from . import confinement, isolation

_HEADER = 8


def main() -> None:
    kind, *preloads, descriptor = sys.argv[1:]
    (channel := socket.socket(fileno=int(descriptor))).set_inheritable(False)
    del sys.path[0]  # A program can write there, and its tests must import none of its files.
    tests = importlib.import_module(f".{kind}", __package__)
    sys.path[:0] = (folder for folder in preloads if folder.startswith("/"))
    for library in (name for name in preloads if name not in sys.path):
        with contextlib.suppress(ImportError):
            importlib.import_module(library)
    gc.freeze()  # A collection in a child would else copy every page of this process.
    isolation.start_nursery(channel)
    confinement.become_parent(channel)
    home, found = Path.cwd(), _traces()
    channel.sendall(b"{}\n")
    while (message := socket.recv_fds(channel, _HEADER, 1))[0]:
        size, files = int.from_bytes(message[0], "big"), message[1]
        with channel.makefile("rb") as stream:
            job = pickle.loads(stream.read(size))
        confinement.enter(folder := tempfile.mkdtemp(dir=home))
        answer = tests.answer(*files, **job)
        for file in files:
            os.close(file)
        with contextlib.suppress(OSError):  # The program may have locked it.
            os.chdir(home)
        with contextlib.suppress(RecursionError):  # Folders nested so deeply count as left behind.
            shutil.rmtree(folder, ignore_errors=True)
        # Rather than clean up after a program, this ends, and the sandbox with it.
        spent = confinement.has_children() or isolation.has_leftovers() or _traces() != found
        channel.sendall(json.dumps({"answer": answer, "spent": spent}).encode() + b"\n")
        if spent:
            break
    os._exit(0)  # Taking the interpreter apart is slow.


_WRITABLE = (*os.environ["SANDBOX_FOLDERS"].split(os.pathsep), str(Path(__file__).parent))


def _traces() -> dict[str, int] | None:
    """Return the mode of each writable folder, and when each entry in them last changed."""
    try:
        modes = {folder: Path(folder).stat().st_mode for folder in _WRITABLE}
        entries = (entry for folder in _WRITABLE for entry in list(os.scandir(folder)))
        return modes | {one.path: one.stat(follow_symlinks=False).st_ctime_ns for one in entries}
    except OSError:
        return None


if __name__ == "__main__":
    main()
