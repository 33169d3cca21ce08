"""Writing the samples that a step keeps to data.jsonl, and those it drops to dropped.jsonl."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from core.data.formats.loadable import copy_loadable
from core.schema.record import Dropped, Message, Sample
from core.store.steps import Workspace
from core.system.files import json_line

DATA, DROPPED = "data.jsonl", "dropped.jsonl"
PARQUET = "data.parquet"  # what `synth.export` can write in place of DATA
UNANSWERED = "without_response"  # in a step's summary: how many of the kept rows have none


class SampleWriter:
    """Writes kept and dropped samples to `folder` and counts them. With None, it only counts."""

    def __init__(self, folder: Path | None) -> None:
        self.kept = self.unanswered = 0
        self.reasons: Counter[str] = Counter()
        self._data, self._dropped = (
            (folder / name if folder else Path(os.devnull)).open("wb") for name in (DATA, DROPPED)
        )

    @classmethod
    def of(cls, workspace: Workspace) -> Self:
        """Return the writer for a step's workspace.

        In a SLURM array task the writer only counts, because the job that finishes the step writes
        the files.
        """
        return cls(None if workspace.array_task else workspace.folder)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._data:
            self._dropped.close()

    def add(self, outcome: Sample | Dropped) -> None:
        if isinstance(outcome, Sample):
            self.kept += 1
            self.unanswered += not any(map(_is_response, outcome.conversation()))
            self._data.write(json_line(outcome.row()))
        else:
            self.reasons[outcome.reason] += 1
            self._dropped.write(json_line(outcome.row()))

    def counts(self) -> dict[str, Any]:
        """Return the number of samples kept, how many of them are no pairs, and the drops."""
        unanswered = {UNANSWERED: self.unanswered} if self.unanswered else {}
        return {"kept": self.kept, **unanswered, "dropped": dict(self.reasons.most_common())}


def _is_response(turn: Message) -> bool:
    return turn["role"] == "assistant" and bool(turn["content"].strip() or "tool_calls" in turn)


def export(stages: Sequence[Path], folder: Path) -> None:
    """Write to `folder` what the last of `stages` kept, and what any of them dropped.

    `stages` are the output folders of consecutive steps. Only these copies are made to load with
    `load_dataset`: the stored files keep their bytes, on which the keys of later steps depend.
    A file that would be empty is left out.
    """
    copy_loadable([stages[-1] / DATA], folder / DATA)
    copy_loadable([stage / DROPPED for stage in stages], folder / DROPPED)


def counts_text(counts: Mapping[str, Any]) -> str:
    """Format the result of `SampleWriter.counts` as a message for the user."""
    dropped = ", ".join(f"{reason} ({count:,})" for reason, count in counts["dropped"].items())
    unanswered = counts.get(UNANSWERED, 0)
    pairs = counts["kept"] - unanswered
    kept = [f"{pairs:,} pairs"] if pairs or not unanswered else []
    kept += [f"{unanswered:,} rows without a response"] if unanswered else []
    return f"Kept {' and '.join(kept)}. Dropped: {dropped or 'none'}."
