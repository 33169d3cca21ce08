"""The `library` settings, and the step that reads a package."""

import ast
import importlib.util
import shutil
import sysconfig
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from core import sandbox
from core.errors import UserError, suggest
from core.schema.record import Sample
from core.schema.settings import Count, NotHashed
from core.store.steps import SEEDS, Output, Step, Summary, Workspace
from core.system.console import say
from core.system.files import write_jsonl
from core.system.hashing import digest, file_digest
from eval.execution.workers import Harness, Worker
from synth.library.api import PACKAGE, Api, Name
from synth.library.programs import calls_spelled_in
from synth.library.public_names import public_names
from synth.library.usage import doctest_script, scripts_around

LIBRARY, LEFT_OUT = "library", "left_out.jsonl"
_SCRIPTS_PER_NAME = 6


@dataclass(frozen=True, kw_only=True)
class Library:
    """The settings under `library.`. With a `name`, a run teaches that library."""

    name: str | None = None
    path: str | None = None  # a folder with the package in it, or the package's own folder
    only: tuple[str, ...] = ()  # the functions, classes, methods or modules to teach; empty: all
    tasks: Count = 96  # in the benchmark that is made if the user brings none
    seeds: Count = 96  # examples, for a method that starts from instructions
    docs: Annotated[int, Field(ge=0)] = 0  # the docs in the student's prompt, as in base_with_docs

    def __post_init__(self) -> None:
        if not self.name and (self.path or self.only):
            raise UserError("library.name is not set.\nAdd library.name=MODULE, such as toolz.")
        if self.name and not all(map(str.isidentifier, self.name.split("."))):
            raise UserError(
                f"library.name={self.name} is not the name of a module.\n"
                "Write it as in an import, such as more_itertools. A folder goes in library.path."
            )

    @property
    def step(self) -> "ReadLibrary":
        assert self.name
        return ReadLibrary(module=self.name, path=self.path, only=self.only)

    @property
    def api(self) -> Output | None:
        """The folder for `Api.at`, or None if the run has no library."""
        return self.step.output(LIBRARY) if self.name else None


@dataclass(frozen=True, kw_only=True)
class ReadLibrary(Step):
    """Writes a library's API, a seed with the documentation of each name, and what is left out."""

    name = "library"

    module: str
    path: NotHashed[str | None] = None
    only: tuple[str, ...] = ()

    def fingerprint(self) -> str:
        return digest(self._source_hash(), [*scripts_around(self._project())])

    def further_inputs(self) -> list[tuple[str, Any]]:
        return [(self.path or self.module, lambda _: self._source_hash())]

    def check(self) -> None:
        sandbox.check()
        self.names()

    def names(self) -> tuple[list[Name], dict[str, str]]:
        """Return the names to teach, and the reason for each public one that is left out."""
        found, left_out = public_names(self.module, self._location(), self._source_hash())
        chosen = [name for name in found if not self.only or _is_chosen(name, self.only)]
        for wanted in self.only:
            if not any(_is_chosen(name, (wanted,)) for name in chosen):
                reason = next((why for path, why in left_out.items() if _names(wanted, path)), "")
                raise UserError(
                    f"library.only names {wanted}, which {self.module} has not"
                    + (f" in a form that can be taught ({reason}).\n" if reason else ".\n")
                    + suggest(wanted, [name.name for name in found])
                )
        if not chosen:
            raise UserError(
                f"{self.module} has no public function or class in its Python files.\n"
                "Check library.name. A compiled module needs a .pyi file beside it."
            )
        # A method cannot be called without its class.
        classes = {(name.module, name.imported) for name in chosen}
        paths = {name.path for name in chosen}
        kept = [one for one in found if one.path in paths or (one.module, one.name) in classes]
        return kept, {} if self.only else left_out

    def run(self, workspace: Workspace) -> Summary:
        names, left_out = self.names()
        location, folder = self._location(), workspace.folder / LIBRARY
        if not _is_installed(location):
            _copy(location, folder / PACKAGE / location.name)
        names = _with_usage(names, [*scripts_around(self._project())])
        api = Api(self.module, {name.path: name for name in names}, self._source_hash()).save(
            folder
        )
        left_out = left_out | (broken := _not_importable(api))
        if not (names := [name for name in names if name.path not in broken]):
            raise UserError(
                f"{self.module} {next(iter(broken.values()))}.\n"
                "Install what it needs beside CodeBreeder. The sandbox has no network."
            )
        replace(api, names={name.path: name for name in names}).save(folder)
        seeds = (Sample(id=name.path, snippet=name.documentation()).row() for name in names)
        write_jsonl(workspace.folder / SEEDS, seeds)
        reasons = ({"name": path, "reason": reason} for path, reason in left_out.items())
        write_jsonl(workspace.folder / LEFT_OUT, reasons)
        summary = {
            "name": self.module,
            "found": dict(Counter(name.kind for name in names)),
            "with_usage": sum(bool(name.scripts) for name in names),
            "left_out": dict(Counter(left_out.values())),
        }
        say(description_of(summary))
        return summary

    def _location(self) -> Path:
        """Return the folder or the file of the top-level package, without importing it."""
        top = self.module.partition(".")[0]
        if self.path:
            given = Path(self.path).expanduser().absolute()
            places = [given / top, given / "src" / top, given / f"{top}.py"]
            places += [given] * (given.stem == top)
            for place in places:
                if place.is_file() or any(place.glob("*.py")):
                    return place
            raise UserError(
                f"{self.path} holds no package or module called {top}.\n"
                "Give library.path the folder from which it can be imported."
            )
        spec = importlib.util.find_spec(top)
        places = (
            [*map(Path, spec.submodule_search_locations or [spec.origin or ""])] if spec else []
        )
        if not (places and places[0].is_absolute()):
            raise UserError(
                f"No package called {top} is installed beside CodeBreeder as Python files.\n"
                "Install it, or add library.path=FOLDER."
            )
        return places[0]

    def _project(self) -> Path:
        """Return the folder that may hold the library's README and tests."""
        location = self._location()
        if _is_installed(location):
            return location
        return location.parents[location.parent.name == "src"]

    def _source_hash(self) -> str:
        location = self._location()
        files = _files_of(location)
        return digest([(str(f.relative_to(location.parent)), file_digest(f)) for f in files])


def description_of(summary: Summary) -> str:
    """Say what was found in a library, and what was left out."""
    plurals = {"function": "functions", "class": "classes", "method": "methods"}
    found = ", ".join(f"{plurals[kind]}: {count:,}" for kind, count in summary["found"].items())
    text = f"{summary['name']} has {sum(summary['found'].values()):,} names to teach ({found}), "
    text += f"and its doctests, README or tests use {summary['with_usage']:,} of them."
    reasons = ", ".join(f"{why} ({count:,})" for why, count in summary["left_out"].items())
    return text + f" Left out: {reasons}." * bool(reasons)


def _is_chosen(name: Name, only: tuple[str, ...]) -> bool:
    return any(_names(wanted, name.path) for wanted in only)


def _names(wanted: str, path: str) -> bool:
    """Return whether `wanted` is some whole parts of `path`, such as its class or its module."""
    return f".{wanted}." in f".{path}."


def _with_usage(names: list[Name], others: list[str]) -> list[Name]:
    """Give each name its own doctests, and then other scripts that call it."""
    own = {name.path: doctest_script(name.doc) for name in names}
    calling = defaultdict[str, list[str]](list)
    for script in dict.fromkeys([*others, *own.values()]):
        for called in calls_spelled_in(ast.parse(script)):
            calling[called].append(script)

    def scripts_of(name: Name) -> tuple[str, ...]:
        fitting = (script for script in calling[name.called][:50] if name.imported in script)
        return tuple(filter(None, dict.fromkeys([own[name.path], *fitting])))[:_SCRIPTS_PER_NAME]

    return [replace(name, scripts=scripts_of(name)) for name in names]


def _not_importable(api: Api) -> dict[str, str]:
    """Try each name's import in the sandbox, and return why it failed for those where it did."""
    code = (
        "import importlib\n"
        "def fault(module, name):\n"
        "    try: getattr(importlib.import_module(module), name)\n"
        "    except BaseException as error: return f'{type(error).__name__}: {error}'[:200]\n"
    )
    cases = [f"fault({name.module!r}, {name.imported!r})" for name in api.names.values()]
    worker = Worker(replace(api.harness(Harness("cases")), preloads=()))
    try:
        job = {"code": code, "cases": cases, "values": True, "seconds": 120, "memory_gb": 8}
        faults = [ast.literal_eval(text) if text else "a crash" for text in worker.ask(job)]
    finally:
        worker.close()
    failed = ((path, fault) for path, fault in zip(api.names, faults, strict=True) if fault)
    return {path: f"cannot be imported in the sandbox ({fault})" for path, fault in failed}


def _is_installed(location: Path) -> bool:
    """Return whether the sandbox finds the package where it is."""
    return str(location.parent) in {
        sysconfig.get_path(name) for name in ("purelib", "platlib", "stdlib")
    }


def _files_of(location: Path) -> list[Path]:
    """Return a package's files, without hidden ones such as .env, and without compiled Python."""
    files = (path for path in [location, *location.rglob("*")] if path.is_file())
    return sorted(
        path
        for path in files
        if not any(
            part.startswith((".", "__pycache__")) for part in path.relative_to(location).parts
        )
    )


def _copy(location: Path, copy: Path) -> None:
    for path in _files_of(location):
        target = copy / path.relative_to(location)
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, target)
