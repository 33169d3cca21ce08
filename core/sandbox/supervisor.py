"""The sandbox's supervisor, which runs one command under resource limits and reports the outcome.

It reads a request from launch.py on standard input and writes its report to standard output, which
the command does not inherit. Before it exits, it kills every process that the command started. In a
tier with namespaces, it is process 1. In the `landlock` tier it stays outside, and runs broker.py.

It runs as a script once per command, so it keeps its imports to a minimum and avoids even pathlib.
"""
# ruff: noqa: PTH103, PTH108, PTH120, PTH123, PTH208, SIM105

import ctypes
import marshal
import os
import resource
import select
import signal
import sys
import time
from types import SimpleNamespace as Request

PR_SET_DUMPABLE, PR_SET_KEEPCAPS, PR_SET_CHILD_SUBREAPER, PR_SET_NO_NEW_PRIVS = 4, 8, 36, 38
PR_CAP_AMBIENT, PR_CAP_AMBIENT_RAISE, CAP_DAC_READ_SEARCH, CAP_VERSION = 47, 2, 2, 0x2008_0522
DISK_CHECK_SECONDS = 0.25
CALLER = 1  # standard output: its other end closes when the caller dies, whatever the cause

libc = ctypes.CDLL(None)


def main() -> None:
    """Read the request, run the command, kill its descendants and write the report."""
    request = Request(**marshal.loads(sys.stdin.buffer.read()))
    request.scratch = request.writable[0]
    if request.broker:
        become_broker(request)
    prctl(PR_SET_DUMPABLE, 0)  # keeps the command out of this process's memory and pipes
    prctl(PR_SET_CHILD_SUBREAPER, 1)  # adopts orphaned descendants, so that they can be found
    prctl(PR_SET_NO_NEW_PRIVS, 1)
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Process 1 receives only signals it handles.
    child, streams = start(request)
    output = {stream: bytearray() for stream in streams}
    try:
        status = watch(child, output, request)
    finally:
        end_descendants(child)
    for stream, kept in output.items():
        while len(kept) < request.output_bytes and select.select([stream], [], [], 0)[0]:
            if not read(stream, kept, request.output_bytes):
                break
    returncode = -signal.SIGKILL.value if status is None else os.waitstatus_to_exitcode(status)
    try:
        marshal.dump((returncode, *map(bytes, output.values()), status is None), sys.stdout.buffer)
        sys.stdout.flush()
    except BrokenPipeError:
        import shutil

        if request.total_bytes:  # The caller is gone, and cannot remove its temporary folder.
            shutil.rmtree(os.path.dirname(request.scratch), ignore_errors=True)


def become_broker(request: Request) -> None:
    """Replace `request.broker` with the broker that it describes, and give up any privilege.

    The broker acts for the command, so it must be the same user and have no more rights.
    """
    code, arguments = request.broker
    exec(code, module := {"__name__": "broker"})
    request.broker = module["Broker"](**arguments)  # type: ignore[operator]
    if request.uid is None:
        set_capabilities(0)
    else:
        drop_root(request)
        request.uid = None


def start(request: Request) -> tuple[int, list[int]]:
    """Start the command. Return its process id and the pipes of its stdout and stderr."""
    stdout, stderr, failure = os.pipe(), os.pipe(), os.pipe()
    if not (child := os.fork()):
        try:
            os.dup2(stdout[1], 1)
            os.dup2(stderr[1], 2)
            become_command(request)
        except BaseException as error:
            os.write(failure[1], f"could not start {request.command[0]}: {error}".encode())
        finally:
            os._exit(1)
    for _, write_end in (stdout, stderr, failure):
        os.close(write_end)
    if message := os.read(failure[0], 4096):  # A successful exec closes the pipe with no message.
        sys.exit(message.decode(errors="replace"))
    return child, [stdout[0], stderr[0]]


def become_command(request: Request) -> None:
    """In the forked child, write the input files, apply the limits and execute the command."""
    os.setsid()
    os.chdir(request.scratch)
    if request.uid is not None:
        drop_root(request)
    write(".stdin", request.stdin)
    os.dup2(os.open(".stdin", os.O_RDONLY), 0)
    os.unlink(".stdin")
    for name, data in request.files.items():
        write(name, data)
    # Python ignores these signals, and the command would inherit that through exec.
    for number in (signal.SIGPIPE, signal.SIGXFSZ):
        signal.signal(number, signal.SIG_DFL)
    lower(resource.RLIMIT_CORE, 0)
    lower(resource.RLIMIT_FSIZE, request.disk_bytes)
    if request.processes is not None:
        lower(resource.RLIMIT_NPROC, request.processes)
    lower(resource.RLIMIT_AS, request.memory_bytes)
    if request.broker:
        request.broker.confine()
    os.execvpe(request.command[0], request.command, request.environment)


def drop_root(request: Request) -> None:
    """Switch from root to `request.uid`, and give it the command's folders and output."""
    uid, owned = request.uid, [*request.writable, 1, 2]
    if request.reads_everywhere:
        owned.append(os.path.dirname(request.scratch))
    for file in owned:
        os.chown(file, uid, uid)
    prctl(PR_SET_KEEPCAPS, request.reads_everywhere)
    os.setgroups([])
    os.setgid(uid)
    os.setuid(uid)
    if request.reads_everywhere and sys.platform == "linux":
        # Without a mount namespace, this is the only way to reach a Python in root's home folder.
        # It overrides the modes of files, and not Landlock.
        set_capabilities(1 << CAP_DAC_READ_SEARCH)
        prctl(PR_CAP_AMBIENT, PR_CAP_AMBIENT_RAISE, CAP_DAC_READ_SEARCH)


def set_capabilities(bits: int) -> None:
    """Keep only these capabilities, or none if this process lacks one of them."""
    header = (ctypes.c_uint32 * 2)(CAP_VERSION)
    if libc.capset(header, (ctypes.c_uint32 * 6)(bits, bits, bits)):
        libc.capset(header, (ctypes.c_uint32 * 6)())


def watch(child: int, output: dict[int, bytearray], request: Request) -> int | None:
    """Collect the command's output until it exits, and return its wait status.

    Return None if the time limit is reached or the caller has died.
    """
    deadline = time.monotonic() + request.seconds
    wakeup_read, wakeup_write = os.pipe()
    os.set_blocking(wakeup_write, False)
    signal.set_wakeup_fd(wakeup_write, warn_on_full_buffer=False)
    signal.signal(signal.SIGCHLD, lambda *_: None)
    events = select.poll()
    events.register(CALLER, select.POLLHUP)
    for stream in (wakeup_read, *output):
        events.register(stream, select.POLLIN)
    calls = request.broker and request.broker.listen(child)
    if calls:
        events.register(calls, select.POLLIN)
    next_check = time.monotonic() + (DISK_CHECK_SECONDS if request.total_bytes else request.seconds)
    while True:
        while (ended := os.waitpid(-1, os.WNOHANG))[0]:
            if ended[0] == child:
                return ended[1]
        if (now := time.monotonic()) >= deadline:
            return None
        if now >= next_check and request.total_bytes:
            if holds_more(request.writable, request.total_bytes):
                kill(-child)
            next_check = time.monotonic() + DISK_CHECK_SECONDS
        for stream, event in events.poll(min(deadline - now, next_check - now, 60) * 1000):
            if stream == CALLER:
                return None
            if stream == calls and event & select.POLLIN:
                request.broker.answer()
            elif stream == calls or not read(
                stream, output.get(stream, bytearray()), request.output_bytes
            ):
                events.unregister(stream)


def holds_more(folders: list[str], limit: int) -> bool:
    """Return whether the files in `folders` take more than `limit` bytes of the disk."""
    unseen = list(folders)
    while unseen and limit >= 0:
        try:
            for entry in list(os.scandir(unseen.pop())):
                limit -= 512 * max(entry.stat(follow_symlinks=False).st_blocks, 1)
                if entry.is_dir(follow_symlinks=False):
                    unseen.append(entry.path)
        except OSError:
            pass  # The command has removed it meanwhile.
    return limit < 0


def end_descendants(child: int) -> None:
    """Kill and reap the command and every process that it started."""
    if os.getpid() == 1:
        return  # The kernel kills all processes in a PID namespace when its process 1 exits.
    kill(-child)
    try:
        while True:
            if not os.waitpid(-1, os.WNOHANG)[0]:
                for orphan in children():
                    kill(orphan)
                time.sleep(0.001)
    except ChildProcessError:
        pass


def children() -> list[int]:
    """Return the ids of this process's children, including adopted orphans. Linux only."""
    try:
        # Unlike a search of /proc, this also finds the processes that `hidepid` hides.
        with open("/proc/thread-self/children", "rb") as file:
            return [*map(int, file.read().split())]
    except OSError:
        pids = []
    for name in filter(str.isdigit, os.listdir("/proc") if sys.platform == "linux" else []):
        try:
            with open(f"/proc/{name}/stat", "rb") as file:
                if int(file.read().rpartition(b")")[2].split()[1]) == os.getpid():
                    pids.append(int(name))
        except OSError:
            pass  # The process has exited.
    return pids


def kill(pid: int) -> None:
    """Send SIGKILL to a process, or to a group if `pid` is negative, unless it is already gone."""
    try:
        os.kill(pid, signal.SIGKILL)
    except (ProcessLookupError, PermissionError):  # macOS refuses a group of zombies
        pass


def lower(limit: int, value: int) -> None:
    """Set a resource limit to `value`, or to the current hard limit if that is lower."""
    hard = resource.getrlimit(limit)[1]
    value = value if hard == resource.RLIM_INFINITY else min(value, hard)
    try:
        resource.setrlimit(limit, (value, value))
    except (OSError, ValueError):
        pass  # probe.py detects which limits are enforced, so that the user is warned.


def read(stream: int, kept: bytearray, limit: int) -> bool:
    """Read one chunk into `kept`, discarding what exceeds `limit` bytes. Return False at EOF."""
    data = os.read(stream, 1 << 16)
    kept += data[: limit - len(kept)]
    return bool(data)


def write(name: str, data: bytes) -> None:
    """Write a file, creating its parent folders."""
    os.makedirs(os.path.dirname(name) or ".", exist_ok=True)
    with open(name, "wb") as file:
        file.write(data)


def prctl(option: int, first: int, second: int = 0) -> None:
    """Call prctl(2) on Linux, ignoring failure. Do nothing on other systems."""
    if sys.platform == "linux":
        libc.prctl(option, *map(ctypes.c_ulong, (first, second, 0, 0)))


if __name__ == "__main__":
    main()
