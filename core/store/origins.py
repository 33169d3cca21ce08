"""What a step was made from: the steps that it read, and the teachers that it could ask.

This is saved in `STORE/usage/steps/KEY.json` when the step starts, so it is known for an unfinished
step too. It outlives a pruned step, whose cached responses can be found again only as long as its
inputs have the same bytes.
"""

import json
import re
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

from core.schema.settings import TARGET
from core.store.usage import USAGE, USAGE_FORMAT, read_usage
from core.system.files import write_json
from core.system.hashing import digest

# The name of a folder in `steps/`: a step's key, and an ending if it is not a finished step.
STEP_FOLDER = re.compile(r"\b(\w+-[0-9a-f]{20})(\.partial|\.(?:altered|edited)-\d+)?\b")
_ORIGINS = f"{USAGE}/steps"
_FIELDS: dict[str, type] = {"label": str, "inputs": list, "teachers": dict, "tracked": bool}


@dataclass(frozen=True)
class Origin:
    """The inputs and the teachers of one step."""

    label: str
    inputs: list[str]  # the names of other steps' folders
    teachers: dict[str, dict[str, Any]]  # `title` and `local`, by the name of the response cache
    # True if a run with a record began the step. Otherwise it may have users that left no trace.
    tracked: bool = False
    settings: dict[str, Any] | None = None  # as in the manifest, which an unfinished step lacks

    @classmethod
    def of(cls, settings: Any, identity: Any, *, tracked: bool = False) -> Self:
        """Work out the origin from a step's `settings` and `identity`, as its manifest has them."""
        inputs = sorted(steps_named_in(json.dumps(settings, default=str)))
        label = str(settings.get("label", ""))
        return cls(label, inputs, dict(_teachers(settings, identity)), tracked, settings)

    @classmethod
    def read(cls, store: Path, key: str) -> Self | None:
        saved = read_usage(origin_file(store, key), _FIELDS)
        known = (*_FIELDS, "settings")
        return cls(**{name: saved[name] for name in known if name in saved}) if saved else None

    def save(self, store: Path, key: str) -> None:
        write_json(origin_file(store, key), {"format": USAGE_FORMAT, **asdict(self)})


def origin_file(store: Path, key: str) -> Path:
    return store / _ORIGINS / f"{key}.json"


def keys_with_origins(store: Path) -> set[str]:
    """Return the keys of all steps whose origin is saved, including pruned ones."""
    return {path.stem for path in store.glob(f"{_ORIGINS}/*.json")}


def steps_named_in(text: str) -> set[str]:
    """Return every name of a step's folder in `text`, whether alone or within a path."""
    return {found[0] for found in STEP_FOLDER.finditer(text)}


def _teachers(settings: Any, identity: Any) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield each teacher's cache name and description. No class is imported to find them."""
    if isinstance(settings, list) and isinstance(identity, list):
        for pair in zip(settings, identity, strict=False):
            yield from _teachers(*pair)
    elif isinstance(settings, dict) and isinstance(identity, dict):
        if settings.keys() >= {"concurrency", "budget_tokens"}:
            # This is `RequestTarget.cache_name`: what is done with reasoning is not part of it.
            name = digest({key: item for key, item in identity.items() if key != "reasoning"})[:20]
            adapters = settings.get("adapters", ())
            models = [str(settings.get("model", identity.get(TARGET))), *adapters[:1]]
            title = " + ".join(model.rpartition("/steps/")[2] for model in models)
            title += f" ({settings['revision']})" if settings.get("revision") else ""
            yield name, {"title": title, "local": "adapters" in settings}
        for key in settings.keys() & identity.keys():
            yield from _teachers(settings[key], identity[key])
