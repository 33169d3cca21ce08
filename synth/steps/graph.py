"""Building a command's synthesis steps from its settings: seeds, chained methods and cleaning."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from core.command.graph import Graph
from core.data.importing import Reading
from core.data.reading.layouts import Data
from core.data.reading.rows import is_on_hub, is_saved_dataset
from core.data.writer import DATA, export
from core.errors import Stopped, UserError, suggest
from core.llm.teacher import Teacher
from core.schema.settings import Count, NotHashed
from core.store.steps import SEEDS, Source, inputs_of, upstream
from core.store.store import Store
from core.system.console import warn
from eval.benchmarks import Benchmark, Suite
from synth.filters import Filter
from synth.library.reading import Library
from synth.method import Method
from synth.methods.code_first import CodeFirst
from synth.runtime.roles import RoleModels
from synth.runtime.usage import summed
from synth.seeds import BUILT_IN, SHORT
from synth.seeds.drawing import Draw, SeedPart
from synth.seeds.functions import Functions
from synth.seeds.sources import SEED_TYPES, HubRows, Published, SourceFiles, published_seeds
from synth.steps.card import CARD
from synth.steps.cleaning import Clean
from synth.steps.growth import SmallerRun, before_growing
from synth.steps.screening import Screen
from synth.steps.synthesis import Synthesize, dropped_seeds, too_long_in, wrong_kind

Filters = dict[str, Filter | None]  # by name, in the order in which they run
MAIN = "synth"  # the name of the last stage, which runs the method that `synth=` selects


@dataclass(frozen=True, kw_only=True)
class Pool:
    """The settings under `pool.`, which say how seeds are loaded and prepared."""

    short: bool = False  # whether to use the short built-in tasks when no seeds are given
    published: Published | None = None  # a paper's seeds, to use when no seeds are given
    limit: Count | None = None  # the most rows to take from the hub, or files from a folder
    data_dir: str | None = None  # a folder within a data set on the hub
    reading: Reading = Reading()  # a copy of `read.*`, for seeds that are streamed from the hub
    # Whether to split snippets into functions. None splits only the files of a source folder or of
    # the standard library.
    functions: bool | None = None
    max_lines: Count = 80  # Longer functions are dropped.
    clean: Filters = field(default_factory=dict)  # the filters for those functions
    part: SeedPart = SeedPart()  # the part of its seeds that `synth` gets, after any chain
    decontaminate: bool = True  # whether to drop seeds that are benchmark tasks
    # The seeds as an earlier run stored them, which `from=` sets if they would now differ.
    stored: NotHashed[str | None] = None


@dataclass(frozen=True, kw_only=True)
class WithTeachers(Graph):
    """The settings of a command whose steps may ask teachers or decontaminate data."""

    teacher: Teacher  # for every role that is not in `teachers`
    teachers: dict[str, Teacher] = field(default_factory=dict)  # by role
    benchmark: Benchmark | Suite

    def __post_init__(self) -> None:
        check_roles([self])

    def all_role_models(self) -> list[RoleModels]:
        """Return the models of every synthesis or cleaning step that the command needs."""
        return [
            step.role_models
            for step in upstream(self.steps())
            if isinstance(step, Synthesize | Clean)
        ]

    def models(self) -> list[Source]:
        return [model for role_models in self.all_role_models() for model in role_models.models()]

    @property
    def simulated(self) -> bool:
        """Whether any step uses a simulated teacher."""
        return any(role_models.simulated for role_models in self.all_role_models())

    def benchmarks(self) -> tuple[Benchmark, ...]:
        """Return the benchmarks that a model of this run is scored on."""
        return self.benchmark.benchmarks()

    def decontamination_targets(self) -> tuple[Benchmark, ...]:
        """Return the benchmarks that data is decontaminated against."""
        return self.benchmarks()

    def cleaning(self, data: Source, filters: Filters) -> Clean:
        """Return the step that runs `filters` on `data`."""
        return Clean.of(data, filters, self.decontamination_targets(), self.teacher, self.teachers)


@dataclass(frozen=True, kw_only=True)
class WithSynthesis(WithTeachers):
    """The settings of a command that synthesizes data: the methods to run and their seeds."""

    synth: Method
    # Methods that run before `synth`, in order. The output of each is the seeds of the next.
    chain: dict[str, Method] = field(default_factory=dict)
    seeds: Data | None = None  # None: the built-in tasks, or snippets from the standard library
    pool: Pool = Pool()
    library: Library = Library()

    def inputs(self) -> list[Source | None]:
        return [self.seeds]

    @cached_property
    def screen(self) -> Screen | None:
        """What keeps benchmark tasks out of the seeds of every method, if anything does."""
        if not self.pool.decontaminate or not (benchmarks := self.decontamination_targets()):
            return None
        return Screen(benchmarks=benchmarks)

    def dropped_seeds(self, store: Store) -> list[Path]:
        """Return the folders whose dropped.jsonl has the seeds that the stages left out."""
        return dropped_seeds(upstream([self.stages()[MAIN]]), store.root, store.path)

    def stages(self) -> dict[str, Synthesize]:
        """Return the step of each method by name, in order: the chain first, and `MAIN` last."""
        own = {MAIN, "seeds", "library"} if self.library.name else {MAIN, "seeds"}
        if reserved := self.chain.keys() & own:
            raise UserError(f"chain.{min(reserved)} takes a name that is in use.\nChoose another.")
        stages: dict[str, Synthesize] = {}
        for name, method in self.methods().items():
            if not stages:
                seeds = self.first_seeds(method)
            elif method.seed_type == "snippets":
                raise wrong_kind(method, "instructions")
            if (language := self.synth.chosen_language()) and not method.language:
                method = replace(method, language=language)
            role_models = RoleModels.of([method], self.teacher, self.teachers)
            seeds = self.drawn_from(seeds) if name == MAIN else seeds
            step = Synthesize(
                method=method,
                role_models=role_models,
                seeds=seeds,
                seed=self.seed,
                screen=self.screen,
                library=self.library.api,
            )
            stages[name] = self.sized(name, step, [*stages.values()])
            seeds = stages[name].output(DATA)
        return stages

    def methods(self) -> dict[str, Method]:
        """Return the method of each stage by name, in order."""
        methods = {**self.chain, MAIN: self.synth}
        if self._seeds_from_library and next(iter(methods.values())).seed_type == "instructions":
            return {"library": CodeFirst(target=self.library.seeds, general=0.0), **methods}
        return methods

    @property
    def _seeds_from_library(self) -> bool:
        return bool(self.library.name) and not isinstance(self.seeds, str)

    def cleaning(self, data: Source, filters: Filters) -> Clean:
        return replace(super().cleaning(data, filters), library=self.library.api)

    def with_methods(self, methods: Mapping[str, Method]) -> Self:
        """Return a copy whose stages have these methods."""
        return replace(self, synth=methods[MAIN], chain={n: methods[n] for n in self.chain})

    def sized(self, name: str, step: Synthesize, chain: Sequence[Synthesize]) -> Synthesize:
        """Return the step that brings the stage `name` to its size. `chain` has those before it."""
        return self.grown(name, step)

    def grown(self, name: str, step: Synthesize) -> Synthesize:
        """Return the step of the stage `name`, on top of the smaller run that `grow_from` names."""
        if not step.method.grow_from:
            # `[]` only silences a warning, so it gets the same key as null.
            return replace(step, method=replace(step.method, grow_from=None))
        smaller = self._smaller_stages[name]
        if smaller.method.target == step.method.target:  # Only other stages grew this time.
            return smaller
        size = f"{smaller.method.target:,}" if smaller.method.target else "run"
        smaller = replace(smaller, label=", ".join(filter(None, [smaller.label, f"first {size}"])))
        return replace(step, smaller=SmallerRun.of(smaller))

    @cached_property
    def _smaller_stages(self) -> dict[str, Synthesize]:
        """The stages of the run before this one: each `grow_from` gives up its last target."""
        methods = {
            name: before_growing(method, key_of_stage(name))
            for name, method in self.methods().items()
        }
        return self.with_methods(methods).stages()

    def synthesize(self, store: Store, folder: Path) -> dict[str, Any]:
        """Run the stages and return their summaries.

        If a stage is stopped, for example by a spent budget, its partial data is copied to
        `folder`.
        """
        summaries = {}
        for name, step in self.stages().items():
            for earlier in inputs_of(step):
                store.run(earlier)
            try:
                summaries[name] = store.run(step).summary
            except Stopped as stopped:
                export([store.unfinished(step)], folder)
                (folder / CARD).unlink(missing_ok=True)
                raise type(stopped)(
                    f"{stopped}\nWhat {step.method.name} has so far is in {folder}."
                ) from None
            if step.topped_up:
                usages = [store.run(run).summary["usage"] for run in step.rounds()]
                summaries[name] = summaries[name] | {"usage": summed(usages)}
            if too_long := too_long_in(summaries[name]["dropped"]):
                warn(
                    f"{too_long:,} prompts were too long for the teacher. If its server now has a "
                    f"larger context, delete {store.run(step).folder} and run the command again: "
                    "only those prompts are sent."
                )
        return {"synthesis": summaries.pop(MAIN), "chain": summaries}

    def first_seeds(self, method: Method) -> Source:
        """Return the first stage's seeds: a file, or the output of the steps that load them."""
        seeds, pool = self.seeds or None, self.pool
        if pool.stored:
            return pool.stored
        if self._seeds_from_library:
            return self.library.step.output(SEEDS)
        if seeds is None and pool.published and SEED_TYPES[pool.published] == method.seed_type:
            return published_seeds(pool.published, pool.limit, self.seed)
        if seeds is None and method.seed_type == "instructions":
            return SHORT if pool.short else BUILT_IN
        if seeds is None or (isinstance(seeds, str) and _is_source_folder(seeds)):
            if method.seed_type != "snippets":
                raise wrong_kind(method, "snippets")
            files = SourceFiles(folder=seeds, limit=pool.limit).output(DATA)
            return files if pool.functions is False else self._functions_in(files)
        if isinstance(seeds, str) and is_on_hub(seeds):
            seeds = HubRows(
                dataset=seeds, data_dir=pool.data_dir, limit=pool.limit, reading=pool.reading
            ).output(DATA)
        return self._functions_in(seeds) if pool.functions else seeds

    def drawn_from(self, seeds: Source) -> Source:
        """Return the part of `seeds` that `pool.part` asks for, which by default is all of them."""
        if self.pool.part == SeedPart():
            return seeds
        return Draw(data=seeds, part=self.pool.part, seed=self.seed).output(DATA)

    def _functions_in(self, files: Source) -> Source:
        filters = self.pool.clean
        # Whatever is scored, the standard library's pool is the same. `screen` checks it later.
        if not self.seeds:
            filters = {name: f for name, f in filters.items() if not (f and f.reads_benchmarks)}
        functions = Functions(data=files, max_lines=self.pool.max_lines).output(DATA)
        return self.cleaning(functions, filters).output(DATA)


def check_roles(graphs: Sequence[WithTeachers]) -> None:
    """Raise `UserError` if `teachers.ROLE` names a role that no step of these graphs has."""
    roles = {
        role
        for graph in graphs
        for role_models in graph.all_role_models()
        for role in role_models.teachers
    }
    for role in sorted({role for graph in graphs for role in graph.teachers} - roles):
        raise UserError(f"No step has a role called '{role}'.\n{suggest(role, roles)}")


def key_of_stage(name: str) -> str:
    """Return the config key that holds the settings of the stage `name`."""
    return name if name == MAIN else f"chain.{name}"


def _is_source_folder(name: str) -> bool:
    path = Path(name).expanduser()
    return path.is_dir() and not is_saved_dataset(path)
