"""`Command`, the base class of all commands: it checks and runs steps, and saves the results."""

from abc import abstractmethod
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path
from typing import Any, ClassVar, Self, cast, get_args

from core.cluster.settings import Slurm
from core.cluster.submission import submit
from core.command.fetching import fetch
from core.command.graph import Graph
from core.command.results import CommandResult, protect_later_results, work_done
from core.command.saved import (
    SPENT,
    SPENT_BY_SWEEPS,
    Replay,
    SavedRun,
    add_downloaded_inputs,
    copy_responses,
    facts_to_save,
    save_config,
)
from core.command.tracking import Tracker, Tracking
from core.data.importing import Import
from core.errors import UserError
from core.llm.checks import account_for, check_budgets, retirement_warnings
from core.migration import steps as migration
from core.migration.runs import migrate_folder
from core.migration.spending import upgrade_spending
from core.schema.settings import fields_of, to_config
from core.store.budget import Budget
from core.store.outputs import CONFIG, RERUN, RESULTS, RESULTS_FORMAT, SIMULATED, Outputs
from core.store.runs import Config, config_in
from core.store.sharding import Needs
from core.store.steps import upstream
from core.store.store import OnMetrics, Store
from core.store.usage import RunRecord
from core.system.console import say, warn_once
from core.system.files import write_json
from core.system.hashing import digest
from core.system.precision import Hardware, is_gpu, plain_cpu, this_hardware
from core.system.secrets import redact

_INTERNAL = ("sweep", "is_rerun", "words", "replay")  # fields of `Command` that are no config keys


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
    tag: str = ""  # distinguishes runs that would otherwise share a folder
    wandb: Tracking = Tracking()
    launcher: Slurm | None = None
    fetch: bool = False  # only download what the run needs
    budget: Budget = Budget()
    sweep: bool = False  # True for a job of a sweep. All jobs of a sweep share the budget.
    hardware: Hardware | None = None  # what `auto` precisions are chosen for; see `chosen_hardware`
    is_rerun: bool = False  # True while it works beside the outputs of a finished run
    words: str = ""  # the command line's overrides, with secrets redacted
    replay: Replay | None = None  # set if the settings are those of a saved run

    @classmethod
    def keys(cls) -> list[str]:
        return [key for key in super().keys() if key not in _INTERNAL]  # noqa: SIM118

    @classmethod
    def composed(cls, composer: Any) -> Self:
        """Build the command from the config that a `core.config.composing.Composer` makes."""
        return cls.of(composer.node(composer.overrides))

    @classmethod
    def from_config(cls, config: Config) -> Self:
        """Build the command from what `saved_config` returned."""
        return cls.of(config)

    def with_stored_seeds(self, saved: SavedRun) -> Self:
        """Return a copy that starts from the seeds as `saved` stored them, if it has seeds."""
        return self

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
    def home(self) -> Path:
        """The folder in which this run's outputs end up."""
        return self.root / self.tag

    @property
    def folder(self) -> Path:
        """The folder to write outputs to: `home`, unless that would disturb a finished run."""
        return self.home / RERUN if self.is_rerun else self.home

    @cached_property
    def earlier_configs(self) -> list[Config]:
        """The settings of the runs that have outputs in `home`, the latest first."""
        return [*filter(None, map(config_in, (self.home / RERUN, self.home)))]

    @cached_property
    def chosen_hardware(self) -> Hardware:
        """The hardware that decides the precision of each setting that leaves it open.

        A run keeps the one that it began with, so that it resumes on any machine.
        """
        if self.hardware:
            return self.hardware
        here: Hardware
        if self.launcher:
            here = "gpu-bf16" if self.launcher.gpus_per_node else plain_cpu()
        elif not is_gpu(here := this_hardware()) and self.scale in ("gpu", "paper"):
            here = "gpu-bf16"  # This is a login node, which plans or pushes for other machines.
        kinds: list[Any] = [self.replay and self.replay.hardware]
        kinds += [one.get("hardware") for one in self.earlier_configs if one["scale"] == self.scale]
        for earlier in kinds:
            if earlier in get_args(Hardware) and (is_gpu(earlier) or not is_gpu(here)):
                return cast(Hardware, earlier)
        return here

    def as_job(self) -> Self:
        """Return the command that a cluster's jobs run. All of them use the same precisions."""
        return replace(self, launcher=None, hardware=self.chosen_hardware)

    @property
    def store_folder(self) -> Path:
        return self.store_at(self.out, self.store)

    def opened_store(self, on_metrics: OnMetrics | None = None) -> Store:
        """Open the store with this command's budget, without making any checks."""
        file = self.root / SPENT_BY_SWEEPS if self.sweep else self.home / SPENT
        upgrade_spending(file)
        account = account_for(file, self.budget, upstream(self.steps()))
        return Store(
            self.store_folder, on_metrics, account, self._record(), self.chosen_hardware, migration
        )

    def store_to_read(self) -> Store:
        """Open the store only to see which of this command's steps it holds."""
        return Store(self.store_folder, hardware=self.chosen_hardware, migration=migration)

    def _record(self) -> RunRecord:
        return RunRecord(self.store_folder, self.home, self.name)

    @property
    def has_saved_sizes(self) -> bool:
        """Whether it repeats a saved run, and the user has changed no method's settings."""
        changed = self.replay.changed if self.replay else ("synth.",)
        return not any(key.startswith(("synth.", "chain.")) for key in changed)

    @property
    def is_partial(self) -> bool:
        """Whether this is a part of a larger run, whose other steps must stay in the store."""
        return False

    @property
    def outputs(self) -> Outputs:
        return Outputs(self.folder, (*self.writes, RESULTS, CONFIG))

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
            return submit(self.as_job(), self.launcher, store)
        return self._run_here()

    def checked_store(self, on_metrics: OnMetrics | None = None) -> Store:
        """Open the store, and make every check that is possible before any work is paid for."""
        store = self.opened_store(on_metrics)
        self._protect_inputs()
        protect_later_results(self.folder)
        migrate_folder(self.home, self.store_folder)
        self.outputs.check()
        self._rerun.outputs.check()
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
        self.check_with(store)
        for caution in (*self.cautions(), *retiring):
            warn_once(caution)
        return store

    def check_with(self, store: Store) -> None:
        """Raise `UserError` for problems that show only beside what `store` holds."""

    def config(self) -> dict[str, Any]:
        """Return the settings as plain data with secrets redacted, as saved in config.yaml."""
        shown: dict[str, Any] = redact(to_config(fields_of(self)))
        shown["hardware"] = self.chosen_hardware
        return {key: value for key, value in shown.items() if key not in _INTERNAL}

    def saved_config(self) -> Config:
        """Return the contents of config.yaml: the settings, and what else `from=` needs."""
        facts = facts_to_save(type(self), self.words, self.replay, self.home, self.steps())
        return self.config() | {"run": facts}

    def tracker(self, part: str = "") -> Tracker:
        """Return a W&B tracker. `part` names a cluster job that has a W&B run of its own."""
        return Tracker(self.wandb, self.home, self.name, self.config(), part)

    def prepare_folder(self) -> Self:
        """Begin the run in its claimed folder, and return the command that goes on from there.

        If the folder has a finished run, that command writes to a subfolder.
        """
        self._rerun.outputs.check()
        self._rerun.outputs.discard()
        self._record().set_state("begun")
        if self.replay:
            copy_responses(self.steps(), Path(self.replay.store), self.store_to_read())
        if not (self.home / RESULTS).exists():
            self.begin()
            return self
        with self._rerun.outputs.recording():
            self._rerun.begin()
        return self._rerun

    def begin(self) -> None:
        """Write the files that describe a run that has not ended."""
        save_config(self.folder, self.saved_config())

    @cached_property
    def _rerun(self) -> Self:
        return replace(self, is_rerun=True, hardware=self.chosen_hardware)

    def _run_here(self) -> dict[str, Any]:
        tracker = self.tracker()
        store = self.checked_store(tracker.log_point)
        with self.claimed():
            store.reserve(*self.steps())
            working = self.prepare_folder()
            with tracker:
                with working.outputs.recording() if working.is_rerun else nullcontext():
                    outcome = working.execute(store)
                    add_downloaded_inputs(working.folder, self.steps())
                    results = self._results(outcome, store)
                    write_json(working.folder / RESULTS, results)
                if working.is_rerun:
                    self.outputs.take_from(working.folder, last=RESULTS)
                    working.outputs.discard()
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

    def _results(self, outcome: CommandResult, store: Store) -> dict[str, Any]:
        return {
            "format": RESULTS_FORMAT,
            "command": self.name,
            "scale": self.scale,
            "hardware": self.chosen_hardware,
            "seed": self.seed,
            **outcome.results,
            **work_done(store),
        }

    def _protect_inputs(self) -> None:
        """Refuse to run if an output would overwrite one of the command's own inputs."""
        written = [(self.folder / name).resolve() for name in (*self.outputs.patterns, RERUN)]
        imported = [step.data for step in upstream(self.steps()) if isinstance(step, Import)]
        for source in (*self.inputs(), *self.models(), *imported):
            if isinstance(source, str) and any(
                Path(source).expanduser().resolve().is_relative_to(path) for path in written
            ):
                raise UserError(f"This would write over its own input, {source}.\nChange out=.")
