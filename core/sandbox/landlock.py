"""The `landlock` tier, which needs no privilege: the rights that a command gets on each path.

seccomp.py covers what Landlock does not, and broker.py applies both inside the supervisor.
"""

import ctypes
import functools
import os
import platform
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from types import CodeType
from typing import Any

from core.sandbox import layout, seccomp

_CREATE_RULESET, _VERSION = 444, 1
_EXECUTE, _WRITE_FILE, _READ_FILE, _READ_DIR, _TRUNCATE = 1, 2, 4, 8, 1 << 14
_SCOPE_SOCKETS_AND_SIGNALS = 3
# Landlock cannot show a process its own folder in /proc without showing every other process's.
_PROC = ("cpuinfo", "loadavg", "meminfo", "stat", "uptime")


def abi() -> int:
    """Return the version of this kernel's Landlock. Raise OSError if the tier cannot work."""
    if platform.machine() not in seccomp.ARCHITECTURES:
        raise OSError(f"its system call filter is not made for {platform.machine()}")
    arguments = map(ctypes.c_long, (_CREATE_RULESET, 0, 0, _VERSION))
    version: int = ctypes.CDLL(None, use_errno=True).syscall(*arguments)
    if version < 1:
        raise OSError(f"this kernel offers no Landlock ({os.strerror(ctypes.get_errno())})")
    return version


def confinement(
    writable: Sequence[str], shown: tuple[Path, ...]
) -> tuple[CodeType, dict[str, Any]]:
    """Return the code of broker.py, and the arguments of its `Broker`.

    The command can change only the folders in `writable`. The last stands in for /dev/shm.
    """
    version, machine = abi(), platform.machine()
    # Versions 2 and 3 each add a right to the first 13: to move a file, and to truncate one.
    everything = (1 << (12 + min(version, 3))) - 1
    rights = dict(_read_rights(tuple(layout.view(shown).items())))
    rights |= {f"/proc/{name}": _READ_FILE for name in _PROC}
    rights |= dict.fromkeys(layout.DEVICES, (_READ_FILE | _WRITE_FILE | _TRUNCATE) & everything)
    rights |= dict.fromkeys(writable, everything)
    return _broker_code(), {
        "writable": list(writable),
        "rights": rights,
        "ruleset": (everything, 0, _SCOPE_SOCKETS_AND_SIGNALS if version >= 6 else 0),
        "program": seccomp.program(machine, version),
        "numbers": seccomp.numbers(machine),
    }


@functools.cache
def _read_rights(view: tuple[tuple[Path, bool], ...]) -> tuple[tuple[str, int], ...]:
    real = {path.resolve(): visible for path, visible in view}
    return tuple(right for path in real for right in _rights_under(path, real))


def _rights_under(path: Path, view: Mapping[Path, bool]) -> Iterator[tuple[str, int]]:
    """Yield the rights that make `path` readable, except for the folders that `view` hides.

    A right holds for everything below its path. So the way to a hidden folder can only be listed,
    and each entry beside that way gets a right of its own.
    """
    if not view.get(path, True) or path.is_symlink():
        return
    if not any(other.is_relative_to(path) for other, visible in view.items() if not visible):
        yield str(path), _EXECUTE | _READ_FILE | (_READ_DIR if path.is_dir() else 0)
        return
    yield str(path), _READ_DIR
    for entry in path.iterdir():
        yield from _rights_under(entry, view)


@functools.cache
def _broker_code() -> CodeType:
    return compile(Path(__file__).with_name("broker.py").read_text(), "broker.py", "exec")
