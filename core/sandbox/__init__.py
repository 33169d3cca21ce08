"""Runs model-written code where it can do little harm. docs/sandbox.md says how little."""

from collections.abc import Mapping, Sequence

from core.console import warn
from core.sandbox.launch import Limits, Outcome, SandboxError, launch
from core.sandbox.probe import best_sandbox

__all__ = [
    "Limits",
    "Outcome",
    "SandboxError",
    "describe",
    "missing_protections",
    "run",
    "warn_of_gaps",
]


def run(
    command: Sequence[str],
    *,
    files: Mapping[str, bytes] = {},
    stdin: bytes = b"",
    limits: Limits = Limits(),
) -> Outcome:
    """Runs `command` in a fresh folder that holds `files`. Any thread may call this.

    Raises SandboxError if the sandbox fails or the command cannot be started.
    """
    return launch(best_sandbox().tier, command, files, stdin, limits)


def missing_protections() -> tuple[str, ...]:
    """What the sandbox cannot do on this host, one plain clause each."""
    return best_sandbox().missing


def warn_of_gaps() -> None:
    if missing := missing_protections():
        warn(f"the sandbox is incomplete on this machine: {'; '.join(missing)}")


def describe() -> str:
    """The tier in use: "bubblewrap", "namespaces" or "rlimits"."""
    return best_sandbox().tier.name
