"""The `read.*` settings, which say which columns of a file to use and skip its broken rows.

When one of them is set, each data set that a command names first goes through an `Import` step,
which rewrites it as JSON Lines with the standard column names. Seeds on the hub are the exception:
the step that streams them applies the settings itself.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from core.data.reading.layouts import Data, samples_in
from core.data.reading.reshaping import response_in
from core.data.reading.rows import Row, is_on_hub, is_saved_dataset, read_rows
from core.data.reading.sample_files import program_row, read_programs
from core.data.reading.survey import survey_rows
from core.data.writer import DATA
from core.errors import UserError, suggest
from core.schema.columns import (
    CONVERSATION,
    INSTRUCTION,
    KNOWN,
    PROGRAM,
    RESPONSE,
    SNIPPET,
    merge_columns,
    normalized,
)
from core.schema.settings import NotHashed, build, to_config
from core.store.steps import Output, Step, Summary, Workspace
from core.system.console import warn, warn_once
from core.system.files import json_line

SKIPPED = "skipped.txt"  # lists the rows that were skipped, with the reason for each
BROKEN = "broken row"  # under this reason, a step's summary counts them
READING_STEPS = ("import", "fetch")  # the names of the steps that can skip rows
_ROWS_TO_INSPECT = 200
# The config keys whose value may name a data set.
_DATA_KEYS = (
    "data",
    "released",
    "seeds",
    "reference",
    "samples",
    "first_phase.data",
    "influence.train_on",
    "train.validation",
)
# For each `read.*` setting, the columns that could be read instead of the one that it names.
_COMPETING_COLUMNS = {
    "instruction": (*INSTRUCTION, *CONVERSATION),
    "response": (*RESPONSE, *CONVERSATION),
    "snippet": (*SNIPPET, *INSTRUCTION, *CONVERSATION),
    "messages": CONVERSATION,
    "task_id": ("task_id",),
}


@dataclass(frozen=True, kw_only=True)
class Reading:
    """The `read.*` settings. All but `skip_broken` name the column that holds that field.

    For example, `read.response=answer_v2` takes responses from the column `answer_v2`. A setting
    has no effect on a file that lacks its column.
    """

    instruction: str | None = None
    response: str | None = None
    snippet: str | None = None
    messages: str | None = None
    task_id: str | None = None
    skip_broken: bool = False  # skip rows that cannot be read, instead of failing

    def named(self) -> dict[str, str]:
        """Return the normalized column name for each field that the user has named a column for."""
        return {key: normalized(name) for key in _COMPETING_COLUMNS if (name := getattr(self, key))}

    def renamed(self, row: Row, programs: bool) -> Row:
        """Return `row` with the named columns renamed to their standard names.

        A column that could be read instead is kept as `original_NAME`. For example, with
        `read.response=answer_v2`, a column `output` becomes `original_output`. If the response
        column holds several, `response_in` chooses one, except in a file of `programs`.
        """
        columns = {normalized(column): column for column in row.values}
        moved = {key: columns[name] for key, name in self.named().items() if name in columns}
        rest = {name: value for name, value in row.values.items() if name not in moved.values()}
        standard = {key: row.values[column] for key, column in moved.items()}
        competing = {name for key in moved for name in _COMPETING_COLUMNS[key]}
        if (source := moved.get("response")) and not programs:
            cell = standard["response"]
            if cell and (chosen := response_in(source, cell)) not in (None, cell):
                standard["response"], rest[source] = chosen, cell
        if programs and "response" in standard:
            standard[PROGRAM[0]], competing = standard.pop("response"), competing | {*PROGRAM}
        return Row(row.place, merge_columns(standard, rest, competing))

    def on_broken(self, note: Callable[[str], None]) -> Callable[[UserError], None]:
        """Return a function that raises a broken row's error, or gives it to `note` to skip it."""

        def broken(error: UserError) -> None:
            if not self.skip_broken:
                raise error
            note(str(error).splitlines()[0])

        return broken

    def applied(
        self, rows: Iterable[Row], note: Callable[[str], None], programs: bool = False
    ) -> Iterator[Row]:
        """Yield the rows with their columns renamed. `note` gets the reason for each skip."""
        for original in rows:
            row = self.renamed(original, programs)
            try:
                if programs:
                    program_row(row)
                else:
                    samples_in(row, 0)
                yield row
            except UserError as error:
                self.on_broken(note)(error)

    def check_columns(self, source: str, rows: Iterable[Row], is_only: bool) -> None:
        """Warn of each named column that `rows` lack, or refuse it if no other data can have it."""
        columns = {normalized(column) for row in rows for column in row.values}
        for key, name in self.named().items():
            if columns and name not in columns:
                problem = f"{source} has no field {name}, so read.{key} does nothing there"
                if is_only:
                    raise UserError(f"{problem}.\n{suggest(name, columns)}")
                warn_once(problem)


def report_skipped(folder: Path, kept: int, skipped: list[str]) -> Summary:
    """List the skipped rows in a step's `folder`, and return the step's summary."""
    if skipped and not kept:
        raise UserError(f"Every row is broken. The first: {skipped[0]}")
    (folder / SKIPPED).write_text("".join(f"{text}\n" for text in skipped), errors="replace")
    if skipped:
        warn(f"{len(skipped):,} broken rows were skipped. The first: {skipped[0]}")
    return {"kept": kept, "dropped": {BROKEN: len(skipped)} if skipped else {}}


@dataclass(frozen=True, kw_only=True)
class Import(Step):
    """A step that applies the `read.*` settings to a data set and writes it as data.jsonl."""

    name = "import"

    data: Data
    reading: Reading = Reading()
    programs: bool = False  # True for a sample file, which holds programs to be scored
    is_only: NotHashed[bool] = False  # whether the command reads no other data set

    def check(self) -> None:
        rows = islice(self._read(lambda _: None), _ROWS_TO_INSPECT)
        self.reading.check_columns(str(self.data), rows, self.is_only)
        if next(self.rows(), None) and not self.programs and isinstance(self.data, str):
            survey_rows(self.data, self.rows(), self.reading.named(), answered=False)

    def run(self, workspace: Workspace) -> Summary:
        skipped: list[str] = []
        with (workspace.folder / DATA).open("wb") as file:
            kept = sum(bool(file.write(json_line(row.values))) for row in self.rows(skipped.append))
        skipped = [text.replace(str(self.data), Path(str(self.data)).name) for text in skipped]
        return report_skipped(workspace.folder, kept, skipped)

    def rows(self, note: Callable[[str], None] = lambda _: None) -> Iterator[Row]:
        """Yield the rows as they will be written. `note` gets the reason for each skip."""
        return self.reading.applied(self._read(self.reading.on_broken(note)), note, self.programs)

    def _read(self, broken: Callable[[UserError], None]) -> Iterator[Row]:
        read = read_programs if self.programs else read_rows
        return read(self.data, on_broken=broken, known=KNOWN | {*self.reading.named().values()})


def with_imports(node: dict[str, Any]) -> dict[str, Any]:
    """Route each data set in the config `node` through `Import`, if any `read.*` key is set.

    `node` is modified in place and returned.
    """
    if (reading := build(Reading, node["read"], "read")) == Reading():
        return node
    mix_keys = (f"mix.{name}.data" for name in node["mix"])
    data_sets = []
    for key in (*_DATA_KEYS, *mix_keys, *(f"compare.{name}" for name in node["compare"])):
        *path, last = key.split(".")
        parent = node
        for part in path:
            parent = parent[part]
        if isinstance(name := parent.get(last), str) and _is_data(name):
            data_sets.append((key, parent, last, name))
    is_only = len(data_sets) == 1 and not node.get("exp")  # Another arm may read other data.
    for key, parent, last, name in data_sets:
        if key == "seeds" and is_on_hub(name):
            node["pool"]["reading"] = node["read"]  # The step that streams them applies it.
        else:
            step = Import(data=name, reading=reading, programs=key == "samples", is_only=is_only)
            parent[last] = to_config(Output(step, DATA))
    return node


def _is_data(name: str) -> bool:
    """Return whether `name` looks like a data set, rather than a source folder or a keyword."""
    path = Path(name).expanduser()
    return is_saved_dataset(path) if path.is_dir() else path.exists() or "/" in name or "." in name
