"""Writing what a step keeps to data.jsonl and what it drops to dropped.jsonl, with the counts."""

from collections import Counter
from pathlib import Path
from typing import Any, Self

from core.files import json_line
from core.record import Dropped, Sample

DATA, DROPPED = "data.jsonl", "dropped.jsonl"


class Sieve:
    def __init__(self, folder: Path) -> None:
        self.kept = 0
        self.reasons: Counter[str] = Counter()
        self._data = (folder / DATA).open("wb")
        self._dropped = (folder / DROPPED).open("wb")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with self._data:
            self._dropped.close()

    def add(self, outcome: Sample | Dropped) -> None:
        if isinstance(outcome, Sample):
            self.kept += 1
            self._data.write(json_line(outcome.row()))
        else:
            self.reasons[outcome.reason] += 1
            self._dropped.write(json_line(outcome.row()))

    def counts(self) -> dict[str, Any]:
        return {"kept": self.kept, "dropped": dict(self.reasons.most_common())}
