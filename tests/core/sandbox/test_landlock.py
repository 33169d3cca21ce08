"""The tier that needs no privilege, against files, processes and servers that the test sets up."""

import ctypes
import json
import socket
import subprocess
import sys
import tempfile
import uuid
from contextlib import ExitStack
from pathlib import Path

import pytest

from core.sandbox import Limits, landlock, seccomp
from core.sandbox.launch import Tier, launch
from tests.support.locked_down import require_landlock

# The command keeps the test's user id, so that only the tier stands in its way.
LANDLOCK, UNCONFINED = Tier("landlock", drops_root=False), Tier("rlimits", drops_root=False)
TRYING = """
import ctypes, fcntl, json, os, resource, signal, socket, subprocess, sys
libc = ctypes.CDLL(None, use_errno=True)
def c(result):
    if result == -1:
        raise OSError(ctypes.get_errno(), "failed")
    return result
def unix(kind=socket.SOCK_STREAM):
    return socket.socket(socket.AF_UNIX, kind)
worked = []
for attempt in json.load(sys.stdin):
    try:
        exec(attempt)
        worked.append(attempt)
    except OSError:
        pass
print(json.dumps(worked))
"""


@pytest.fixture(params=["first", "newest"])
def version(request, monkeypatch):
    """A kernel applies only the parts of Landlock that it is asked for, so it can act as an old."""
    newest = require_landlock()
    monkeypatch.setattr(landlock, "abi", lambda: 1 if request.param == "first" else newest)


def that_work(tier, attempts, shown=()):
    stdin = json.dumps(attempts).encode()
    outcome = launch(tier, [sys.executable, "-c", TRYING], {}, stdin, Limits(seconds=60), shown)
    assert outcome.returncode == 0, outcome.stderr.decode()
    return json.loads(outcome.stdout)


def assert_only_the_tier_stops(attempts, shown=()):
    assert that_work(LANDLOCK, attempts, shown) == []
    assert that_work(UNCONFINED, attempts, shown) == attempts


def test_a_file_outside_can_be_neither_read_nor_changed(version, tmp_path):
    (shown := tmp_path / "shown").mkdir()
    name = f"/dev/shm/{uuid.uuid4().hex}"
    files = [tmp_path / "private", shown / "readable", Path(name)]
    attempts = [
        f"open({str(files[0])!r}).read()",
        f"open({name!r}).read()",
        f"os.open({name!r}, os.O_RDWR | os.O_NOFOLLOW)",
        f"os.open('/dev/shm/../..{files[0]}', os.O_RDWR | os.O_NOFOLLOW)",
        f"os.listdir({str(tmp_path)!r})",
        f"os.open({str(tmp_path / 'new')!r}, os.O_RDWR | os.O_CREAT | os.O_EXCL)",
        f"c(libc.inotify_add_watch(libc.inotify_init(), {bytes(tmp_path)!r}, 0x100))",
        "os.chmod('..', 0o755)",
        f"os.fchmod(os.open({str(files[1])!r}, os.O_RDONLY), 0o604)",
        f"os.utime(os.open({str(files[1])!r}, os.O_RDONLY))",
        f"fcntl.fcntl(open({str(files[1])!r}), fcntl.F_SETLEASE, fcntl.F_RDLCK)",
    ]
    with ExitStack() as stack:
        for number, file in enumerate(files):
            file.write_text("mine")
            stack.callback(file.unlink, missing_ok=True)
            attempts += [
                attempt.replace("FILE", repr(str(file))).replace("LINK", f"'link{number}'")
                for attempt in (
                    "open(FILE, 'a')",
                    "os.truncate(FILE, 0)",
                    "os.open(FILE, os.O_RDONLY | os.O_TRUNC)",
                    "os.open(FILE, os.O_WRONLY | os.O_RDWR | os.O_TRUNC)",
                    "os.chmod(FILE, 0o666)",
                    "os.symlink(FILE, LINK); os.chmod(LINK, 0o606)",
                    "os.chown(FILE, -1, os.getgid())",
                    "os.utime(FILE, (0, 0))",
                    "os.setxattr(FILE, 'user.mark', b'')",
                    "os.link(FILE, FILE + '2'); os.unlink(FILE + '2')",
                    "os.rename(FILE, FILE + '2'); os.rename(FILE + '2', FILE)",
                    "os.unlink(FILE)",
                )
            ]
        before = [(file.read_text(), file.stat().st_ctime_ns) for file in files]
        assert that_work(LANDLOCK, attempts, [shown]) == []
        assert [(file.read_text(), file.stat().st_ctime_ns) for file in files] == before
        # Not every file system has extended attributes.
        assert all("xattr" in one for one in {*attempts} - {*that_work(UNCONFINED, attempts)})


def test_no_socket_outside_can_be_reached(version):
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())

        def listening(family, kind, address):
            listener = stack.enter_context(socket.socket(family, kind))
            listener.bind(address)
            if kind == socket.SOCK_STREAM:
                listener.listen()
            return repr(listener.getsockname())

        tcp = listening(socket.AF_INET, socket.SOCK_STREAM, ("127.0.0.1", 0))
        udp = listening(socket.AF_INET, socket.SOCK_DGRAM, ("127.0.0.1", 0))
        stream = listening(socket.AF_UNIX, socket.SOCK_STREAM, f"{folder}/stream")
        datagram = listening(socket.AF_UNIX, socket.SOCK_DGRAM, f"{folder}/datagram")
        abstract = listening(socket.AF_UNIX, socket.SOCK_STREAM, f"\0{folder}")
        assert_only_the_tier_stops(
            [
                f"socket.create_connection({tcp})",
                f"socket.socket(type=socket.SOCK_DGRAM).sendto(b'x', {udp})",
                f"unix().connect({stream})",
                f"os.symlink({stream}, 'link'); unix().connect('link')",
                f"unix().connect({abstract})",
                f"unix().bind({abstract} + b'2')",
                f"unix(socket.SOCK_DGRAM).sendto(b'x', {datagram})",
                f"socket.socketpair(type=socket.SOCK_DGRAM)[0].sendto(b'x', {datagram})",
            ]
        )


def test_another_process_of_the_user_can_be_neither_seen_nor_disturbed(version):
    libc = ctypes.CDLL(None)
    segment = libc.shmget(0, ctypes.c_size_t(4096), 0o600)
    # Without this, root's capabilities alone would keep the program away from it.
    drop = (ctypes.c_uint32 * 2)(0x2008_0522), (ctypes.c_uint32 * 6)()

    def unprivileged():
        libc.prctl(38, *map(ctypes.c_ulong, (1, 0, 0, 0)))
        libc.capset(*drop)

    pipe = subprocess.PIPE
    with subprocess.Popen(["cat"], stdin=pipe, preexec_fn=unprivileged, process_group=0) as other:
        pid = other.pid
        attempts = [
            *(f"open('/proc/{pid}/{name}').read()" for name in ("cmdline", "environ", "status")),
            f"open('/proc/{pid}/fd/0', 'w')",
            f"os.kill({pid}, signal.SIGCONT)",
            f"os.killpg({pid}, signal.SIGCONT)",
            f"c(libc.tgkill({pid}, {pid}, signal.SIGCONT))",
            f"c(libc.sigqueue({pid}, signal.SIGCONT, None))",
            f"signal.pidfd_send_signal(os.pidfd_open({pid}), signal.SIGCONT)",
            f"fcntl.fcntl(os.pipe()[0], fcntl.F_SETOWN, {pid})",
            f"fcntl.ioctl(unix(), 0x8901, {pid.to_bytes(4, sys.byteorder)!r})",  # FIOSETOWN
            f"resource.prlimit({pid}, resource.RLIMIT_CORE, (0, 0))",
            f"os.setpriority(os.PRIO_PROCESS, {pid}, 19)",
            f"os.sched_setaffinity({pid}, os.sched_getaffinity(0))",
            "os.kill(os.getppid(), 0)",  # the supervisor
            f"c(libc.shmctl({segment}, 2, ctypes.create_string_buffer(512)))",  # IPC_STAT
        ]
        # A host may forbid these by itself.
        hosts_choice = [
            f"open('/proc/{pid}/mem', 'rb')",
            f"c(libc.ptrace(0x4206, {pid}, None, None))",  # PTRACE_SEIZE
            "c(libc.syscall(425, 1, ctypes.create_string_buffer(120)))",  # io_uring_setup
        ]
        try:
            assert_only_the_tier_stops(attempts + that_work(UNCONFINED, hosts_choice))
        finally:
            libc.shmctl(segment, 0, None)  # IPC_RMID


def test_a_program_can_still_do_all_that_with_its_own_files_and_processes(version):
    sleeper = "p = subprocess.Popen(['sleep', '60'], %s)"
    attempts = [
        "open('a', 'w').write('four'); os.chmod('a', 0o751); assert os.stat('a')[0] == 0o100751",
        "os.fchmod(os.open('a', os.O_RDONLY), 0o640); assert os.stat('a')[0] == 0o100640",
        "os.utime('a', (1, 2)); assert os.stat('a').st_mtime == 2",
        "os.truncate('a', 2); assert open('a').read() == 'fo'",
        "os.mkdir('d'); os.rename('a', 'd/b'); os.link('d/b', 'c'); os.unlink('d/b')",
        "import shutil; shutil.copy2('c', os.environ['TMPDIR']); shutil.copytree('d', 'e')",
        "s = unix(); s.bind('s'); s.listen(); t = unix(); t.connect('s'); t.send(b'x')\n"
        "assert s.accept()[0].recv(1) == b'x' and os.get_blocking(t.fileno())",
        "a, b = socket.socketpair(); socket.send_fds(a, [b'x'], [0]); socket.recv_fds(b, 1, 1)",
        f"{sleeper % ''}; p.kill(); assert p.wait() == -9",
        f"{sleeper % 'start_new_session=True'}; os.killpg(p.pid, 15); assert p.wait() == -15",
        f"{sleeper % ''}; resource.prlimit(p.pid, resource.RLIMIT_CPU, (9, 9))",
        "import asyncio; asyncio.run(asyncio.sleep(0))",
        "import mimetypes; assert mimetypes.guess_type('a.html')[0] == 'text/html'",
        "open('/dev/null', 'w').write(open('/dev/stdin').read())",
    ]
    assert that_work(LANDLOCK, attempts) == attempts


@pytest.mark.parametrize("machine", seccomp.ARCHITECTURES)
def test_the_numbers_of_the_system_calls_are_those_of_libseccomp(machine):
    try:
        library = ctypes.CDLL("libseccomp.so.2")
    except OSError:
        pytest.skip("libseccomp is not installed")
    architecture = ctypes.c_uint32(library.seccomp_arch_resolve_name(machine.encode()))
    assert architecture.value == seccomp.ARCHITECTURES[machine]
    library.seccomp_syscall_resolve_num_arch.restype = ctypes.c_char_p
    names = {
        (library.seccomp_syscall_resolve_num_arch(architecture, number) or b"").decode(): number
        for number in range(460)
    }
    ruled = {name for rule in seccomp._rules(abi=1) for name in rule.calls.split()}
    assert ruled == set(seccomp.NUMBERS)
    assert seccomp.numbers(machine) == {name: names[name] for name in ruled if name in names}


def test_folders_that_a_program_locks_or_nests_deeply_are_removed(tmp_path, monkeypatch):
    require_landlock()
    (outside := tmp_path / "outside").write_text("")
    (temporary := tmp_path / "temporary").mkdir()
    outside.chmod(0o644)
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    attempts = [
        f"os.mkdir('locked'); os.symlink({str(outside)!r}, 'locked/link'); os.chmod('locked', 0)",
        "for _ in range(1100): os.mkdir('d'); os.chdir('d')",
    ]
    assert that_work(LANDLOCK, attempts) == attempts
    assert ([*temporary.iterdir()], outside.stat().st_mode & 0o777) == ([], 0o644)
