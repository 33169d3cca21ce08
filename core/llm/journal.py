"""The reply journal: every reply is on disk before anything uses it.

A journal is a folder of append-only files with one writer each, so it needs neither locks nor
atomic appends, which shared file systems do not give.
"""

import json
import os
import time
import uuid
from dataclasses import asdict
from pathlib import Path
from typing import IO

from core.files import check_format, json_line
from core.llm.messages import Reply

JOURNAL_FORMAT = 1
# A killed process loses nothing. A machine that loses power loses at most about this much.
_SYNC_SECONDS = 2.0


class Journal:
    """The replies of one model. `payer` names the step that new replies are charged to."""

    def __init__(self, folder: Path, payer: str) -> None:
        self._folder, self._payer = folder, payer
        self._places: dict[str, tuple[Path, int]] = {}
        self._file: IO[bytes] | None = None
        self._synced = time.monotonic()
        # The prompt and completion tokens of the payer's earlier attempts.
        self.paid = [0, 0]
        for path in sorted(folder.glob("*.jsonl")):
            self._index(path)

    def get(self, key: str) -> Reply | None:
        if key not in self._places:
            return None
        path, offset = self._places[key]
        with path.open("rb") as file:
            file.seek(offset)
            return Reply(**json.loads(file.readline())["reply"])

    def add(self, key: str, reply: Reply) -> None:
        file = self._file = self._file or self._new_file()
        offset = file.tell()
        file.write(json_line({"key": key, "reply": asdict(reply)}))
        file.flush()
        self._places[key] = Path(file.name), offset
        if time.monotonic() - self._synced > _SYNC_SECONDS:
            os.fsync(file.fileno())
            self._synced = time.monotonic()

    def close(self) -> None:
        if self._file:
            with self._file:
                os.fsync(self._file.fileno())

    def _new_file(self) -> IO[bytes]:
        self._folder.mkdir(parents=True, exist_ok=True)
        # Names sort by age, so that of two replies to one request the first always wins.
        file = (self._folder / f"{time.time_ns()}-{uuid.uuid4().hex[:8]}.jsonl").open("xb")
        file.write(json_line({"format": JOURNAL_FORMAT, "payer": self._payer}))
        return file

    def _index(self, path: Path) -> None:
        ours, end = False, 0
        with path.open("rb") as file:
            for line in file:
                offset, end = end, end + len(line)
                try:
                    row = json.loads(line)
                except ValueError:  # A torn line: its reply was never used, and is asked again.
                    continue
                if "format" in row:
                    check_format(row["format"], JOURNAL_FORMAT, path)
                    ours = row["payer"] == self._payer
                    continue
                self._places.setdefault(row["key"], (path, offset))
                if ours:
                    self.paid[0] += row["reply"]["prompt_tokens"]
                    self.paid[1] += row["reply"]["completion_tokens"]
