"""Finding the folder in which an earlier release stored a step, unless its result is wrong.

A step that is known to be wrong stays on disk for the runs that name it, and is never reused.
"""

import json
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from itertools import islice, takewhile
from pathlib import Path
from typing import Any

from core.data.formats.tables import SpacedCells
from core.data.reading.layouts import samples_in
from core.data.reading.reshaping import reshaped
from core.data.reading.rows import Row, data_digest, read_rows
from core.errors import UserError
from core.migration.ids import has_numbered_ids
from core.migration.names import with_earlier_names, with_nodes
from core.models import hub
from core.models.tokenizer import SAMPLE_CODE, load_tokenizer
from core.schema.columns import CONVERSATION, RESPONSE, normalized
from core.schema.record import FORMAT_KEY
from core.schema.settings import TARGET, cache_identity, named_inputs
from core.store.origins import Origin
from core.store.steps import RequestTarget, Step, parts_of
from core.store.store import MANIFEST
from core.system.downloads import without_downloads
from core.system.hashing import digest

_ROWS_TO_INSPECT = 200
_MORE_TURNS = ("system", "system_prompt", "history")  # columns that 0.1.0 did not read
# 0.2.0 hashed this with the contents of a file that 0.1.0 had misread.
READ_WHOLE = "read whole"


def earlier_folder(store: Path, step: Step) -> Path | None:
    """Return the folder, finished or not, that holds sound work of an earlier release on `step`.

    Those releases hashed `auto` precisions as they stood, so `step` must not be settled.
    """
    if not any(store.glob(f"steps/{step.name}-*")):
        return None
    identity = json.dumps(with_earlier_names(cache_identity(step)))
    inputs = {name: hash_ for part in parts_of(step) for name, hash_ in named_inputs(part)}
    models = [name for name, hash_ in inputs.items() if hash_ is hub.model_digest]
    data = [name for name, hash_ in inputs.items() if hash_ is data_digest or Path(name).is_file()]
    read_in_part = [name for name in data if _any_row(name, _has_more_than_a_pair)]
    for contents in map(data_digest, read_in_part):
        identity = identity.replace(str(contents), digest(contents, READ_WHOLE))
    folder = store / "steps" / f"{step.name}-{digest(step.version, json.loads(identity))[:20]}"
    if not folder.exists():
        has_other_ids = step.name in ("synthesize", "clean") and has_numbered_ids(store)
        if has_other_ids or not folder.with_suffix(".partial").exists():
            return None
    if any(_any_row(name, _was_misread) for name in data):
        return None
    if _is_of_first_release(store, folder.name):
        for model in map(hub.model_folder, models):
            if _was_misloaded(model) or (step.name == "train" and _has_think_blocks(model)):
                return None
    return folder


def kept_under_another_key(store: Path, step: Step) -> int:
    """Return the size of a synthesis that 0.1.0 finished with the settings of `step`, or else 0.

    That release hashed a method's source, so the step runs again, but from cached responses.
    """

    def comparable(identity: Any) -> Any:
        ignored = ("dtype", "_fingerprint_")
        return with_nodes(identity, lambda node: {k: node[k] for k in node.keys() - {*ignored}})

    for path in store.glob(f"steps/{step.name}-*/{MANIFEST}"):
        with suppress(OSError, LookupError, ValueError, UserError), without_downloads():
            manifest = json.loads(path.read_bytes())
            if manifest["settings"][TARGET] == "synth.synthesis.Synthesize":
                own = comparable(with_earlier_names(cache_identity(step, so_far=True)))
                stored = comparable(manifest["identity"])
                if own.get("seeds") == data_digest(str(path.parent / "seeds.jsonl")):
                    stored["seeds"] = own["seeds"]  # `from=` starts from the step's own seeds.
                if own.items() <= stored.items():
                    return int(manifest["summary"]["kept"])
    return 0


def migrate_responses(store: Path, step: Step, settled: Step) -> None:
    """Prepare the response caches of the local models of `step`, which is about to run.

    Responses that were cached under an `auto` precision count for the one that it now stands for.
    Those that 0.1.0 got with a wrongly loaded tokenizer are set aside: a benchmark's in any case,
    and a teacher's if the tokenizer garbled them.
    """
    for given, model in zip(_local_models(step), _local_models(settled), strict=True):
        earlier, current = (store / "journal" / one.cache_name() for one in (given, model))
        for file in sorted(earlier.glob("*.jsonl")):
            with suppress(FileNotFoundError):  # Another job was first.
                if _holds_wrong_responses(store, file, model):
                    file.rename(file.with_suffix(".withdrawn"))
                elif current != earlier:
                    current.mkdir(exist_ok=True)
                    file.rename(current / file.name)


def _local_models(step: Step) -> list[RequestTarget]:
    return [part for part in parts_of(step) if isinstance(part, RequestTarget) and part.holds_model]


def _holds_wrong_responses(store: Path, file: Path, model: Any) -> bool:
    with file.open("rb") as lines, suppress(LookupError, ValueError):
        header, first = map(json.loads, islice(lines, 2))
        if "role" not in first["reply"] and _is_of_first_release(store, header["payer"]):
            wrong = _was_misloaded if header["payer"].startswith("generate") else _was_garbled
            return wrong(model.tokenizer_folder())
    return False


def _is_of_first_release(store: Path, key: str) -> bool:
    """0.2.0 recorded the origin of every step that it began, and 0.1.0 of none."""
    origin = Origin.read(store, key)
    return not (origin and origin.tracked)


@cache
def _as_first_loaded(model: Path) -> Any:
    from transformers import AutoTokenizer

    return AutoTokenizer.from_pretrained(model, mistral_format=False)


@cache
def _was_misloaded(model: Path) -> bool:
    tokens = _as_first_loaded(model).encode(SAMPLE_CODE)
    return tokens != load_tokenizer(model).encode(SAMPLE_CODE) or _was_garbled(model)


def _was_garbled(model: Path) -> bool:
    tokenizer = _as_first_loaded(model)
    return SAMPLE_CODE not in tokenizer.decode(tokenizer.encode(SAMPLE_CODE))


def _has_think_blocks(model: Path) -> bool:
    """0.1.0 trained two such blocks under Qwen3's template, and none under DeepSeek-R1's."""
    return "think>" in str(_as_first_loaded(model).chat_template)


def _any_row(name: str, test: Callable[[Row], bool]) -> bool:
    """Return whether `test` holds for one of the first rows of a data set from another source."""
    with suppress(UserError):
        rows: Iterator[Row] = islice(read_rows(name), _ROWS_TO_INSPECT)
        return any(map(test, takewhile(lambda row: FORMAT_KEY not in row.values, rows)))
    return False


def _has_more_than_a_pair(row: Row) -> bool:
    """Return whether 0.1.0 read only a part of this row."""
    sample = samples_in(row, None)[0]
    taken = (name for name in row.values if name not in sample.extra)
    return (
        any(normalized(name) in _MORE_TURNS for name in taken)
        or any(len(turn) > 2 for turn in sample.messages)
        or reshaped(row.values)[0] is not row.values
    )


def _was_misread(row: Row) -> bool:
    """Return whether both releases kept the space after a comma, or overlooked the response."""
    values = {normalized(name): value for name, value in reshaped(row.values)[0].items()}
    usual = ("completion",) if isinstance(values.get("prompt"), list) else RESPONSE
    is_elsewhere = values.keys().isdisjoint((*usual, *CONVERSATION))
    has_response = any(sample.response for sample in samples_in(row, None))
    return isinstance(row.values, SpacedCells) or (has_response and is_elsewhere)
