"""What a command finds, and the parts of results.json that every command writes."""

import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

from core import __version__
from core.data.importing import BROKEN, READING_STEPS
from core.store.outputs import RESULTS, RESULTS_FORMAT
from core.store.store import Store
from core.system.files import check_format

_LIBRARIES = ("torch", "transformers", "trl", "peft", "vllm", "evalplus")


class CommandResult(NamedTuple):
    """What `Command.execute` returns."""

    results: dict[str, Any]  # merged into results.json
    headline: str  # printed at the end of the run
    tables: Mapping[str, list[dict[str, Any]]] = {}  # rows to log as W&B tables, by table name
    conclusion: str = ""  # printed last of all. It must say so if the teacher was simulated.


def work_done(store: Store) -> dict[str, Any]:
    """Return the entries of results.json about the steps that `store` has run or reused."""
    reading = (result for result in store.results if result.name in READING_STEPS)
    return {
        "skipped_rows": sum(result.summary["dropped"].get(BROKEN, 0) for result in reading),
        "steps": [result.row() for result in store.results],
        "versions": dict(versions()),
    }


def protect_later_results(folder: Path) -> None:
    """Refuse to overwrite a results.json whose format is from a newer release."""
    # A missing or unreadable file is not the result of a newer release.
    with suppress(OSError, LookupError, TypeError, ValueError):
        version = json.loads((folder / RESULTS).read_bytes())["format"]
        check_format(int(version), RESULTS_FORMAT, folder / RESULTS)


def versions() -> Iterator[tuple[str, str]]:
    """Yield the name and version of each main library that is installed, for results.json."""
    yield "codebreeder", __version__
    for library in _LIBRARIES:
        try:
            yield library, metadata.version(library)
        except metadata.PackageNotFoundError:
            continue
