"""`Api`: the public names of a library, as `ReadLibrary` stores them, and their documentation."""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, lru_cache
from math import log
from pathlib import Path
from typing import Literal, NamedTuple, Self

from core.system.files import write_json
from core.system.hashing import digest
from eval.execution.workers import Harness

API, PACKAGE = "api.json", "package"  # the latter holds a copy of a library that is not installed
_WORD = re.compile(r"[a-z]{3,}")
_IDENTIFIER = re.compile(r"\w+")
_LONGEST_SUMMARY = 300  # characters


class Parameter(NamedTuple):
    name: str
    annotation: str
    is_required: bool


@dataclass(frozen=True, kw_only=True)
class Name:
    """A public function, class or method."""

    module: str  # the shortest path from which it, or its class, can be imported
    name: str  # such as `chunked`, or `SortedList.add` for a method
    kind: Literal["function", "class", "method"]
    parameters: tuple[Parameter, ...] = ()  # those that can be given by position, without `self`
    signature: str = "()"
    doc: str = ""
    # Code from its doctests, the README and the tests, in which each result is printed.
    scripts: Sequence[str] = field(default=(), compare=False)

    @property
    def path(self) -> str:
        return f"{self.module}.{self.name}"

    @property
    def imported(self) -> str:
        """What a program imports to use it."""
        return self.name.partition(".")[0]

    @property
    def called(self) -> str:
        """What stands before the parentheses of a call."""
        return self.name.rpartition(".")[2]

    @property
    def summary(self) -> str:
        """The first paragraph of the docstring, on one line and without markup."""
        paragraph = re.split(r"\n\s*\n|>>>", self.doc.strip())[0]
        plain = re.sub(r":\w+:|[`*]", "", " ".join(paragraph.split()))
        return (
            plain if len(plain) <= _LONGEST_SUMMARY else plain[:_LONGEST_SUMMARY].rpartition(" ")[0]
        )

    def documentation(self, *, with_example: bool = True) -> str:
        """Return how to import and call it and what it does, and its first doctest."""
        example = with_example and re.search(r"^ *>>> .*(\n *\S.*){0,3}", self.doc, re.M)
        lines = [f"from {self.module} import {self.imported}", f"{self.name}{self.signature}"]
        lines += [self.summary, *(example[0].splitlines() if example else ())]
        return "\n".join(filter(None, map(str.strip, lines)))


@dataclass(frozen=True)
class Api:
    """The names of a library that a run teaches, by their paths."""

    library: str  # the module that the user named
    names: dict[str, Name]
    source_hash: str
    folder: Path = field(default=Path(), compare=False)

    @classmethod
    def at(cls, folder: str | Path) -> "Api":
        return _read(Path(folder), (Path(folder) / API).stat().st_mtime_ns)

    def save(self, folder: Path) -> Self:
        names = [asdict(name) for name in self.names.values()]
        write_json(
            folder / API, {"library": self.library, "hash": self.source_hash, "names": names}
        )
        return replace(self, folder=folder)

    @property
    def title(self) -> str:
        """The name by which users know the library."""
        return self.library.partition(".")[0]

    def harness(self, plain: Harness) -> Harness:
        """Return a test server like `plain` in which programs can import the library."""
        copy = (self.folder / PACKAGE).absolute()
        return replace(
            plain,
            import_paths=(copy,) * copy.exists(),
            preloads=(*plain.preloads, *self._modules),
            tools=digest(plain.tools, self.source_hash),
        )

    def called(self, identifier: str) -> list[Name]:
        """Return the names that a call of `identifier` or of `.identifier` may mean."""
        return self._by_identifier.get(identifier, [])

    def briefing(self, text: str) -> str:
        """Return what a teacher has to know of the library, to work on a prompt about `text`."""
        rule = (
            f"Every task is about the Python library {self.title} and says to use it, and every "
            "solution calls it. From its documentation:"
        )
        return "\n\n".join([rule, *(name.documentation() for name in self.relevant(text, 4))])

    def relevant(self, text: str, count: int) -> list[Name]:
        """Return the names that `text` mentions, and then those with which it shares rare words."""
        scores = Counter[str]()
        for word in {*_WORD.findall(text.lower())}:
            paths = self._by_word.get(word, ())
            if len(paths) <= 64:  # A more common word tells little, and would take quadratic time.
                scores.update(dict.fromkeys(paths, log(len(self.names) / max(1, len(paths)))))
        for identifier in {*_IDENTIFIER.findall(text)}:
            is_called = f"{identifier}(" in text
            scores.update({name.path: 20 * is_called for name in self.called(identifier)})
        best = sorted(scores, key=lambda path: (-round(scores[path], 6), path))[:count]
        return [self.names[path] for path in best or [*self.names][:count]]

    @cached_property
    def _modules(self) -> list[str]:
        return sorted({name.module for name in self.names.values()})

    @cached_property
    def _by_identifier(self) -> dict[str, list[Name]]:
        index = defaultdict(list)
        for name in self.names.values():
            index[name.called].append(name)
        return dict(index)

    @cached_property
    def _by_word(self) -> dict[str, list[str]]:
        index = defaultdict(list)
        for name in self.names.values():
            for word in {*_WORD.findall(f"{name.name} {name.summary}".lower())}:
                index[word].append(name.path)
        return dict(index)


@lru_cache(maxsize=4)
def _read(folder: Path, _modified: int) -> Api:
    saved = json.loads((folder / API).read_bytes())
    names = (
        Name(**one | {"parameters": tuple(map(Parameter._make, one["parameters"]))})
        for one in saved["names"]
    )
    return Api(saved["library"], {name.path: name for name in names}, saved["hash"], folder)
