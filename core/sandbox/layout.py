"""The file system and the environment variables that a sandboxed command sees."""

import functools
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

# The folders that a command can write to in a tier with namespaces: its working folder, and those
# for temporary files and shared memory.
WRITABLE = ("/scratch", "/tmp", "/dev/shm")
DEVICES = ("/dev/null", "/dev/zero", "/dev/full", "/dev/random", "/dev/urandom")
PAGE_BYTES = os.sysconf("SC_PAGE_SIZE")

# Patterns of the system's paths that a command can read. /usr as a whole is not among them, since
# container images keep projects in /usr/src, and some clusters keep their users' files in /usr too.
_SYSTEM = (
    *(
        f"{root}{part}"
        for root in ("", "usr/", "usr/local/")
        for part in ("bin", "sbin", "lib", "lib32", "lib64", "libexec")
    ),
    *("usr/include", "usr/share", "usr/local/include", "usr/local/share"),
    *("usr/*-linux-gnu", "nix/store", "etc/alternatives", "etc/ld.so.cache", "etc/localtime"),
    # Libraries can do without these, but fail if they exist and cannot be read.
    *("etc/mime.types", "etc/ssl/openssl.cnf", "etc/pki/tls/openssl.cnf", "etc/crypto-policies"),
)
# Only these parts of an installation prefix can be read, because the prefix itself may be the home
# folder or the project. A JDK needs conf/security to compute a hash.
_PREFIX_PARTS = ("bin", "include", "lib", "lib64", "libexec", "pyvenv.cfg", "conf/security")
_PROJECT = Path(__file__).resolve().parents[2]


def options(
    drops_root: bool, disk_bytes: int, given_bytes: int, shown: tuple[Path, ...]
) -> list[str]:
    """Return the options that isolate a command, for bubblewrap or for namespaces.py.

    `given_bytes` is extra space in the scratch folder for the input files. The paths in `shown` are
    mounted read-only.
    """
    arguments = ["--unshare-pid", "--unshare-net", "--unshare-ipc", "--unshare-uts"]
    arguments += ["--as-pid-1", "--die-with-parent", "--cap-drop", "ALL"]
    if drops_root:
        for capability in ("CAP_CHOWN", "CAP_KILL", "CAP_SETGID", "CAP_SETUID"):
            arguments += ["--cap-add", capability]
    else:
        arguments += ["--unshare-user"]
    arguments += ["--proc", "/proc", "--remount-ro", "/proc", "--dir", "/dev"]
    for device in DEVICES:
        arguments += ["--dev-bind", device, device]
    arguments += ["--symlink", "/proc/self/fd", "/dev/fd"]
    for number, stream in enumerate(("stdin", "stdout", "stderr")):
        arguments += ["--symlink", f"/proc/self/fd/{number}", f"/dev/{stream}"]
    for folder in WRITABLE:
        size = disk_bytes + (given_bytes if folder == WRITABLE[0] else 0)
        arguments += ["--perms", "0777", "--size", str(size), "--tmpfs", folder]
    return [*arguments, *_read_only_mounts(view(shown)), "--remount-ro", "/", "--"]


def environment(writable: Sequence[str]) -> dict[str, str]:
    """Return all the environment variables of a command that can write to these three folders."""
    scratch, temporary, _ = writable
    return {
        "PATH": f"{direct(sys.executable).parent}:/usr/local/bin:/usr/bin:/bin",
        "HOME": scratch,
        "TMPDIR": temporary,
        "SANDBOX_FOLDERS": os.pathsep.join(writable),  # where a program can leave something behind
        "USER": "sandbox",
        "LANG": "C.UTF-8",
        "PYTHONHASHSEED": "0",  # A test result must not depend on the iteration order of a set.
        "PYTHONDONTWRITEBYTECODE": "1",
        # One thread per core would exhaust the sandbox's limits on a large host.
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
        **loader_environment(),
    }


def loader_environment() -> dict[str, str]:
    """Return the LD_LIBRARY_PATH, if any, that this Python needs to find its shared library.

    A Python from a cluster's module system may need one.
    """
    libraries = f"{sys.base_prefix}/lib"
    needed = libraries in os.environ.get("LD_LIBRARY_PATH", "").split(":")
    return {"LD_LIBRARY_PATH": libraries} if needed else {}


def view(shown: tuple[Path, ...]) -> dict[Path, bool]:
    """Return whether a command can read each of some paths. A folder precedes those inside it.

    The nearest of them above a file decides for that file, and any other file cannot be read. The
    system, this Python and `shown` are readable, except for private folders inside them.
    """
    # An installed package has no pyproject.toml. Of its folders, eval/ holds a benchmark.
    project = _PROJECT if (_PROJECT / "pyproject.toml").exists() else _PROJECT / "eval"
    benchmarks = Path(os.environ.get("BREEDER_BENCHMARKS") or project).expanduser()
    return _view(shown, (Path.home(), project, benchmarks))


@functools.cache
def _view(shown: tuple[Path, ...], private: tuple[Path, ...]) -> dict[Path, bool]:
    system = (path for pattern in _SYSTEM for path in Path("/").glob(pattern))
    readable = dict.fromkeys(filter(Path.exists, (*system, *_python_parts(), *shown)), True)
    folders = [folder.resolve() for folder in private if folder.is_dir()]
    hidden = {
        path / folder.relative_to(real): False
        for path, real in ((path, path.resolve()) for path in readable)
        for folder in folders
        if real in folder.parents
    }
    return dict(sorted((hidden | readable).items()))


def _read_only_mounts(paths: Mapping[Path, bool]) -> list[str]:
    """Return the options that mount a `view`."""

    def visible_above(path: Path) -> bool:
        return next((paths[folder] for folder in path.parents if folder in paths), False)

    arguments, covered = [], []
    for path, visible in paths.items():
        if visible and not visible_above(path):
            arguments += [*_parents(path), "--ro-bind", str(path), str(path)]
        elif visible_above(path) and not visible:
            arguments += ["--tmpfs", str(path)]
            covered += ["--remount-ro", str(path)]
    for link in _links_to_python():
        if not (visible_above(link) or link in paths):
            arguments += [*_parents(link), "--symlink", str(link.resolve()), str(link)]
    return arguments + covered


def parts_of(*prefixes: str) -> list[Path]:
    """Return the paths (bin, lib and so on) that programs installed under `prefixes` need."""
    spellings = {spelling for path in map(direct, prefixes) for spelling in (path, path.resolve())}
    parts = (prefix / part for prefix in spellings for part in _PREFIX_PARTS)
    return sorted(part for part in parts if part.exists())


def direct(path: str | Path) -> Path:
    """Return `path` without `..`, which may lead through a folder that the sandbox hides.

    The part up to the last `..` is resolved. Symlinks after it are kept.
    """
    parts = Path(path).parts
    end = max((index + 1 for index, part in enumerate(parts) if part == ".."), default=0)
    return Path(*parts[:end]).resolve().joinpath(*parts[end:]) if end else Path(path)


def _python_parts() -> list[Path]:
    return parts_of(sys.prefix, sys.exec_prefix, sys.base_prefix, sys.base_exec_prefix)


def _links_to_python() -> Iterator[Path]:
    """Yield the chain of symlinks to the interpreter, which may pass through other folders."""
    path = direct(sys.executable)
    while path.is_symlink():
        yield path
        path = Path(os.path.normpath(path.parent.resolve() / path.readlink()))


def _parents(path: Path) -> list[str]:
    """Return the option that creates `path`'s parent folder.

    The parents that bubblewrap creates implicitly can be entered only by their owner.
    """
    return ["--dir", str(path.parent)] if path.parent != path.parent.parent else []
