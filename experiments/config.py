"""The settings of an experiment: its arms, its results table, and the checks on them."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from core.command.base import Command
from core.command.saved import SavedRun
from core.config.composing import Composer
from core.config.overrides import key_of
from core.errors import UserError
from core.llm.local.vllm import VllmTeacher
from core.schema.settings import Count, to_config
from core.store.runs import Config
from core.store.steps import Source, Step, parts_of, upstream
from core.store.store import OnMetrics, Store
from core.system.hardware import INSTALL_FOR_GPUS, has_gpu, torch_build, trial_fault
from eval.benchmarks.distinct import check_same_data
from eval.comparison import PASS_RATE
from experiments.arms.arm import Arm
from experiments.arms.own_data import table_for
from experiments.arms.repeats import Repeats, looks_of, repeated
from experiments.arms.table import Entry, Table, arms_of
from experiments.arms.unused_overrides import check_data_settings, check_overrides_are_used
from experiments.assumptions import Assumptions
from synth.steps.graph import check_roles
from synth.steps.stored_seeds import with_stored_seeds
from synth.steps.synthesis import Synthesize
from train import quantization
from train.sft import FineTune

# Fields that are computed while the config is composed, and so are not listed among its keys.
_COMPUTED_FIELDS = ("arms", "entries", "label")


@dataclass(frozen=True, kw_only=True)
class ExperimentConfig(Command):
    """An experiment's settings and steps, which the run, the plan and the report all read."""

    exp: str  # the experiment's name, as in +exp=NAME
    table: Table = Table()
    repeats: Repeats = 1  # runs of each arm, with the seeds `seed`, `seed + 1`, and so on
    plan: bool = False  # whether to print the steps and their estimated cost, and run nothing
    assume: Assumptions = Assumptions()
    preview: Count | None = None  # if set, only synthesize and print this many samples per arm

    arms: tuple[Arm, ...] = ()  # one for each combination of arm name and seed
    entries: dict[str, Entry] = field(default_factory=dict)  # by arm name

    @classmethod
    def keys(cls) -> list[str]:
        keys = dict.fromkeys([*super().keys(), "only", *Arm.keys()])
        return [key for key in keys if key not in _COMPUTED_FIELDS]

    @classmethod
    def composed(cls, composer: Composer) -> Self:
        """Compose the experiment and each of its arms, and check the user's overrides."""
        node = composer.node(composer.overrides)
        if not node["exp"]:
            raise UserError(
                "No experiment is named.\nAdd one, such as +exp=genetic_instruct; --help lists all."
            )
        experiment = cls.of(node | {"arms": ()})
        arms, entries = arms_of(composer, node)
        check_roles(arms)
        check_data_settings(arms, typed_keys := [*map(key_of, composer.overrides)])
        check_overrides_are_used(arms, typed_keys)
        arms = repeated(arms, experiment.seed, experiment.repeats)
        table = table_for(experiment.table, arms, typed_keys)
        return replace(experiment, table=table, arms=tuple(arms), entries=entries)

    @classmethod
    def from_config(cls, config: Config) -> Self:
        saved = [Arm.of(settings) for settings in config.get("arms", {"": config}).values()]
        entries = {arm.name: {} for arm in saved} | config.get("entries", {})
        experiment = cls.of(config | {"arms": (), "entries": entries})
        firsts = [next(arm for arm in saved if arm.name == name) for name in entries]
        firsts = [replace(arm, label=arm.name * (len(firsts) > 1)) for arm in firsts]
        own = {(arm.name, arm.seed): arm for arm in reversed(saved)}
        arms = (
            replace(own.get((arm.name, arm.seed), arm), label=arm.label)
            for arm in repeated(firsts, experiment.seed, experiment.repeats)
        )
        return replace(experiment, arms=tuple(arms))

    def with_stored_seeds(self, saved: SavedRun) -> Self:
        by_name = {f"{arm.name}, seed {arm.seed}": arm for arm in self.arms}
        command, arms = with_stored_seeds(self, by_name, saved)
        return replace(command, arms=tuple(arms))

    @property
    def home(self) -> Path:
        return self.root / "-".join(filter(None, [self.exp, self.scale, self.tag]))

    @property
    def command_line(self) -> str:
        """A command that reproduces this run's results, even with an empty store."""
        return "codebreeder experiments.run " + (
            f"from={self.home.name}" if self.replay else self.words
        )

    @property
    def looks(self) -> tuple[int, ...]:
        """The numbers of seeds after which the results are tested."""
        return looks_of(self.repeats)

    def arms_under(self, seeds: int) -> tuple[Arm, ...]:
        """Return the arms of the first `seeds` seeds."""
        return self.arms[: seeds * len(self.entries)]

    def cautions(self) -> Iterable[str]:
        for arm in self.arms:
            yield from arm.benchmark.left_out().values()
            teacher = arm.teachers.get("coder", arm.teacher)
            if teacher.keeps_reasoning and arm.mode == "all" and arm.eval.prefill:
                yield (
                    "the student learns to reason, but is scored without a chance to. Add "
                    "eval.prefill=false, and give it room with engine.reasoning_tokens."
                )

    def steps(self) -> list[Step]:
        return [step for arm in self.arms for step in arm.steps()]

    def opened_store(self, on_metrics: OnMetrics | None = None) -> Store:
        store = super().opened_store(on_metrics)
        if "gigabytes" in self.table.columns:
            store.measured = [Synthesize.name]
        return store

    def inputs(self) -> list[Source | None]:
        return [source for arm in self.arms for source in arm.inputs()]

    def models(self) -> list[Source]:
        return [model for arm in self.arms for model in arm.models()]

    def check(self) -> None:
        if self.repeats == "auto" and self.launcher:
            raise UserError(
                "repeats=auto decides after each few seeds, and launcher=slurm submits all its "
                "jobs at once.\nGive a number, such as repeats=5, or run it inside one job."
            )
        if self.table.primary != PASS_RATE and not all(arm.eval.likelihood for arm in self.arms):
            raise UserError(
                f"table.primary={self.table.primary} would not be measured.\n"
                "Add eval.likelihood=true."
            )
        for arm in self.arms:
            arm.check()
        scored = (arm.benchmarks() for arm in self.arms if arm.scoring)
        check_same_data(benchmark for suite in scored for benchmark in suite)

    def check_hardware(self) -> None:
        """Raise UserError if the scale needs a GPU and there is none, or if the GPU does not work.

        A plan and a dry run try nothing on the GPU.
        """
        if self.scale in ("paper", "gpu") and not (self.launcher or has_gpu()):
            raise UserError(
                f"scale={self.scale} needs a GPU, and this machine has none.\n"
                "Add launcher=slurm on a cluster, or take scale=cpu."
            )
        if self.plan or (self.launcher and self.launcher.dry_run):
            return
        if not self.launcher:
            parts = (part for step in upstream(self.steps()) for part in parts_of(step))
            triton = any(isinstance(part, FineTune | VllmTeacher) for part in parts)
            if fault := trial_fault(triton=triton):
                raise UserError(fault)
            steps = upstream(self.steps())
            if any(isinstance(step, FineTune) and step.recipe.quantization for step in steps):
                quantization.check_runs()
        elif self.launcher.gpus_per_node and torch_build() == "cpu":
            raise UserError(
                "The jobs would ask for GPUs, but torch was built without CUDA.\n"
                f"{INSTALL_FOR_GPUS} To use CPUs on purpose, set launcher.gpus_per_node=0."
            )

    def saved_config(self) -> Config:
        return super().saved_config() | {"entries": to_config(self.entries)}

    def config(self) -> dict[str, Any]:
        """Return the settings for config.yaml, with each arm once, under its first seed.

        Several arms are listed by name under `arms`. A single arm's settings go at the top level.
        An arm is listed again under a later seed only if that has other settings.
        """
        settings, arms = super().config(), dict[str, Config]()
        for arm, own in zip(self.arms, settings["arms"], strict=True):
            first = arms.setdefault(arm.name, own)
            if own | {key: first[key] for key in ("seed", "label")} != first:
                arms[arm.label] = own
        settings = {key: value for key, value in settings.items() if key not in _COMPUTED_FIELDS}
        return settings | ({"arms": arms} if len(arms) > 1 else arms.popitem()[1])
