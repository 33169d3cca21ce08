"""Running model-written code in a sandbox, away from the user's files, processes and network.

The strongest tier that holds on the host is used: bubblewrap, Linux namespaces set up directly,
Landlock, or macOS's Seatbelt. If none holds, every function here raises UserError, unless the user
has asked for resource limits alone. docs/sandbox.md says what each tier protects against.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path

from core.sandbox.launch import Limits, Outcome, SandboxError, launch
from core.sandbox.layout import parts_of
from core.sandbox.probe import best_sandbox
from core.sandbox.session import Session
from core.system.console import warn

__all__ = [
    "Limits",
    "Outcome",
    "SandboxError",
    "Session",
    "check",
    "describe",
    "missing_protections",
    "parts_of",
    "run",
    "warn_of_gaps",
]


def run(
    command: Sequence[str],
    *,
    files: Mapping[str, bytes] = {},
    stdin: bytes = b"",
    limits: Limits = Limits(),
    shown: Sequence[Path] = (),
) -> Outcome:
    """Run `command` in the sandbox, in a fresh folder that holds `files`. This is thread-safe.

    The command can read the paths in `shown`, as well as the system's programs and this Python
    installation. Raises SandboxError if the sandbox fails or the command cannot be started.
    """
    return launch(best_sandbox().tier, command, files, stdin, limits, shown)


def check() -> None:
    """Raise UserError if no tier holds on this host. Call it before any work that leads to code."""
    best_sandbox()


def missing_protections() -> tuple[str, ...]:
    """Return the sandbox's gaps on this host as clauses, such as "code can reach the network"."""
    return best_sandbox().missing


def warn_of_gaps() -> None:
    """Print a warning if the sandbox lacks any protection on this host."""
    if missing := missing_protections():
        warn(f"the sandbox is incomplete on this machine: {'; '.join(missing)}")


def describe() -> str:
    """Return the name of the tier in use, such as "bubblewrap" or "landlock"."""
    return best_sandbox().tier.name
