"""The step that writes a data set in a format that other trainers read, and its hub card."""

from collections import Counter
from dataclasses import dataclass
from typing import Literal

from core.data.formats.column_types import features
from core.data.formats.loadable import storable_line, write_loadable
from core.data.formats.parquet import write_parquet
from core.data.provenance import HOW_MADE, Provenance
from core.data.reading.conversations import list_in
from core.data.reading.layouts import Data, read_samples
from core.data.reading.survey import survey
from core.data.writer import DATA, DROPPED, PARQUET, UNANSWERED
from core.errors import UserError, suggest
from core.models.cards import SIMULATED_LINE, TAG, code_span, hub_card
from core.schema.columns import TRAINERS_READ, merge_columns, normalized
from core.schema.record import Drop, Sample
from core.schema.settings import HashedIfSet
from core.store.steps import Step, Summary, Workspace
from core.system.files import json_line
from synth.steps.export_formats import FORMATS, Row

# The hub's `size_categories`, for fewer than 1,000 rows and then for each power of ten.
_SIZES = ("n<1K", "1K<n<10K", "10K<n<100K", "100K<n<1M", "1M<n<10M", "10M<n<100M", "100M<n<1B")


@dataclass(frozen=True, kw_only=True)
class ExportFile:
    """The settings under `export.`."""

    type: Literal["jsonl", "parquet"] = "jsonl"
    # The columns to keep besides `id`, `tools` and those of the format. None keeps all, or with
    # `push.to` only those that CodeBreeder recorded.
    columns: tuple[str, ...] | None = None

    @property
    def name(self) -> str:
        return PARQUET if self.type == "parquet" else DATA


@dataclass(frozen=True, kw_only=True)
class Export(Step):
    """Writes `data` in one of `FORMATS`, and what the format cannot hold to dropped.jsonl."""

    name = "export"
    version = 2

    data: Data
    format: str
    file: ExportFile = ExportFile()
    # Whether to keep only what CodeBreeder recorded, without the user's own columns and snippets.
    withholds: HashedIfSet[bool] = False

    def check(self) -> None:
        if self.format not in FORMATS:
            raise UserError(f"There is no format '{self.format}'.\n{suggest(self.format, FORMATS)}")
        survey(self.data, answered=FORMATS[self.format].answered)

    def run(self, workspace: Workspace) -> Summary:
        format_, draft = FORMATS[self.format], workspace.scratch / DATA
        samples = read_samples(self.data, answered=format_.answered, numbered=False)
        read = kept = 0
        reasons, noted, available = Counter[str](), Counter[str](), set[str]()
        withheld = set[str]()
        with draft.open("wb") as data, (workspace.folder / DROPPED).open("wb") as dropped:
            for sample in samples:
                read += 1
                notes: list[str] = []
                try:
                    rows = list(format_.rows(sample, notes.append))
                except Drop as drop:
                    reasons[drop.dropped.reason] += 1
                    dropped.write(json_line(drop.dropped.row()))
                    continue
                others = {
                    k: v for k, v in _other_columns(sample).items() if k not in format_.replaces
                }
                if self.withholds:
                    withheld.update(name for name in others if name not in _recorded(sample))
                    others = _recorded(sample)
                available.update(others)
                for row in rows:
                    line = json_line(self._row(sample, row, others))
                    data.write(storable_line(line, notes.append))
                kept += len(rows)
                noted.update(dict.fromkeys(notes, 1))
        available |= {"id", "tools"}
        if kept and (
            unknown := [name for name in self.file.columns or () if name not in available]
        ):
            raise UserError(
                f"export.columns names {unknown[0]}, which no row has.\n"
                f"{suggest(unknown[0], available)}"
            )
        target = workspace.folder / self.file.name
        is_parquet = self.file.type == "parquet" and kept
        columns = write_parquet(draft, target) if is_parquet else write_loadable([draft], target)
        return {
            "read": read,
            "kept": kept,
            **({} if format_.answered else {UNANSWERED: kept}),
            "dropped": dict(reasons.most_common()),
            "notes": dict(noted.most_common()),
            **({"withheld": sorted(withheld)} if withheld else {}),
            "features": features(columns),
        }

    def _row(self, sample: Sample, own: Row, others: Row) -> Row:
        """Return the format's columns `own`, with the id, any tools and the chosen `others`."""
        if (chosen := self.file.columns) is not None:
            others = {name: value for name, value in others.items() if name in chosen}
        first = {"id": sample.id, **own, **_tools(sample)}
        return merge_columns(first, others, {"id", "tools", *TRAINERS_READ, *map(normalized, own)})


def _tools(sample: Sample) -> Row:
    """Return the sample's `tools` column, if it describes tools that the model may call."""
    tools = list_in(sample.extra.get("tools"))
    is_schema = tools and all(isinstance(tool, dict) for tool in tools)
    return {"tools": sample.extra["tools"]} if is_schema else {}


def _recorded(sample: Sample) -> Row:
    """Return what CodeBreeder recorded about the making of the sample."""
    return {
        name: value
        for name in ("method", "operation", "parents", "generation", "scores")
        if (value := getattr(sample, name)) or (name == "generation" and sample.method)
    }


def _other_columns(sample: Sample) -> Row:
    """Return what the sample has besides its id, its conversation and its tools."""
    has_snippet = sample.snippet not in ("", sample.response)
    ours = _recorded(sample) | ({"snippet": sample.snippet} if has_snippet else {})
    taken = _tools(sample)
    extra = {name: v for name, v in sample.extra.items() if v is not None and name not in taken}
    return merge_columns(ours, extra, ours)


def dataset_card(step: Export, summary: Summary, origin: Provenance) -> str:
    """Return the card of what `step` wrote. It names no licence: that is the user's to choose."""
    digits = len(str(summary["kept"]))
    metadata = {
        "task_categories": ["text-generation"],
        "size_categories": [_SIZES[min(max(digits - 3, 0), len(_SIZES) - 1)]],
        "tags": [TAG, *["simulated-teacher"] * origin.simulated],
        **({"source_datasets": [origin.on_hub]} if origin.on_hub else {}),
        # Without this, `load_dataset` would take every JSON file in the folder for data.
        "configs": [
            {"config_name": "default", "data_files": [{"split": "train", "path": step.file.name}]}
        ],
        "dataset_info": {"features": summary["features"]},
    }
    dropped = ", ".join(f"{code_span(why)} {count:,}" for why, count in summary["dropped"].items())
    lines = [
        f"# A data set of {summary['kept']:,} examples",
        "",
        *[SIMULATED_LINE, ""] * origin.simulated,
        f"CodeBreeder exported them to `{step.file.name}` in the `{step.format}` format.",
        FORMATS[step.format].description,
        "",
        f"- Source: {origin.source}",
        f"- Read {summary['read']:,}; dropped {dropped or 'none'}",
        *(f"- {note}" for note in notes_of(summary)),
    ]
    if origin.lines:
        lines += ["", HOW_MADE, "", *origin.lines]
    return hub_card(metadata, lines)


def notes_of(summary: Summary) -> list[str]:
    """Return a sentence for each thing that the format could not express."""
    return [
        f"In {count:,} example{'s' * (count != 1)}, {note}."
        for note, count in summary["notes"].items()
    ]
