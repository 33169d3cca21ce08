"""Looking up a store's finished synthesis steps by their settings, whatever their sizes."""

import json
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from core.migration.steps import kept_under_another_key
from core.store.store import MANIFEST, Store
from synth.steps.synthesis import Synthesize

History = tuple[int | None, ...]  # a value of `grow_from`


class StoredRun(NamedTuple):
    """A finished synthesis step, as its manifest describes it."""

    key: str
    method: str  # the method's name
    history: History  # its `grow_from`, followed by its target
    kept: int


class StoredRuns:
    """The finished synthesis steps of `store`, the largest first."""

    def __init__(self, store: Store) -> None:
        self._store, self.runs = store, sorted(_stored_runs(store), key=lambda run: -run.kept)

    def kept(self, step: Synthesize) -> int:
        """Return the size of `step` if it has been paid for, and otherwise 0."""
        if folder := self._store.stored_at(step):
            return int(json.loads((folder / MANIFEST).read_bytes())["summary"]["kept"])
        return kept_under_another_key(self._store.root, step)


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
            )
