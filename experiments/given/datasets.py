"""The data sets that the user gave: the step that reads their examples, and their arms' names."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from core.data.importing import Import
from core.data.reading.layouts import Data, pairs_in, samples_in
from core.data.reading.rows import Row, is_on_hub, read_rows
from core.data.reading.survey import survey
from core.data.writer import DATA, SampleWriter
from core.errors import UserError
from core.schema.record import Dropped, Sample
from core.store.steps import Source, Step, Summary, Workspace

_ENDINGS = re.compile(r"(?<=.)(\.(jsonl?|ndjson|parquet|csv|tsv|txt|gz|zst))+$", re.I)


@dataclass(frozen=True, kw_only=True)
class Pairs(Step):
    """Read the given data, and drop rows that have no response.

    This runs before deduplication, which could otherwise keep a row without a response and drop its
    answered duplicate.
    """

    name = "pairs"

    data: Data

    def check(self) -> None:
        if isinstance(self.data, str):
            _require_a_pair(self.data, read_rows(self.data))
            survey(self.data, answered=True)
        elif isinstance(importing := self.data.step, Import) and isinstance(importing.data, str):
            _require_a_pair(importing.data, importing.rows())

    def run(self, workspace: Workspace) -> Summary:
        with SampleWriter(workspace.folder) as writer:
            for outcome in _outcomes(read_rows(self.data)):
                writer.add(outcome)
        return writer.counts()


def as_pairs(data: Source) -> Source:
    """Return `data`, after a `Pairs` step if it is a file that would otherwise be read as snippets.

    MBPP's layout is such a case: its `code` is a response in training data, and a snippet in seeds.
    """
    if isinstance(data, str) and not is_on_hub(data):
        with suppress(UserError):  # The next step's check reports an unreadable file.
            for row in islice(read_rows(data), 1):
                if pairs_in(row, 0) != samples_in(row, 0):
                    return Pairs(data=data).output(DATA)
    return data


def _outcomes(rows: Iterable[Row]) -> Iterator[Sample | Dropped]:
    """Yield each sample in `rows`, as `Dropped` if it has no response."""
    for row in rows:
        yield from (
            sample if sample.response.strip() else Dropped(sample, "no response")
            for sample in pairs_in(row, None)
        )


def _require_a_pair(name: str, rows: Iterable[Row]) -> None:
    """Raise UserError, listing the fields that were seen, unless some row has a response."""
    fields = dict[str, None]()

    def note_fields(row: Row) -> Row:
        fields.update(dict.fromkeys(row.values))
        return row

    if any(isinstance(outcome, Sample) for outcome in _outcomes(map(note_fields, rows))):
        return
    if not fields:
        raise UserError(f"{name} has no rows.\nName a file with instructions and responses.")
    raise UserError(
        f"{name} holds no pair with a response. Its fields are: {', '.join(fields)}.\n"
        "Name the fields with read.instruction=FIELD and read.response=FIELD, or turn questions "
        "into pairs with `codebreeder synth.run synth=answers`."
    )


def named_datasets(value: Any, reserved: Collection[str]) -> dict[str, str]:
    """Return the data sets in `value` by arm name. Derived names avoid those in `reserved`.

    `value` is a list of files or hub names, or a mapping that already gives the arm names.
    """
    # Hydra cannot parse a list that contains an accent or a ~, so such a list arrives as a string.
    if isinstance(value, str):
        value = value[1:-1].split(",") if re.fullmatch(r"\[.*\]", value) else [value]
        value = [item.strip().strip("'\"") for item in value]
    sources = [*value.values()] if isinstance(value, dict) else value
    if not (
        isinstance(sources, list) and all(source and isinstance(source, str) for source in sources)
    ):
        raise UserError(
            f"datasets={value} is not a list of files or hub names.\n"
            "Write 'datasets=[a.jsonl,b.jsonl]', with the quotes."
        )
    if isinstance(value, dict):
        return {str(name): source for name, source in value.items()}
    return dict(zip(_names(sources, reserved), sources, strict=True))


def _names(sources: Sequence[str], reserved: Collection[str]) -> list[str]:
    """Return a distinct name for each source. Case is ignored, because the names become folders."""
    paths = [Path(source).expanduser().absolute() for source in sources]
    by_stem: dict[str, list[int]] = {}
    for index, path in enumerate(paths):
        by_stem.setdefault(_stem(path).casefold(), []).append(index)
    names, taken = dict[int, str](), {*reserved}
    for stem, indices in by_stem.items():
        in_use = taken | (by_stem.keys() - {stem})
        for candidates in _namings([paths[index] for index in indices]):
            if len({name.casefold() for name in candidates} - in_use) == len(indices):
                names.update(zip(indices, candidates, strict=True))
                taken.update(name.casefold() for name in candidates)
                break
    return [names[index] for index in range(len(paths))]


def _namings(paths: Sequence[Path]) -> Iterator[list[str]]:
    """Yield ways to name files that share a stem, simplest first: a, a-csv, v2-a, then a-1."""
    yield [_stem(path) for path in paths]
    if len(paths) == 1 or len({path.parent for path in paths}) == 1:
        yield [path.name.replace(".", "-") for path in paths]
    for level in range(2, min(len(path.parts) for path in paths)):
        yield [f"{path.parts[-level]}-{_stem(path)}" for path in paths]
    first = 1
    while True:
        yield [f"{_stem(path)}-{number}" for number, path in enumerate(paths, first)]
        first += 1


def _stem(path: Path) -> str:
    return _ENDINGS.sub("", path.name)
