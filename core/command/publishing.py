"""`Publishing`, the base class of the commands that can push what they make to the hub."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from core.command.base import Command
from core.command.results import CommandResult
from core.models.pushing import Push
from core.store.store import OnMetrics, Store


@dataclass(frozen=True, kw_only=True)
class Publishing(Command):
    """A command with the `push.*` settings. Without `push.to`, it never writes to the hub."""

    repository_type: ClassVar[str]  # "dataset" or "model"
    # Globs of the files that an earlier push may have left, and that would be taken for this one's.
    replaces: ClassVar[tuple[str, ...]]

    push: Push = Push()

    def checked_store(self, on_metrics: OnMetrics | None = None) -> Store:
        store = super().checked_store(on_metrics)
        # This comes last, so that a command that is refused for another reason creates nothing.
        if self.push.to:
            is_dry = bool(self.launcher and self.launcher.dry_run)
            self.push.prepare(self.repository_type, create=not is_dry)
        return store

    def pushed(self, outcome: CommandResult, files: Sequence[Path]) -> CommandResult:
        """Upload `files` if `push.to` is set, and return `outcome` with where they went."""
        if not self.push.to:
            return outcome
        upload = self.push.upload(self.repository_type, files, self.replaces)
        visibility = "private" if upload["private"] else "public"
        return outcome._replace(
            results=outcome.results | {"pushed": upload},
            headline=f"{outcome.headline}\nPushed to {upload['url']}, which is {visibility}.",
        )
