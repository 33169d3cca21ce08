"""The supervisor's part in the `landlock` tier: it confines the command, and then acts for it.

Landlock cannot limit `chmod` or `connect` to a folder, nor give a command a /dev/shm of its own.
Linkers and `multiprocessing` need these, so the seccomp filter stops such a call and asks the
broker. A program can change a path after the broker has read it. The broker therefore makes the
call itself, on the file that it has checked, and resumes only calls that are safe with any path.

It is loaded once per command, so it keeps its imports to a minimum and avoids even pathlib.
"""
# ruff: noqa: PTH101, PTH115, PTH123, PTH208

import _socket
import ctypes
import errno
import fcntl
import os
import struct

CREATE_RULESET, ADD_RULE, RESTRICT_SELF, PATH_BENEATH = 444, 445, 446, 1
SET_MODE_FILTER, NEW_LISTENER = 1, 8
# Without this flag, kernels before 5.16 run filtered processes with slower CPU settings.
SPEC_ALLOW = 4
# The ioctls of seccomp's listener, and the flag that lets a stopped call go on.
RECEIVE, SEND, ADD_DESCRIPTOR, RESUME = 0xC050_2100, 0xC018_2101, 0x4018_2103, 1
AT_FDCWD, AT_SYMLINK_NOFOLLOW = -100, 0x100
SHARED_MEMORY = b"/dev/shm/"
PATH_MAX = 4096

libc = ctypes.CDLL(None, use_errno=True)


class Broker:
    """Confines one command, and answers the calls that its seccomp filter passes on."""

    def __init__(
        self,
        writable: list[str],
        rights: dict[str, int],
        ruleset: tuple[int, int, int],
        program: bytes,
        numbers: dict[str, int],
    ) -> None:
        self.writable = tuple(os.fsencode(folder) + b"/" for folder in writable)
        self.program, self.numbers = program, numbers
        self.names = {number: name for name, number in numbers.items()}
        self.ruleset = syscall(CREATE_RULESET, struct.pack("QQQ", *ruleset), 24, 0)
        for path, allowed in rights.items():
            try:
                file = os.open(path, os.O_PATH)
            except (FileNotFoundError, PermissionError):
                continue
            syscall(ADD_RULE, self.ruleset, PATH_BENEATH, struct.pack("=Qi", allowed, file), 0)
            if not path.startswith("/proc/"):  # There, a rule lasts only while its file is open.
                os.close(file)
        self.link = _socket.socketpair()

    def confine(self) -> None:
        """In the forked child, enter the confinement and send the filter's listener back."""
        syscall(RESTRICT_SELF, self.ruleset, 0)
        code = ctypes.create_string_buffer(self.program)
        program = struct.pack("HP", len(self.program) // 8, ctypes.addressof(code))
        flags = NEW_LISTENER | SPEC_ALLOW
        listener = syscall(self.numbers["seccomp"], SET_MODE_FILTER, flags, program)
        attached = _socket.SOL_SOCKET, _socket.SCM_RIGHTS, struct.pack("i", listener)
        self.link[1].sendmsg([b"."], [attached])

    def listen(self, command: int) -> int:
        """Once the command has started, return a descriptor that is readable when a call waits."""
        self.session = command
        attached = self.link[0].recvmsg(1, _socket.CMSG_SPACE(4))[1]
        self.listener = int(struct.unpack("i", attached[0][2])[0])
        return self.listener

    def answer(self) -> None:
        """Answer the call that is waiting."""
        try:
            fcntl.ioctl(self.listener, RECEIVE, notice := bytearray(80))
            id_, thread, number, *arguments = struct.unpack("QI4xi12x6Q", notice)
            call = Call(self, id_, thread)
            try:
                result = call.carry_out(self.names[number], arguments)
                reply = (0, 0, RESUME) if result is None else (result, 0, 0)
            except OSError as error:
                reply = 0, -(error.errno or errno.EPERM), 0
            except (OverflowError, ValueError):
                reply = 0, -errno.EINVAL, 0
            finally:
                for file in call.opened:
                    os.close(file)
            fcntl.ioctl(self.listener, SEND, struct.pack("QqiI", id_, *reply))
        except FileNotFoundError:
            pass  # A signal has interrupted the call.

    def check_target(self, pid: int) -> None:
        """Raise OSError unless this process, or group if `pid` is negative, is in the sandbox."""
        if pid == -1:
            raise PermissionError
        # A group is inside or outside as a whole, since it cannot span two sessions.
        pid = member_of(-pid) if pid < 0 else pid
        while os.getsid(pid) != self.session:
            with open(f"/proc/{pid}/stat", "rb") as file:
                pid = int(file.read().rpartition(b")")[2].split()[1])  # its parent
            if pid == os.getpid():
                return
            if not pid:
                raise PermissionError


class Call:
    """One system call that a thread in the sandbox is waiting on."""

    def __init__(self, broker: Broker, id_: int, thread: int) -> None:
        self.broker, self.id = broker, id_
        self.folder = b"/proc/%d/" % thread
        self.opened: list[int] = []  # the descriptors to close afterwards

    def carry_out(self, name: str, arguments: list[int]) -> int | None:
        """Return the call's result, or None to let the kernel go on with it."""
        first, second, third, fourth = arguments[:4]
        match name:
            case "chmod" | "fchmod" | "fchmodat":
                forms = {"chmod": (AT_FDCWD, first, second), "fchmod": (first, 0, second)}
                start, path, mode = forms.get(name, (first, second, third))
                os.chmod(self.own_file(start, self.text(path)), mode & 0o1777)
            case "truncate":
                os.truncate(self.own_file(AT_FDCWD, self.text(first)), second)
            case "utimensat":
                flags = os.O_NOFOLLOW if fourth & AT_SYMLINK_NOFOLLOW else 0
                file = self.own_file(first, self.text(second), flags)
                times = self.memory(third, 32).ljust(32, b"\0") if third else 0
                syscall(self.broker.numbers[name], AT_FDCWD, file, times, 0)
            case "connect":
                self.connect(signed(first), self.socket_path(second, third))
            case "bind":  # Landlock decides where a socket's file can be made.
                self.socket_path(second, third)
                return None
            case "open" | "openat" | "unlink" | "unlinkat":
                return self.in_shared_memory(name, *arguments[name.endswith("at") :])
            case "link" | "rename":
                return self.move(name, AT_FDCWD, first, AT_FDCWD, second)
            case "linkat" | "renameat":
                has_flags = name == "linkat" and signed(arguments[4])
                return None if has_flags else self.move(name, first, second, third, fourth)
            case _:
                self.broker.check_target(signed(first))
                return None
        return 0

    def in_shared_memory(self, name: str, path: int, flags: int, mode: int, *_: int) -> int | None:
        """Open or remove a file in the sandbox's /dev/shm. Landlock decides on any other path."""
        try:
            if not (text := self.text(path)).startswith(SHARED_MEMORY):
                return None
            folder, entry = self.own_entry(AT_FDCWD, text)
        except OSError:
            return None
        if name.startswith("unlink"):
            os.unlink(entry, dir_fd=folder)
            return 0
        if entry == b"..":
            raise PermissionError
        # Without O_NONBLOCK, opening a named pipe could stop the supervisor.
        flags = signed(flags) | os.O_NOFOLLOW | os.O_NONBLOCK
        self.opened.append(file := os.open(entry, flags, mode & 0o777, dir_fd=folder))
        return self.give(file, flags)

    def move(self, name: str, start: int, path: int, new_start: int, new_path: int) -> int | None:
        """Link or rename a file within the sandbox's folders. Landlock decides on other paths."""
        try:
            folder, entry = self.own_entry(start, self.text(path))
            new_folder, new_entry = self.own_entry(new_start, self.text(new_path))
        except OSError:
            return None
        number = self.broker.numbers[name.removesuffix("at") + "at"]
        return syscall(number, folder, entry, new_folder, new_entry, 0)

    def connect(self, number: int, path: bytes) -> None:
        """Replace the caller's socket `number` with one that is connected to `path`."""
        with open(self.folder + b"fdinfo/%d" % number, "rb") as file:
            flags = int(file.read().partition(b"flags:")[2].split()[0], 8)
        socket = _socket.socket(_socket.AF_UNIX)
        try:
            socket.setblocking(
                False
            )  # or a listener that accepts nothing would stop the supervisor
            socket.connect(self.own_file(AT_FDCWD, path))
            socket.setblocking(not flags & os.O_NONBLOCK)
            self.give(socket.fileno(), flags, number)
        finally:
            socket.close()

    def give(self, file: int, flags: int, number: int | None = None) -> int:
        """Copy a descriptor into the caller, as `number` if that is given. Return its number."""
        place = (0, 0) if number is None else (1, number)
        request = struct.pack("QIIiI", self.id, place[0], file, place[1], flags & os.O_CLOEXEC)
        return int(fcntl.ioctl(self.broker.listener, ADD_DESCRIPTOR, bytearray(request)))

    def own_file(self, start: int, path: bytes, flags: int = 0) -> bytes:
        """Find a file as the caller would, from its descriptor `start`, and return a fixed path.

        Raises PermissionError if the file is not in one of the sandbox's folders.
        """
        if path.startswith(SHARED_MEMORY):
            path = self.broker.writable[-1] + path.removeprefix(SHARED_MEMORY)
        elif path.startswith(b"/proc/self/"):
            path = self.folder + path.removeprefix(b"/proc/self/")
        elif not path.startswith(b"/"):
            base = b"cwd" if signed(start) == AT_FDCWD else b"fd/%d" % signed(start)
            path = self.folder + base + (path and b"/" + path)
        self.opened.append(file := os.open(path, os.O_PATH | flags))
        fixed = b"/proc/self/fd/%d" % file
        if not (os.readlink(fixed) + b"/").startswith(self.broker.writable):
            raise PermissionError
        return fixed

    def own_entry(self, start: int, path: bytes) -> tuple[int, bytes]:
        """Return a descriptor of the sandbox's folder that `path` lies in, and its last part."""
        folder, slash, entry = path.rstrip(b"/").rpartition(b"/")
        self.own_file(start, folder + slash)
        return self.opened[-1], entry

    def socket_path(self, address: int, size: int) -> bytes:
        """Return the path in a socket's address. An abstract address has none, and is refused."""
        if not (path := self.memory(address, min(size, PATH_MAX))[2:].partition(b"\0")[0]):
            raise PermissionError
        return path

    def text(self, address: int) -> bytes:
        """Return the C string at `address` in the caller's memory. A null pointer gives b""."""
        return self.memory(address, PATH_MAX).partition(b"\0")[0] if address else b""

    def memory(self, address: int, size: int) -> bytes:
        """Return up to `size` bytes of the caller's memory. It can refuse, by PR_SET_DUMPABLE."""
        self.opened.append(file := os.open(self.folder + b"mem", os.O_RDONLY))
        return os.pread(file, size, ctypes.c_long(address).value)


def member_of(group: int) -> int:
    """Return the id of a process in `group`. Raise ProcessLookupError if it has none."""
    for pid in (group, *map(int, filter(str.isdigit, os.listdir("/proc")))):
        try:
            if os.getpgid(pid) == group:
                return pid
        except ProcessLookupError:
            pass
    raise ProcessLookupError(errno.ESRCH, os.strerror(errno.ESRCH))


def signed(argument: int) -> int:
    """Return the C `int` in a system call's argument."""
    return ctypes.c_int(argument).value


def syscall(number: int, *arguments: int | bytes) -> int:
    """Make a system call and return its result. Raise OSError if it fails."""
    values = (ctypes.c_long(one) if isinstance(one, int) else one for one in arguments)
    result: int = libc.syscall(ctypes.c_long(number), *values)
    if result == -1:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return result
