"""Launching a command in a given sandbox tier, through supervisor.py, and reading the outcome."""

import contextlib
import marshal
import os
import platform
import re
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path, PurePosixPath

from core.sandbox import landlock, layout, seatbelt

_PYTHON = (str(layout.direct(sys.executable)), "-I", "-S", "-c")
# The scripts are passed as source text, because the project's folder is hidden in the sandbox.
_SUPERVISOR = (*_PYTHON, Path(__file__).with_name("supervisor.py").read_text())
# The command that sets up the namespaces, for each tier that has them.
_ISOLATORS = {
    "bubblewrap": ("bwrap",),
    "namespaces": (*_PYTHON, Path(__file__).with_name("namespaces.py").read_text()),
}
_FIRST_SPARE_UID = 0x7000_0000  # above the id ranges assigned to users and containers
_GRACE_SECONDS = 60  # extra time for the supervisor to start and clean up on a busy host


class SandboxError(RuntimeError):
    """The sandbox itself failed, so nothing is known about the program's behaviour."""


@dataclass(frozen=True)
class Limits:
    """The resource limits for one sandboxed command."""

    seconds: float = 10.0  # wall-clock time
    memory_bytes: int = 4 << 30  # address space of each process
    processes: int = 64  # threads count too
    output_bytes: int = 1 << 20  # stdout and stderr are each truncated to this length
    disk_bytes: int = 64 << 20  # per file, and per writable folder

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            if not 0 < value < float("inf"):
                raise ValueError(f"The limit on {name} must be positive and finite, not {value}.")


@dataclass(frozen=True)
class Outcome:
    """The result of a sandboxed command."""

    returncode: int  # -N if the command was killed by signal N
    stdout: bytes
    stderr: bytes
    timed_out: bool


@dataclass(frozen=True)
class Tier:
    """A way to sandbox a command. Its name is one of `probe.TIERS`."""

    name: str
    drops_root: bool  # whether the command runs as an unused user id, which only root can arrange

    @property
    def confines(self) -> bool:
        """Whether the command is kept from the user's files and processes, and the network."""
        return self.name != "rlimits"

    @property
    def has_namespaces(self) -> bool:
        """Whether the command gets its own view of the file system, network and processes."""
        return self.name in _ISOLATORS

    @property
    def counts_processes_apart(self) -> bool:
        """Whether the process limit leaves out the user's processes outside the sandbox.

        RLIMIT_NPROC counts per user and, since Linux 5.14, also per user namespace.
        """
        kernel = [int(part) for part in re.findall(r"\d+", platform.release())[:2]]
        return self.drops_root or (self.has_namespaces and kernel >= [5, 14])


def launch(
    tier: Tier,
    command: Sequence[str],
    files: Mapping[str, bytes],
    stdin: bytes,
    limits: Limits,
    shown: Sequence[Path] = (),
    descriptors: Sequence[int] = (),
) -> Outcome:
    """Run `command` in `tier` and wait for its outcome.

    The command inherits the file descriptors in `descriptors`. The other arguments are those of
    `core.sandbox.run`.
    """
    if not command or isinstance(command, str):
        raise ValueError(f"A command is a list of words, not {command!r}.")
    for path in map(PurePosixPath, files):
        if path.is_absolute() or ".." in path.parts or not path.parts:
            raise ValueError(f"'{path}' is not the name of a file in the scratch folder.")
    if Path(command[0]).is_absolute():
        command = [str(layout.direct(command[0])), *command[1:]]

    shown = tuple(shown)
    given_bytes = sum(len(data) + layout.PAGE_BYTES for data in (stdin, *files.values()))
    with _writable_folders(tier) as writable:
        isolator: Sequence[str] = ()
        broker = None
        if tier.has_namespaces:
            options = layout.options(tier.drops_root, limits.disk_bytes, given_bytes, shown)
            isolator = (*_ISOLATORS[tier.name], *options)
        elif tier.name == "landlock":
            try:
                broker = landlock.confinement(writable, shown)
            except OSError as error:
                raise SandboxError(f"The sandbox did not start: {error}") from error
        elif tier.name == "seatbelt":
            command = [*seatbelt.prefix(writable, shown), *command]
        request = {
            **asdict(limits),
            "processes": _process_limit(tier, limits.processes),
            "command": [str(word) for word in command],
            "files": dict(files),
            "stdin": stdin,
            "writable": writable,
            # A tier with namespaces limits the size of each folder by itself.
            "total_bytes": None
            if tier.has_namespaces
            else len(writable) * limits.disk_bytes + given_bytes,
            "broker": broker,
            # Live threads have distinct ids, so concurrent runs never share a user id or its
            # process count.
            "uid": _FIRST_SPARE_UID + threading.get_native_id() if tier.drops_root else None,
            "reads_everywhere": not tier.has_namespaces,
            "environment": layout.environment(writable),
        }
        report = _supervise(
            (*isolator, *_SUPERVISOR), marshal.dumps(request), limits.seconds, descriptors
        )
    return Outcome(*marshal.loads(report))


@contextlib.contextmanager
def _writable_folders(tier: Tier) -> Iterator[Sequence[str]]:
    """Yield the command's `layout.WRITABLE`, which without namespaces are temporary folders."""
    if tier.has_namespaces:
        yield layout.WRITABLE
        return
    root = Path(tempfile.mkdtemp(prefix="sandbox-")).resolve()
    try:
        folders = [root / Path(folder).name for folder in layout.WRITABLE]
        for folder in folders:
            folder.mkdir(0o700)
        yield [str(folder) for folder in folders]
    finally:
        try:
            shutil.rmtree(root)
        except (
            OSError,
            RecursionError,
        ):  # A program has locked its folders, or nested them deeply.
            for command in (["chmod", "-R", "u+rwx"], ["rm", "-rf"]):
                subprocess.run([*command, root], capture_output=True)


def _supervise(
    command: Sequence[str], request: bytes, seconds: float, descriptors: Sequence[int]
) -> bytes:
    """Start the supervisor, send it `request`, and return its marshalled report."""
    pipe = subprocess.PIPE
    environment = {"PATH": os.environ.get("PATH", os.defpath), **layout.loader_environment()}
    try:
        # Leaving the block closes the pipes, which tells the supervisor to kill the command.
        with subprocess.Popen(
            command,
            stdin=pipe,
            stdout=pipe,
            stderr=pipe,
            env=environment,
            start_new_session=True,
            pass_fds=descriptors,
        ) as process:
            try:
                report, errors = process.communicate(request, seconds + _GRACE_SECONDS)
            except subprocess.TimeoutExpired:
                process.kill()
                raise SandboxError("The sandbox stopped answering.") from None
    except OSError as error:
        raise SandboxError(f"The sandbox did not start: {error}") from error
    if process.returncode or not report:
        reason = errors.decode(errors="replace").strip().rpartition("\n")[2]
        raise SandboxError(f"The sandbox failed: {reason or f'status {process.returncode}'}")
    return report


def _process_limit(tier: Tier, wanted: int) -> int | None:
    """Return the RLIMIT_NPROC that allows the command `wanted` processes, or None for no limit.

    The kernel may also count the sandbox's own processes and the user's other threads, so those are
    added.
    """
    if tier.counts_processes_apart:
        return wanted + (0 if tier.drops_root else 1 if tier.name == "bubblewrap" else 2)
    return wanted + sum(_own_thread_counts()) + 3 if sys.platform == "linux" else None


def _own_thread_counts() -> Iterator[int]:
    """Yield the number of threads in each process of the current user."""
    for process in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):  # the process has ended
            status = (process / "task").stat()
            if status.st_uid == os.getuid():
                yield status.st_nlink - 2  # one link per thread, plus "." and ".."
