"""`Command`, the base class of all commands: it checks and runs steps, and saves the results."""

import json
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, suppress
from dataclasses import dataclass, fields, replace
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import yaml

from core.cluster.settings import Slurm
from core.cluster.submission import submit
from core.command.fetching import fetch
from core.command.tracking import Tracker, Tracking
from core.data.importing import BROKEN, READING_STEPS, Import
from core.errors import UserError
from core.llm.budget_checks import check_budgets
from core.llm.retirement import retirement_warnings
from core.pipeline.budget import Account, Budget
from core.pipeline.outputs import Outputs
from core.pipeline.presets import TODAY
from core.pipeline.results import CONFIG, RESULTS, RESULTS_FORMAT, SIMULATED
from core.pipeline.sharding import Needs
from core.pipeline.steps import Source, Step, upstream
from core.pipeline.store import OnMetrics, Store
from core.pipeline.usage import RunRecord
from core.schema.settings import Count, Seed, build, fields_of, to_config
from core.system.console import say, warn_once
from core.system.files import check_format, write_json, write_text
from core.system.hashing import digest
from core.system.secrets import redact

if TYPE_CHECKING:
    from core.command.composing import Composer

# The files that record spending against the budget: one per run folder, and one shared by sweeps.
SPENT, SPENT_BY_SWEEPS = ".spent.json", ".spent-by-sweeps.json"
# Output files whose names several commands share.
_COMMON_OUTPUTS = (RESULTS, CONFIG, "dropped.jsonl", "card.md")
_LIBRARIES = ("codebreeder", "torch", "transformers", "trl", "peft", "vllm", "evalplus")


class CommandResult(NamedTuple):
    """What `Command.execute` returns."""

    results: dict[str, Any]  # merged into results.json
    headline: str  # printed at the end of the run
    tables: Mapping[str, list[dict[str, Any]]] = {}  # rows to log as W&B tables, by table name
    conclusion: str = ""  # printed last of all. It must say so if the teacher was simulated.


@dataclass(frozen=True, kw_only=True)
class Graph(ABC):
    """Settings that define a graph of steps. Commands and an experiment's arms derive from this."""

    scale: str = ""
    seed: Seed = 0

    @classmethod
    def keys(cls) -> list[str]:
        """Return the top-level config keys that this class reads."""
        return [field.name for field in fields(cls)]

    @classmethod
    def of(cls, node: Mapping[str, Any]) -> Self:
        """Build an instance from a composed config, ignoring top-level keys that are not fields."""
        return build(
            cls, {field.name: node[field.name] for field in fields(cls) if field.name in node}
        )

    @abstractmethod
    def steps(self) -> list[Step]:
        """Return the final steps of the graph. Their dependencies are found with `upstream`."""

    def check(self) -> None:  # noqa: B027
        """Raise `UserError` for problems that no single step can detect."""

    def cautions(self) -> Iterable[str]:
        """Return warnings to show once all the checks have passed."""
        return ()

    def inputs(self) -> list[Source | None]:
        """Return the files and folders that the user named, so that no output overwrites them."""
        return []

    def models(self) -> list[Source]:
        """Return the models that would have to be loaded on this machine."""
        return []


@dataclass(frozen=True, kw_only=True)
class Command(Graph):
    """A graph that can be run from the command line. A subclass's docstring is its `--help`."""

    name: ClassVar[str]
    default_out: ClassVar[str] = "runs/{name}"
    writes: ClassVar[tuple[str, ...]] = ()  # names or globs of its outputs in `folder`
    # Config keys that the folder's name already includes, so that a sweep need not add them to it.
    keys_in_folder_name: ClassVar[tuple[str, ...]] = ()
    # Config keys that are not fields but still have an effect, for example through `${...}`.
    reached_keys: ClassVar[tuple[str, ...]] = ()

    out: str | None = None  # the root folder for outputs; None means `default_out`
    store: str | None = None  # None means OUT/store
    presets: Count | None = None  # the version of the defaults in conf/ that it was composed from
    tag: str = ""  # distinguishes runs that would otherwise share a folder
    wandb: Tracking = Tracking()
    launcher: Slurm | None = None
    fetch: bool = False  # only download what the run needs
    budget: Budget = Budget()
    sweep: bool = False  # True for a job of a sweep. All jobs of a sweep share the budget.

    @classmethod
    def keys(cls) -> list[str]:
        return [key for key in super().keys() if key != "sweep"]  # noqa: SIM118

    @classmethod
    def composed(cls, composer: "Composer") -> Self:
        """Build the command from the config that `composer` composes."""
        return cls.of(composer.node(composer.overrides))

    @abstractmethod
    def execute(self, store: Store) -> CommandResult:
        """Run the steps, and write the command's output files into `folder`."""

    @classmethod
    def root_at(cls, out: str | None) -> Path:
        """Return the root folder for a given value of `out`."""
        return Path(out or cls.default_out.format(name=cls.name)).expanduser()

    @classmethod
    def store_at(cls, out: str | None, store: str | None) -> Path:
        """Return the store's folder for given values of `out` and `store`."""
        return Path(store or cls.root_at(out) / "store").expanduser()

    @property
    def root(self) -> Path:
        return self.root_at(self.out)

    @property
    def folder(self) -> Path:
        """The folder for this run's outputs."""
        return self.root / self.tag

    @property
    def store_folder(self) -> Path:
        return self.store_at(self.out, self.store)

    def opened_store(self, on_metrics: OnMetrics | None = None) -> Store:
        """Open the store with this command's budget and presets, without making any checks."""
        file = self.root / SPENT_BY_SWEEPS if self.sweep else self.folder / SPENT
        account = Account(str(file.absolute()), self.budget)
        return Store(self.store_folder, on_metrics, self.presets or TODAY, account, self._record())

    def _record(self) -> RunRecord:
        return RunRecord(self.store_folder, self.folder, self.name)

    @property
    def is_partial(self) -> bool:
        """Whether this is a part of a larger run, whose other steps must stay in the store."""
        return False

    @property
    def outputs(self) -> Outputs:
        return Outputs(self.folder, (*self.writes, RESULTS, CONFIG), self._made_by_first_release)

    def claimed(self) -> AbstractContextManager[None]:
        """Return the lock to hold while this command writes to its folder."""
        return self.outputs.claimed(digest(self.config() | {"launcher": None}))

    def run(self) -> dict[str, Any]:
        """Run the command, and return the contents of results.json.

        With a launcher, return what `submit` returns. With `fetch`, only download, and return `{}`.
        """
        if self.fetch:
            fetch(self.steps(), self.opened_store())
            return {}
        if self.launcher:
            store = self.checked_store()
            if not self.launcher.dry_run:
                store.reserve(*self.steps())
            return submit(replace(self, launcher=None), self.launcher, store)
        return self._run_here()

    def checked_store(self, on_metrics: OnMetrics | None = None) -> Store:
        """Open the store, and make every check that is possible before any work is paid for."""
        store = self.opened_store(on_metrics)
        self._protect_inputs()
        self._protect_later_results()
        self.outputs.check()
        steps = upstream(self.steps())
        check_budgets(self.budget, steps)
        retiring = retirement_warnings(steps, store)
        self.check()
        if not self.launcher:
            lacking_here = cache(Needs.lacking_here)  # Each call may run nvidia-smi.
            for step in steps:
                if (lacking := lacking_here(step.needs)) and not store.holds(step):
                    raise UserError(lacking)
        store.check(*self.steps())
        for caution in (*self.cautions(), *retiring):
            warn_once(caution)
        return store

    def config(self) -> dict[str, Any]:
        """Return the settings as plain data with secrets redacted, as saved in config.yaml."""
        shown: dict[str, Any] = redact(to_config(fields_of(self)))
        del shown["sweep"]
        return shown

    def tracker(self, part: str = "") -> Tracker:
        """Return a W&B tracker. `part` names a cluster job that has a W&B run of its own."""
        return Tracker(self.wandb, self.folder, self.name, self.config(), part)

    def begin(self) -> None:
        """Write config.yaml, and delete any old results.json so it is not taken for this run's."""
        self.folder.mkdir(parents=True, exist_ok=True)
        (self.folder / RESULTS).unlink(missing_ok=True)
        write_text(self.folder / CONFIG, yaml.safe_dump(self.config(), sort_keys=False))
        self._record().set_state("begun")

    def _run_here(self) -> dict[str, Any]:
        tracker = self.tracker()
        store = self.checked_store(tracker.log_point)
        with self.claimed(), ExitStack() as stack:
            store.reserve(*self.steps())
            self.begin()
            stack.enter_context(tracker)
            outcome = self.execute(store)
            results = {
                "format": RESULTS_FORMAT,
                "command": self.name,
                "scale": self.scale,
                "seed": self.seed,
                **outcome.results,
                "skipped_rows": sum(
                    result.summary["dropped"].get(BROKEN, 0)
                    for result in store.results
                    if result.name in READING_STEPS
                ),
                "steps": [result.row() for result in store.results],
                "versions": dict(versions()),
            }
            write_json(self.folder / RESULTS, results)
            if store.record:
                store.record.finish(frees=not self.is_partial)
            tracker.log_results(outcome.results, store.results, outcome.tables)
        say(f"\n{outcome.headline}")
        if results.get("simulated") and not outcome.conclusion:
            say(f"({SIMULATED})")
        say(f"Results are in {self.folder}")
        if outcome.conclusion:
            say(f"\n{outcome.conclusion}")
        return results

    def _made_by_first_release(self, path: Path) -> bool:
        """Return whether release 0.1.0 wrote `path`.

        That release kept no list of its files, but its config.yaml shows which command ran.
        """
        if not (keys := keys_in_config(self.folder)):
            return False
        if path.name in _COMMON_OUTPUTS or keys <= {*self.keys(), "arms", "label"}:
            return True
        return Store(self.store_folder).has_copy_of(path)

    def _protect_later_results(self) -> None:
        """Refuse to overwrite a results.json whose format is from a newer release."""
        # A missing or unreadable file is not the result of a newer release.
        with suppress(OSError, LookupError, TypeError, ValueError):
            version = json.loads((self.folder / RESULTS).read_bytes())["format"]
            check_format(int(version), RESULTS_FORMAT, self.folder / RESULTS)

    def _protect_inputs(self) -> None:
        """Refuse to run if an output would overwrite one of the command's own inputs."""
        written = [(self.folder / name).resolve() for name in self.outputs.patterns]
        imported = [step.data for step in upstream(self.steps()) if isinstance(step, Import)]
        for source in (*self.inputs(), *self.models(), *imported):
            if isinstance(source, str) and any(
                Path(source).expanduser().resolve().is_relative_to(path) for path in written
            ):
                raise UserError(f"This would write over its own input, {source}.\nChange out=.")


def keys_in_config(folder: Path) -> set[str]:
    """Return the top-level keys of the folder's config.yaml, or none if we did not write it."""
    try:
        keys = set(re.findall(r"^(\w+):", (folder / CONFIG).read_text(errors="replace"), re.M))
    except OSError:
        return set()
    return keys if keys >= {"scale", "out", "store", "tag", "wandb", "launcher", "fetch"} else set()


def versions() -> Iterator[tuple[str, str]]:
    """Yield the name and version of each main library that is installed, for results.json."""
    for library in _LIBRARIES:
        try:
            yield library, metadata.version(library)
        except metadata.PackageNotFoundError:
            continue
