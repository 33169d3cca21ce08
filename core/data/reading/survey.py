"""Telling the user which columns of their data are used, and warning if the choice looks wrong."""

from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import islice

from core.data.reading.layouts import samples_in
from core.data.reading.reshaping import OTHER_RESPONSES, response_in
from core.data.reading.rows import Row, read_rows
from core.errors import UserError
from core.schema.columns import CONVERSATION, INSTRUCTION, RESPONSE, SNIPPET, normalized
from core.schema.record import FORMAT_KEY, Sample
from core.store.steps import Source
from core.system.console import say_once, warn_once

_ROWS_TO_INSPECT, _MIN_SAMPLES_TO_WARN = 200, 4
# The part of a sample that each recognized column supplies, as the message words it.
_PART_BY_COLUMN = {
    **dict.fromkeys((*INSTRUCTION, "query", "input", "text"), "instruction"),
    **dict.fromkeys((*RESPONSE, *OTHER_RESPONSES, "chosen"), "response"),
    **dict.fromkeys((*CONVERSATION, "system", "system_prompt", "history"), "conversation"),
    **dict.fromkeys(SNIPPET, "snippet"),
    "instances": "input and response",
}
_REMEDY = "If that is the wrong field, name the right one with read.{}=FIELD."


def survey(data: Source, *, answered: bool = False) -> None:
    """Run `survey_rows` on a data set that the user named. Another step's output is not checked."""
    if isinstance(data, str):
        survey_rows(data, read_rows(data), {}, answered)


def survey_rows(name: str, rows: Iterable[Row], named: Mapping[str, str], answered: bool) -> None:
    """Print which columns are used, and warn if most prompts are equal or most responses empty.

    Only the first rows are inspected, and UserError is raised if there are none. `named` maps the
    column names in `rows` to the original names given in `read.*`, which the message shows.
    """
    columns_by_part, samples = dict[str, dict[str, None]](), list[Sample]()
    for row in islice(rows, _ROWS_TO_INSPECT):
        try:
            row_samples = samples_in(row, 0, answered)
        except UserError:  # The step that uses the row will report the error or drop the row.
            row_samples = samples_in(row, 0)
        samples += row_samples
        for part, column in _used_columns(row, row_samples[0]):
            columns_by_part.setdefault(part, {})[named.get(column, column)] = None
    if not samples:
        raise UserError(f"{name} has no rows.\nCheck that it is the file that you meant.")
    sources = {part: " and ".join(map(repr, columns)) for part, columns in columns_by_part.items()}
    say_once(f"{name}: taking {', '.join(f'the {p} from {s}' for p, s in sources.items())}")
    if len(samples) < _MIN_SAMPLES_TO_WARN:
        return
    prompt_counts = Counter(sample.snippet or tuple(sample.prompts()) for sample in samples)
    if (repeats := max(prompt_counts.values())) > len(samples) / 2:
        part = "snippet" if "snippet" in columns_by_part else "instruction"
        warn_once(
            f"{repeats} of the first {len(samples)} rows of {name} have the same {part}. "
            + _REMEDY.format(part)
        )
    empty = sum(not sample.response.strip() for sample in samples)
    if (answered or "response" in columns_by_part) and empty > len(samples) / 2:
        warn_once(
            f"{empty} of the first {len(samples)} rows of {name} have no response. "
            + _REMEDY.format("response")
        )


def _used_columns(row: Row, sample: Sample) -> Iterable[tuple[str, str]]:
    """Yield (part of the sample, column) for each column of `row` that `sample` was read from."""
    for column, value in row.values.items():
        name = normalized(column)
        is_unused = not value and (FORMAT_KEY in row.values or name not in RESPONSE)
        was_read = column not in sample.extra or (
            name in OTHER_RESPONSES and response_in(column, value) == sample.response != ""
        )
        if name in _PART_BY_COLUMN and was_read and not is_unused:
            yield (
                "response" if name == "code" and sample.instruction else _PART_BY_COLUMN[name],
                column,
            )
