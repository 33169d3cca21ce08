"""A cluster's restrictions, imposed on one child process and on nothing else of this machine."""

import ctypes
import errno
import os
import platform
import struct
import subprocess
import sys

import pytest

from core.sandbox import landlock
from tests.support.commands import ROOT

_UNSHARE, _CLONE = {"x86_64": (272, 56), "aarch64": (97, 220)}.get(platform.machine(), (0, 0))
_CLONE3, _LANDLOCK_CREATE_RULESET, _NEW_NAMESPACES = 435, 444, 0x7E02_0000
NOBODY = 65534


def require_landlock():
    try:
        return landlock.abi()
    except OSError as error:
        pytest.skip(f"the landlock tier cannot run: {error}")


def run_locked_down(*words, has_landlock=True, python=sys.executable, environment=(), **options):
    """Run Python in a process that can make no namespace, like one in a default Docker."""
    require_landlock()
    failing = {_UNSHARE: errno.EPERM, _CLONE3: errno.ENOSYS}
    if not has_landlock:
        failing[_LANDLOCK_CREATE_RULESET] = errno.ENOSYS
    # In BPF: fail each of these calls, and a `clone` whose flags ask for a namespace.
    lines = [(0x20, 0, 0, 0)]
    for number, error in failing.items():
        lines += [(0x15, 0, 1, number), (0x06, 0, 0, 0x5_0000 | error)]
    lines += [(0x15, 0, 3, _CLONE), (0x20, 0, 0, 16), (0x45, 0, 1, _NEW_NAMESPACES)]
    lines += [(0x06, 0, 0, 0x5_0000 | errno.EPERM), (0x06, 0, 0, 0x7FFF_0000)]
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *line) for line in lines))
    program = struct.pack("HP", len(lines), ctypes.addressof(code))
    prctl = ctypes.CDLL(None).prctl

    def lock_down():
        assert not prctl(38, *map(ctypes.c_ulong, (1, 0, 0, 0)))  # PR_SET_NO_NEW_PRIVS
        assert not prctl(22, ctypes.c_ulong(2), program)  # PR_SET_SECCOMP, with a filter

    return subprocess.run(
        [python, *map(str, words)],
        env={**os.environ, "PYTHONPATH": str(ROOT), **dict(environment)},
        preexec_fn=lock_down,
        capture_output=True,
        text=True,
        **options,
    )
