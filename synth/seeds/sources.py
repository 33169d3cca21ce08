"""Steps that load seeds: from the hub, a source folder, Python's standard library or a paper."""

import json
import os
import sysconfig
import tokenize
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Literal

from core.data.formats.limits import LONGEST_TEXT
from core.data.importing import Reading, report_skipped
from core.data.reading import hub_datasets
from core.data.reading.layouts import samples_in
from core.data.reading.rows import Row
from core.data.writer import DATA, SampleWriter
from core.errors import UserError, short_message
from core.schema.record import Dropped, Sample
from core.schema.settings import Count, HashedIfSet, NotHashed
from core.store.steps import Output, Step, Summary, Workspace
from core.system.downloads import download, is_offline, refuse_download
from core.system.hashing import digest, file_digest
from synth.seeds.drawing import Draw, SeedPart

# Folders that are always skipped.
_NOT_SOURCE = {"site-packages", "dist-packages", "node_modules", "__pycache__", "venv"}
# Folders that are also skipped in the standard library: its tests and tools, which are not meant as
# code to learn from.
_NOT_LIBRARY = {"test", "tests", "idlelib", "lib2to3", "turtledemo", "distutils", "encodings"}
Published = Literal["leetcode", "stack_functions"]
SEED_TYPES = {"leetcode": "instructions", "stack_functions": "snippets"}
# Genetic-Instruct starts from 512 of these 2,048 questions (Apache-2.0), and does not say which.
_LEETCODE, _LEETCODE_SEEDS = "TigerResearch/tigerbot-kaggle-leetcodesolutions-en-2k", 512
_FUNCTIONS = 5000


@dataclass(frozen=True, kw_only=True)
class HubRows(Step):
    """Downloads a data set from the hub, streaming it to stop at `limit` rows."""

    name = "fetch"
    downloads = True

    dataset: str  # a `HubName`
    data_dir: str | None = None  # a folder within the data set's repository
    limit: Count | None = None
    reading: HashedIfSet[Reading] = Reading()

    def fingerprint(self) -> str:
        return hub_datasets.dataset_revision(self.dataset)

    def check(self) -> None:
        self.fingerprint()

    def run(self, workspace: Workspace) -> Summary:
        skipped: list[str] = []
        with SampleWriter(workspace.folder) as writer:
            for number, row in enumerate(self.reading.applied(self._rows(), skipped.append)):
                for sample in samples_in(row, number):
                    writer.add(sample)
        return report_skipped(workspace.folder, writer.kept, skipped)

    def _rows(self) -> Iterator[Row]:
        streamed = hub_datasets.streamed(self.dataset, self.fingerprint(), self.data_dir)
        for number, values in enumerate(islice(streamed, self.limit), 1):
            row = Row(f"{self.dataset}, row {number}", values)
            if number == 1:
                self.reading.check_columns(self.dataset, [row], is_only=False)
            yield row


@dataclass(frozen=True, kw_only=True)
class SourceFiles(Step):
    """Reads each Python file below `folder` as one snippet."""

    name = "read"

    # None reads Python's standard library. The step's key hashes the files instead of this path.
    folder: NotHashed[str | None] = None
    limit: Count | None = None  # the most files to read

    def fingerprint(self) -> str:
        return digest([(name, file_digest(path)) for name, path in self._files()])

    def further_inputs(self) -> list[tuple[str, Callable[[str], str]]]:
        return [(self.folder, lambda _: self.fingerprint())] if self.folder else []

    def check(self) -> None:
        if not any(self._files()):
            raise UserError(f"{self.folder} holds no Python file.\nGive seeds= a folder that does.")

    def run(self, workspace: Workspace) -> Summary:
        with SampleWriter(workspace.folder) as writer:
            for name, path in self._files():
                if path.stat().st_size > LONGEST_TEXT:
                    writer.add(Dropped(Sample(id=name), "too long"))
                    continue
                outcome: Sample | Dropped = Dropped(Sample(id=name), "not text")
                with suppress(SyntaxError, UnicodeError), tokenize.open(path) as file:
                    outcome = Sample(id=name, snippet=file.read())
                writer.add(outcome)
        return writer.counts()

    def _files(self) -> Iterator[tuple[str, Path]]:
        root = Path(self.folder or sysconfig.get_path("stdlib")).expanduser()
        skipped = _NOT_SOURCE if self.folder else _NOT_SOURCE | _NOT_LIBRARY

        def walk() -> Iterator[Path]:
            for folder, subfolders, names in os.walk(root):
                subfolders[:] = sorted(s for s in subfolders if s[0] != "." and s not in skipped)
                paths = (Path(folder, name) for name in sorted(names) if name.endswith(".py"))
                yield from filter(Path.is_file, paths)

        return ((path.relative_to(root).as_posix(), path) for path in islice(walk(), self.limit))


def published_seeds(name: Published, limit: int | None, seed: int) -> Output:
    """Return the file of at most `limit` of a paper's seeds. `seed` decides any random choice."""
    if name == "stack_functions":
        return StackFunctions(size=min(limit or _FUNCTIONS, _FUNCTIONS)).output(DATA)
    questions = HubRows(dataset=_LEETCODE).output(DATA)
    part = SeedPart(size=min(limit or _LEETCODE_SEEDS, _LEETCODE_SEEDS))
    return Draw(data=questions, part=part, seed=seed).output(DATA)


@dataclass(frozen=True, kw_only=True)
class StackFunctions(Step):
    """Downloads Tree-of-Evolution's seeds: 5,000 documented functions of The Stack (Apache-2.0)."""

    name = "fetch"
    downloads = True
    url = (
        "https://raw.githubusercontent.com/CodeLLM-Research/Tree-of-Evolution/"
        "0e179c9090089373e0a7dc37c1db91fea7fbfeb1/data/seed.function.5k.json"
    )
    texts_digest = "e1a73dc934c587fecd9a61f8fae53ba2"

    size: int = _FUNCTIONS  # how many of them to keep

    def check(self) -> None:
        if is_offline():
            raise _unavailable_error("HF_HUB_OFFLINE is set")
        refuse_download(self.url)

    def run(self, workspace: Workspace) -> Summary:
        self.check()
        try:
            download(self.url, file := workspace.scratch / "functions.json", self._is_published)
        except OSError as error:
            raise _unavailable_error(short_message(error)) from None
        with SampleWriter(workspace.folder) as writer:
            for row in json.loads(file.read_bytes())[: self.size]:
                writer.add(Sample(id=str(row["id"]), snippet=row["content"]))
        return writer.counts()

    def _is_published(self, file: Path) -> bool:
        with suppress(LookupError, TypeError, ValueError):
            texts = [row["content"] for row in json.loads(file.read_bytes())]
            return digest(texts) == self.texts_digest
        return False


def _unavailable_error(reason: str) -> UserError:
    return UserError(
        f"Tree-of-Evolution's seeds cannot be downloaded: {reason}.\n"
        f"Save {StackFunctions.url} yourself, and add seeds=FILE."
    )
