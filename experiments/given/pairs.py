"""The step that reads instruction-response examples from a data set that the user gave."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

from core.data.importing import Import
from core.data.reading.layouts import Data, pairs_in, samples_in
from core.data.reading.rows import Row, is_on_hub, read_rows
from core.data.reading.survey import survey
from core.data.writer import DATA, SampleWriter
from core.errors import UserError
from core.schema.record import Dropped, Sample
from core.store.steps import Source, Step, Summary, Workspace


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
