"""The ids under which earlier releases cached the responses about a user's rows.

0.1.0 hashed a row's number into its id, and 0.2.0 went on doing so in a store with `presets` 1. The
cache holds only a hash of each request, so it cannot be given new ids. The rows get their old ones.
"""

import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar, cast

from core.data.importing import Import
from core.data.reading.layouts import read_samples, samples_in
from core.data.reading.rows import read_rows
from core.errors import UserError
from core.schema.record import Sample
from core.store.origins import Origin
from core.store.steps import SEEDS, Output, Source
from core.system.files import write_jsonl
from core.system.hashing import digest, file_digest

T = TypeVar("T")
_COPIES = "inputs"  # the store's folder for them
NUMBERED = "numbered_ids"  # a note under `run.migration` in config.yaml


def has_numbered_ids(store: Path) -> bool:
    """Return whether an earlier release that worked in `store` hashed row numbers into ids."""
    with suppress(FileNotFoundError):
        return bool(json.loads((store / "presets.json").read_bytes())["presets"] == 1)
    return True


def needs_other_ids(notes: Mapping[str, bool]) -> bool:
    """Return whether a run with these notes gave a user's rows other ids than they get today."""
    return notes.get(NUMBERED, False)


def numbered_copy(data: Source, store: Path) -> Source:
    """Write a user's file into `store` with its numbered ids, and return the copy's path.

    `data` may be the file as the `read.*` settings rewrite it. Anything else is returned as it is.
    """
    step = data.step if isinstance(data, Output) and isinstance(data.step, Import) else None
    name = step.data if step else data
    if not (isinstance(name, str) and (path := Path(name).expanduser()).is_file()):
        return data
    if path.parent.name == _COPIES and path.parent.parent.resolve() == store.resolve():
        return data
    copy = store / _COPIES / f"{digest(file_digest(path), step and vars(step.reading))[:20]}.jsonl"
    if not copy.exists():
        rows = enumerate(step.rows() if step else read_rows(name))
        write_jsonl(copy, (one.row() for number, row in rows for one in samples_in(row, number)))
    return str(copy)


def with_numbered_data(settings: T, store: Path) -> T:
    """Return a command or an arm that cleans numbered copies of the files that it was given."""
    own: Any = settings

    def numbered(holder: Any) -> Any:
        return replace(holder, data=numbered_copy(holder.data, store)) if holder.data else holder

    if hasattr(own, "arms"):
        own = replace(own, arms=tuple(with_numbered_data(arm, store) for arm in own.arms))
    elif hasattr(own, "first_phase"):
        own = replace(
            numbered(own),
            first_phase=numbered(own.first_phase),
            mix={name: numbered(part) for name, part in own.mix.items()},
            datasets={name: numbered_copy(data, store) for name, data in own.datasets.items()},
        )
    elif hasattr(own, "clean"):
        own = numbered(own)
    return cast(T, own)


def seeds_of_unfinished(
    store: Path, keys: Iterable[str], source: str | None, seed_type: str
) -> str | None:
    """Return the seeds that one of the unfinished syntheses among `keys` took from `source`.

    Earlier releases saved a step's settings only at its end, so the seeds are recognized by their
    text. If `source` cannot be read, they are those of the only synthesis that can be meant.
    """
    candidates = {
        str(path): texts
        for key in keys
        if (path := store / "steps" / f"{key}.partial" / SEEDS).exists()
        and not ((origin := Origin.read(store, key)) and origin.settings)
        and (texts := _texts(read_samples(path), seed_type))
    }
    with suppress(UserError):
        if candidates and source:
            given = _texts(read_samples(source), seed_type)
            shared = {path: len(own & given) / len(own | given) for path, own in candidates.items()}
            best = max(shared, key=shared.__getitem__)
            return best if shared[best] > 0.5 else None
    versions = {file_digest(Path(path)) for path in candidates}
    return next(iter(candidates)) if len(versions) == 1 else None


def _texts(samples: Iterable[Sample], seed_type: str) -> set[str]:
    texts = (one.instruction if seed_type == "instructions" else one.snippet for one in samples)
    return {digest(text.split()) for text in texts if text.strip()}
