"""The seccomp filter of the `landlock` tier, which covers what Landlock itself does not.

Landlock controls the opening, making and removing of files. It leaves open their metadata, most
sockets, the kernel's own stores of data and, in older versions, truncation and signals. A system
call that reaches these is refused, or passed to broker.py if programs need it.
"""

import errno
import functools
import os
import socket
import struct
import termios
from collections.abc import Iterator
from typing import NamedTuple

ARCHITECTURES = {"x86_64": 0xC000_003E, "aarch64": 0xC000_00B7}  # as seccomp identifies them
# The number of each system call on those two, in that order. None: it has no such call.
NUMBERS: dict[str, tuple[int | None, int | None]] = {
    "open": (2, None), "openat": (257, 56), "truncate": (76, 45), "fallocate": (285, 47),
    "link": (86, None), "linkat": (265, 37), "unlink": (87, None), "unlinkat": (263, 35),
    "rename": (82, None), "renameat": (264, 38), "ioctl": (16, 29), "fcntl": (72, 25),
    "chmod": (90, None), "fchmod": (91, 52), "fchmodat": (268, 53),
    "chown": (92, None), "fchown": (93, 55), "lchown": (94, None), "fchownat": (260, 54),
    "utime": (132, None), "utimes": (235, None), "futimesat": (261, None), "utimensat": (280, 88),
    "setxattr": (188, 5), "lsetxattr": (189, 6), "fsetxattr": (190, 7),
    "getxattr": (191, 8), "lgetxattr": (192, 9), "fgetxattr": (193, 10),
    "listxattr": (194, 11), "llistxattr": (195, 12), "flistxattr": (196, 13),
    "removexattr": (197, 14), "lremovexattr": (198, 15), "fremovexattr": (199, 16),
    "inotify_add_watch": (254, 27), "fanotify_init": (300, 262), "open_by_handle_at": (304, 265),
    "socket": (41, 198), "socketpair": (53, 199), "connect": (42, 203), "bind": (49, 200),
    "kill": (62, 129), "tkill": (200, 130), "tgkill": (234, 131),
    "rt_sigqueueinfo": (129, 138), "rt_tgsigqueueinfo": (297, 240),
    "prlimit64": (302, 261), "setpriority": (141, 140), "ioprio_set": (251, 30),
    "sched_setaffinity": (203, 122), "sched_setattr": (314, 274),
    "sched_setparam": (142, 118), "sched_setscheduler": (144, 119),
    "ptrace": (101, 117), "process_vm_readv": (310, 270), "process_vm_writev": (311, 271),
    "migrate_pages": (256, 238), "move_pages": (279, 239), "perf_event_open": (298, 241),
    "shmget": (29, 194), "shmat": (30, 196), "shmctl": (31, 195),
    "semget": (64, 190), "semop": (65, 193), "semctl": (66, 191), "semtimedop": (220, 192),
    "msgget": (68, 186), "msgsnd": (69, 189), "msgrcv": (70, 188), "msgctl": (71, 187),
    "mq_open": (240, 180), "mq_unlink": (241, 181),
    "add_key": (248, 217), "request_key": (249, 218), "keyctl": (250, 219),
    "bpf": (321, 280), "userfaultfd": (323, 282), "syslog": (103, 116), "seccomp": (317, 277),
    "clone": (56, 220), "unshare": (272, 97), "setns": (308, 268),
    "pidfd_open": (434, 434), "close_range": (436, 436), "faccessat2": (439, 439),
    "epoll_pwait2": (441, 441),
}  # fmt: skip
# Calls from this number on, which include io_uring and all that Linux may add, seem not to exist
# unless a rule names them. Libraries then use the older calls.
_FIRST_RECENT = 424

_ALLOW, _ASK_BROKER, _FAIL = 0x7FFF_0000, 0x7FC0_0000, 0x0005_0000  # _FAIL takes an error number
_LOAD, _AND, _IF_EQUAL, _IF_AT_LEAST, _RETURN = 0x20, 0x54, 0x15, 0x35, 0x06  # BPF's instructions
_NUMBER, _ARCHITECTURE, _ARGUMENTS = 0, 4, 16  # offsets in `struct seccomp_data`
_AT_FDCWD, _CLONE_NEWUSER, _NEW_LISTENER = 0xFFFF_FF9C, 0x1000_0000, 8
_ACCESS_MODE = os.O_WRONLY | os.O_RDWR  # both bits together mean neither reading nor writing
# F_SETOWN and F_SETOWN_EX direct signals. F_SETLEASE and F_NOTIFY watch a file.
_FORBIDDEN_FCNTLS = (8, 15, 1024, 1026)
_HARMLESS_IOCTLS = ("FIOCLEX", "FIONCLEX", "FIONBIO", "FIONREAD")


class _Is(NamedTuple):
    """The condition that the bits `mask` of a call's argument equal `value`."""

    argument: int
    value: int
    mask: int = 0xFFFF_FFFF


class _Rule(NamedTuple):
    """An action for some calls. The first rule that matches decides, and with none a call runs."""

    calls: str  # their names, separated by spaces
    action: int
    conditions: tuple[_Is, ...] = ()


def _rules(abi: int) -> Iterator[_Rule]:
    """Yield the rules that complete version `abi` of Landlock."""
    refuse = _FAIL | errno.EPERM

    for call, flags in (("open", 1), ("openat", 2)):
        # Landlock asks for no right to write in these two cases, yet they can empty a file.
        yield _Rule(call, refuse, (_Is(flags, _ACCESS_MODE, _ACCESS_MODE),))
        yield _Rule(call, refuse, (_Is(flags, os.O_TRUNC, os.O_TRUNC | _ACCESS_MODE),))
        # These are the flags with which semaphores and shared memory are opened in /dev/shm.
        for bits in (os.O_NOFOLLOW, os.O_RDWR | os.O_EXCL):
            yield _Rule(call, _ASK_BROKER, (_Is(flags, bits, bits | os.O_DIRECTORY),))
    yield _Rule("unlinkat", _ASK_BROKER, (_Is(0, _AT_FDCWD), _Is(2, 0)))
    yield _Rule("unlink link linkat truncate chmod fchmod fchmodat utimensat", _ASK_BROKER)
    if abi < 2:  # The first version lets no file move to another folder.
        yield _Rule("rename renameat", _ASK_BROKER)
    yield _Rule("chown fchown lchown fchownat utime utimes futimesat", refuse)
    yield _Rule("inotify_add_watch fanotify_init open_by_handle_at", refuse)
    attributes = " ".join(name for name in NUMBERS if name.endswith("xattr"))
    yield _Rule(f"{attributes} fallocate", _FAIL | errno.EOPNOTSUPP)
    for name in _HARMLESS_IOCTLS:
        yield _Rule("ioctl", _ALLOW, (_Is(1, getattr(termios, name)),))
    yield _Rule("ioctl", _FAIL | errno.ENOTTY)
    for command in _FORBIDDEN_FCNTLS:
        yield _Rule("fcntl", refuse, (_Is(1, command),))

    # Unlike a datagram socket, these reach nothing without `connect`.
    for kind in (socket.SOCK_STREAM, socket.SOCK_SEQPACKET):
        yield _Rule("socket socketpair", _ALLOW, (_Is(0, socket.AF_UNIX), _Is(1, kind, 0xF)))
    yield _Rule("socket socketpair", refuse)
    yield _Rule("connect bind", _ASK_BROKER)

    # The first argument of these is a process id, and 0 is the caller or its group.
    targeting = "prlimit64 sched_setaffinity sched_setattr sched_setparam sched_setscheduler"
    if abi < 6:
        targeting += " kill tkill tgkill rt_sigqueueinfo rt_tgsigqueueinfo"
    yield _Rule(targeting, _ALLOW, (_Is(0, 0),))
    yield _Rule(targeting, _ASK_BROKER)
    yield _Rule("setpriority", _ALLOW, (_Is(0, os.PRIO_PROCESS), _Is(1, 0)))
    yield _Rule("setpriority ioprio_set migrate_pages move_pages", refuse)
    yield _Rule("ptrace process_vm_readv process_vm_writev perf_event_open", refuse)

    yield _Rule("shmget shmat shmctl semget semop semctl semtimedop", refuse)
    yield _Rule("msgget msgsnd msgrcv msgctl mq_open mq_unlink", refuse)
    yield _Rule("add_key request_key keyctl bpf userfaultfd syslog unshare setns", refuse)
    yield _Rule("clone", refuse, (_Is(0, _CLONE_NEWUSER, _CLONE_NEWUSER),))
    # A program with a broker of its own could approve its calls, once ours is gone.
    yield _Rule("seccomp", refuse, (_Is(1, _NEW_LISTENER, _NEW_LISTENER),))
    yield _Rule("pidfd_open close_range faccessat2 epoll_pwait2", _ALLOW)


def numbers(machine: str) -> dict[str, int]:
    """Return the numbers of the system calls on `machine`, which is one of `ARCHITECTURES`."""
    column = list(ARCHITECTURES).index(machine)
    return {name: number for name, row in NUMBERS.items() if (number := row[column]) is not None}


@functools.cache
def program(machine: str, abi: int) -> bytes:
    """Return the filter, as BPF, for a machine with version `abi` of Landlock."""
    absent = _instruction(_RETURN, _FAIL | errno.ENOSYS)
    # A 64-bit process can also make 32-bit calls, whose numbers mean something else.
    code = [_instruction(_LOAD, _ARCHITECTURE), _instruction(_IF_EQUAL, ARCHITECTURES[machine], 1)]
    code += [absent, _instruction(_LOAD, _NUMBER)]
    rules = list(_rules(abi))
    for name, number in numbers(machine).items():
        block = [line for rule in rules if name in rule.calls.split() for line in _compiled(rule)]
        block.append(_instruction(_RETURN, _ALLOW))
        code += [_instruction(_IF_EQUAL, number, skip_if_not=len(block)), *block]
    code += [_instruction(_IF_AT_LEAST, _FIRST_RECENT, skip_if_not=1), absent]
    return b"".join([*code, _instruction(_RETURN, _ALLOW)])


def _compiled(rule: _Rule) -> list[bytes]:
    """Return instructions that take the rule's action, or skip past it if a condition fails."""
    code = [_instruction(_RETURN, rule.action)]
    for argument, value, mask in reversed(rule.conditions):
        code[:0] = [
            _instruction(_LOAD, _ARGUMENTS + 8 * argument),  # its low half, which holds an `int`
            _instruction(_AND, mask),
            _instruction(_IF_EQUAL, value, skip_if_not=len(code)),
        ]
    return code


def _instruction(operation: int, value: int, skip_if_so: int = 0, skip_if_not: int = 0) -> bytes:
    return struct.pack("HBBI", operation, skip_if_so, skip_if_not, value)
