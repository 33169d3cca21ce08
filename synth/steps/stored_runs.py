"""Looking up a store's finished synthesis steps by their settings, whatever their sizes."""

import json
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from core.errors import UserError
from core.migration.names import with_current_names
from core.schema.settings import cache_identity
from core.store.store import MANIFEST, Store
from core.system.downloads import without_downloads
from core.system.secrets import redact
from synth.steps.synthesis import Synthesize

History = tuple[int | None, ...]  # a value of `grow_from`


class StoredRun(NamedTuple):
    """A finished synthesis step, as its manifest describes it."""

    key: str
    method: str  # the method's name
    history: History  # its `grow_from`, followed by its target
    kept: int
    identity: Any


class StoredRuns:
    """The finished synthesis steps of `store`, the largest first."""

    def __init__(self, store: Store) -> None:
        self._store, self.runs = store, sorted(_stored_runs(store), key=lambda run: -run.kept)

    def kept(self, step: Synthesize) -> int:
        """Return the size of `step` if it has been paid for, and otherwise 0."""
        if folder := self._store.stored_at(step):
            return int(json.loads((folder / MANIFEST).read_bytes())["summary"]["kept"])
        # A step whose code has changed since runs again from the response cache.
        history = (*(step.method.grow_from or ()), step.method.target)
        same = [run for run in self.runs if run.history == history]
        return max((run.kept for run in self.like(step, same)), default=0)

    def like(self, step: Synthesize, runs: list[StoredRun]) -> list[StoredRun]:
        """Return the runs with the settings of `step`, apart from sizes, code and unmade seeds."""
        if runs:
            with suppress(FileNotFoundError, UserError), without_downloads():
                own = _comparable(json.loads(json.dumps(redact(cache_identity(step, so_far=True)))))
                return [run for run in runs if own == {k: run.identity.get(k) for k in own}]
        return []


def _stored_runs(store: Store) -> Iterator[StoredRun]:
    for path in sorted(store.root.glob(f"steps/{Synthesize.name}-*/{MANIFEST}")):
        with suppress(OSError, LookupError, TypeError, ValueError, AttributeError):
            manifest = json.loads(path.read_bytes())
            method = manifest["identity"]["method"]
            yield StoredRun(
                path.parent.name,
                manifest["summary"]["method"],
                (*(method.get("grow_from") or ()), method["target"]),
                int(manifest["summary"]["kept"]),
                _comparable(with_current_names(manifest["identity"])),
            )


def _comparable(identity: Any) -> Any:
    """Remove from a step's identity its sizes, its precisions and its code."""
    if isinstance(identity, list):
        return [*map(_comparable, identity)]
    if not isinstance(identity, dict):
        return identity
    ignored = ("target", "grow_from", "smaller", "dtype", "_fingerprint_")
    return {key: _comparable(value) for key, value in identity.items() if key not in ignored}
