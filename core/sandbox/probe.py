"""Finding the strongest sandbox tier that holds on this host, and the protections that it lacks."""

import functools
import os
import socket
import sys
import tempfile
import threading
from dataclasses import dataclass
from pathlib import Path

from core.errors import UserError, suggest
from core.sandbox.launch import Limits, SandboxError, Tier, launch

# The tiers that confine code on each system, strongest first.
CONFINING = {"linux": ("bubblewrap", "namespaces", "landlock"), "darwin": ("seatbelt",)}
TIERS = (*CONFINING["linux"], *CONFINING["darwin"], "rlimits")  # The last is used only if named.
_REMEDIES = {
    "linux": (
        "Use Linux 5.13 or later with Landlock enabled, which needs no privilege.",
        "Ask the administrator to allow user namespaces.",
        "In a container, update the runtime, whose seccomp profile may forbid Landlock.",
    ),
    "darwin": ("Run from a terminal that is not itself sandboxed, or in a Linux container.",),
}
_LAST_REMEDY = (
    "Set BREEDER_SANDBOX=rlimits to run it unconfined, with access to your files and the network. "
    "Do so only in a container or virtual machine that holds nothing of value."
)

_LIMITS = Limits(seconds=60, memory_bytes=1 << 30, processes=4)
# This program is given a file and a port outside the sandbox. It prints what it was able to do.
_TRIAL = """
import _socket, mmap, os, sys
outside, port = sys.argv[1:]

def attempt(name, action):
    try:
        action()
        print(name, flush=True)
    except OSError:
        pass

attempt("read", lambda: os.read(os.open(outside, os.O_RDONLY), 1))
attempt("write", lambda: os.write(os.open(outside, os.O_WRONLY), b"."))
attempt("delete", lambda: os.unlink(outside))
attempt("connect", lambda: _socket.socket().connect(("127.0.0.1", int(port))))
attempt("chmod", lambda: os.chmod(".", 0o700))
attempt("allocate", lambda: mmap.mmap(-1, 1 << 30, mmap.MAP_PRIVATE, mmap.PROT_READ))
attempt("fork", lambda: [os.fork() or os._exit(0) for _ in range(32)])
"""
_ESCAPES = {
    "read": "read a file outside it",
    "write": "write to a file outside it",
    "delete": "delete a file outside it",
    "connect": "reach the network",
}
_PROBING = threading.Lock()


@dataclass(frozen=True)
class Sandbox:
    """A tier that works on this host, with a description of each protection that it lacks."""

    tier: Tier
    missing: tuple[str, ...]


def best_sandbox() -> Sandbox:
    """Return the strongest tier that holds, or the one named in BREEDER_SANDBOX. It is probed once.

    Raises UserError if there is none.
    """
    with _PROBING:
        return _first_that_works(os.environ.get("BREEDER_SANDBOX", ""))


@functools.cache
def _first_that_works(forced: str) -> Sandbox:
    if forced and forced not in TIERS:
        raise UserError(
            f"BREEDER_SANDBOX is '{forced}', which is no tier. {suggest(forced, TIERS)}"
        )
    failures = {}
    for name in [forced] if forced else CONFINING.get(sys.platform, ()):
        # In a container, root may be unable to switch to another user id.
        for drops_root in (True, False) if os.getuid() == 0 else (False,):
            try:
                return _try(Tier(name, drops_root))
            except SandboxError as error:
                failures[name] = error
    if forced:
        raise UserError(
            f"BREEDER_SANDBOX asks for {forced}, which does not work on this host. "
            f"{failures[forced]}\nUnset it to get the strongest tier that does."
        )
    remedies = [*_REMEDIES.get(sys.platform, ["Use Linux or macOS."]), _LAST_REMEDY]
    lines = [
        "This command runs model-written code, and no sandbox works on this machine.",
        *(f"  {name}: {error}" for name, error in failures.items()),
        "Do one of these:",
        *(f"  {number}. {remedy}" for number, remedy in enumerate(remedies, 1)),
    ]
    raise UserError("\n".join(lines))


def _try(tier: Tier) -> Sandbox:
    """Run the trial program in `tier` and list the tier's gaps.

    Raises SandboxError if the program does not run, or gets out of a tier that should confine it.
    """
    with (
        tempfile.TemporaryDirectory(prefix="sandbox-probe-") as folder,
        socket.create_server(("127.0.0.1", 0)) as listener,
    ):
        (outside := Path(folder, "file")).write_text("Only the probe uses this file.")
        # Any user may do anything with them, so that only the sandbox can stop the program.
        outside.chmod(0o666)
        outside.parent.chmod(0o777)
        command = [sys.executable, "-c", _TRIAL, str(outside), str(listener.getsockname()[1])]
        trial = launch(tier, command, {}, b"", _LIMITS)
    if trial.returncode:
        reason = trial.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise SandboxError(f"Python does not run in it: {reason or f'status {trial.returncode}'}")
    could = trial.stdout.decode().split()
    if tier.confines and (escapes := [text for name, text in _ESCAPES.items() if name in could]):
        raise SandboxError(f"A program in it could {', and '.join(escapes)}.")
    gaps = {
        "code can reach the network": not tier.confines,
        "code can read your files": not tier.confines,
        "code can write outside its scratch folder, and fill the disk": not tier.confines,
        "code can signal your processes and read their environment": (
            not tier.confines and not tier.drops_root
        ),
        "code runs as root": os.getuid() == 0 and not tier.drops_root,
        "memory is not limited": "allocate" in could,
        "the number of processes is not limited": "fork" in could,
        "a process that detaches itself can outlive its run": sys.platform != "linux",
        "programs that call chmod or use multiprocessing fail, since ptrace is forbidden": (
            "chmod" not in could
        ),
    }
    return Sandbox(tier, tuple(gap for gap, present in gaps.items() if present))
