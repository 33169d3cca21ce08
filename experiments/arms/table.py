"""Expand an experiment's config into the complete settings of each of its arms.

An experiment file lists its arms under `arms`, each with only the overrides that set it apart:

    arms:
      strict: {set: [synth.judge.temperature=0]}
      fused: {set: [synth=fusion], demo: [synth.target=2000]}

When a key is set in several places, the first of these wins: the command line, the arm, `all_arms`,
the scale, the experiment.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Any, Literal

from core.config.composing import Composer
from core.config.overrides import for_hydra, key_of, sets_a_value
from core.data.importing import with_imports
from core.errors import UserError, suggest
from core.schema.settings import MISSING, Positive, build, keyed_fields, shallow_identity
from core.schema.trees import Node, holds
from core.system.secrets import redact
from eval.comparison import Metric
from experiments.arms.arm import BASE, FIRST_PHASE, Arm
from experiments.given.datasets import named_datasets
from experiments.given.matching import Match
from experiments.library.arms import DOCS, WITH_DOCS

# Keys and config groups that are not fields of `Arm`, but from which its fields take values.
_INDIRECT_KEYS = ("embedder", "audit", "model", "read", "prompts")
# Fields that are ignored in deciding whether two arms have the same settings.
_IGNORED_IN_COMPARISON = ("scale", "seed", "arm", "label", "engine", "measure")


@dataclass(frozen=True, kw_only=True)
class Overrides:
    """Hydra overrides, written as on a command line and grouped by the scale they apply to."""

    set: tuple[str, ...] = ()  # at every scale
    paper: tuple[str, ...] = ()  # only at scale=paper; likewise `gpu`, `cpu` and `demo`
    smaller: tuple[str, ...] = ()  # at every scale except `paper`
    gpu: tuple[str, ...] = ()
    cpu: tuple[str, ...] = ()
    demo: tuple[str, ...] = ()

    def at(self, scale: str) -> list[str]:
        """Return the overrides that apply at `scale`, with the most specific ones last."""
        by_scale = {"paper": self.paper, "gpu": self.gpu, "cpu": self.cpu, "demo": self.demo}
        overrides = [
            *self.set,
            *(() if scale == "paper" else self.smaller),
            *by_scale.get(scale, ()),
        ]
        return [*map(for_hydra, overrides)]


@dataclass(frozen=True, kw_only=True)
class ArmOverrides(Overrides):
    """One entry of `arms`: the arm's overrides, and its place in the results table."""

    scales: tuple[str, ...] = ()  # the scales at which the arm runs; empty means all
    published: str | None = None  # the name of the matching row in published.csv
    against: str | None = None  # the arm to test it against; None means the table's baseline


@dataclass(frozen=True, kw_only=True)
class Table:
    """The `table` settings: how results are shown, and which published table they match."""

    title: str = ""
    paper: str | None = None  # a value of the `paper` column of reporting/published.csv
    number: str | None = None  # which table of that paper: a value of the `table` column
    baseline: str | None = None  # the arm that others are tested against; None means the first
    primary: Metric = "pass@1"  # the measure, pooled over the benchmarks, that the verdict is about
    gap: Positive | None = None  # see `Design.gap`
    base_published: str | None = None  # the published row of the untuned student
    columns: tuple[str, ...] = ()  # statistics to show next to the scores; see facts.FORMATS
    # "size" plots the scores against the number of examples.
    plot: Literal["size"] | None = None
    # Notes on where the experiment departs from the paper, shown in the plan and the report.
    substitutions: dict[str, str | None] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class Entry:
    """An arm's place in the results table. `published` and `against` come from `ArmOverrides`."""

    published: str | None = None
    against: str | None = None
    as_published: bool = False  # whether the arm has the same settings as at scale=paper


def arms_of(composer: Composer, node: Node) -> tuple[list[Arm], dict[str, Entry]]:
    """Build every arm under the run's seed, and return the arms with their table entries.

    `node` is the experiment's composed config, before any arm's overrides are applied.
    """
    datasets = _datasets(node)
    variants = _arm_overrides(
        node | {"arms": node["arms"] or {k: {} for k in datasets}}, composer.scale
    )
    _check_keys(node, variants, composer.scale)
    nodes = _arm_configs(composer, composer.overrides, node, variants)
    if others := {name: config for name, config in nodes.items() if not _is_displaced(config)}:
        nodes, variants = others, {name: variants[name] for name in others}
    for name, config in nodes.items():
        if config["datasets"] != node["datasets"]:
            raise UserError("datasets= is for a whole experiment.\nIn an arm, set data=FILE.")
        if datasets:
            config |= {"data": datasets[name], "datasets": datasets}
    arms = [_build_arm(name, config, several=len(variants) > 1) for name, config in nodes.items()]
    is_chosen = "" in variants and "only" in map(key_of, composer.overrides)
    if is_chosen and {*_only(node)} - {arms[0].name}:
        raise UserError(f"only= chooses among arms, and there is just {arms[0].name}.\nRemove it.")
    _refuse_twins(arms, [*variants.values()], composer)
    entries = {}
    for arm, variant in zip(arms, variants.values(), strict=True):
        if arm.name in (BASE, FIRST_PHASE):
            raise UserError(
                f"arm={arm.name} names the student before tuning.\nChoose another name."
            )
        entries[arm.name] = Entry(published=variant.published, against=variant.against)
    # Find the arms that have the paper's settings. At a smaller scale that is possible only for an
    # arm that scores an existing model without training it.
    comparable = {
        name: variant
        for (name, variant), arm in zip(variants.items(), arms, strict=True)
        if variant.published and (composer.scale == "paper" or arm.mode == "score")
    }
    if comparable:
        # A paper's embedder may not run without this permission, so it is no departure.
        exp_overrides = [
            override
            for override in composer.overrides
            if key_of(override).startswith(("exp", "hydra", "embedder.trust_remote_code"))
        ]
        paper = composer if composer.scale == "paper" else Composer(exp_overrides, "paper")
        for name, config in _arm_configs(
            paper, exp_overrides, paper.unresolved(exp_overrides), comparable
        ).items():
            (arm,) = (arm for arm in arms if arm.arm == name)
            # Measuring likelihoods changes no score, so it does not count as a difference.
            arm = replace(arm, eval=replace(arm.eval, likelihood=False))
            same = config == nodes[name] or settings_of(arm) == settings_of(
                _build_arm(name, config, True)
            )
            entries[arm.name] = replace(entries[arm.name], as_published=same)
    return _with_rival(arms, entries)


def _with_rival(arms: list[Arm], entries: dict[str, Entry]) -> tuple[list[Arm], dict[str, Entry]]:
    """If the arms teach a library, add the untuned student with its docs in the prompt."""
    trained = next((arm for arm in arms if arm.library.name and arm.mode == "all"), None)
    if not trained or WITH_DOCS in entries:
        return arms, entries
    library = replace(trained.library, docs=DOCS)
    untrained = replace(
        trained, data=None, released=None, spoil=None, datasets={}, mix={}, match=Match()
    )
    rival = replace(untrained, arm=WITH_DOCS, mode="score", library=library)
    arms = [replace(arm, label=arm.name) for arm in (*arms, rival)]
    return arms, entries | {WITH_DOCS: Entry()}


def settings_of(arm: Arm) -> Any:
    """Return the settings that determine an arm's results, apart from its seed.

    The value is equal for two arms that differ only in their seed.
    """
    settings = {k: v for k, v in keyed_fields(arm).items() if k not in _IGNORED_IN_COMPARISON}
    settings["clean"] = {name: one for name, one in arm.clean.items() if one and one.enabled}
    scoring_keys = ("student", "benchmark", "eval", "library")
    return shallow_identity(
        {key: settings[key] for key in scoring_keys} if arm.mode == "score" else settings
    )


def _refuse_twins(arms: Sequence[Arm], variants: Sequence[Overrides], composer: Composer) -> None:
    """Raise UserError if the command line overrides all that sets two arms with a teacher apart."""
    typed = {key_of(override): override for override in composer.overrides}
    for (arm, own), (other, others) in combinations(zip(arms, variants, strict=True), 2):
        apart = [*map(key_of, {*own.at(composer.scale)} ^ {*others.at(composer.scale)})]
        culprits = [typed[k] for k in typed if any(f"{key}.".startswith(f"{k}.") for key in apart)]
        if (
            culprits
            and settings_of(arm) == settings_of(other)
            and shallow_identity(arm.measure) == shallow_identity(other.measure)
            and any(models.teachers for models in arm.all_role_models())
            and not arm.simulated
        ):
            raise UserError(
                f"{redact(culprits[0])} applies to every arm, and makes {arm.name} and "
                f"{other.name} the same.\nRemove it, or choose one arm with only={arm.name}. "
                "To give each arm its own value, write an experiment file, as "
                "docs/how-to/compare-methods.md shows."
            )


def _is_displaced(config: Node) -> bool:
    """Return whether this is an arm on released data, in a run that has no use for one.

    That is a run which names its own data, or matches the arms by their teachers' tokens.
    """
    own_data = config["data"] not in (None, MISSING) or holds(config, "mix.synth.data")
    return bool(config["released"] and (own_data or config["match"]["tokens"]))


def _datasets(node: Node) -> dict[str, Any]:
    """Return the data sets in `datasets=` by arm name, each resolved as `data=` would be."""
    if node["datasets"] is None:
        return {}
    if not node["datasets"]:
        raise UserError("No data sets are named.\nAdd 'datasets=[a.jsonl,b.jsonl]'.")
    if node["arms"]:
        raise UserError(
            f"datasets= makes an arm of each data set, and {node['exp']} has arms of its own.\n"
            "Take +exp=compare_data, or name one file with data=FILE."
        )
    if node["data"] not in (None, MISSING) or node["arm"]:
        raise UserError(
            f"datasets= gives each arm its data and its name, so {'arm' if node['arm'] else 'data'}"
            "= can do nothing.\nRemove it. 'datasets={NAME:FILE,NAME:FILE}' chooses the names."
        )
    named = named_datasets(node["datasets"], reserved=(BASE, FIRST_PHASE))
    return {name: with_imports(node | {"data": source})["data"] for name, source in named.items()}


def _arm_overrides(node: Node, scale: str) -> dict[str, ArmOverrides]:
    """Return the overrides of the arms to run: those in `only=`, or else all at this scale."""
    if not node["arms"]:
        return {"": ArmOverrides()}
    variants = {
        k: build(ArmOverrides, v, f"arms.{k}") for k, v in node["arms"].items() if v is not None
    }
    for name in (only := _only(node)):
        if name not in variants:
            raise UserError(f"There is no arm called '{name}'.\n{suggest(name, variants)}")
    return {
        name: variant
        for name, variant in variants.items()
        if (name in only if only else scale in (variant.scales or [scale]))
    }


def _only(node: Node) -> list[str]:
    return [node["only"]] if isinstance(node["only"], str) else node["only"]


def _check_keys(node: Node, variants: dict[str, ArmOverrides], scale: str) -> None:
    """Raise UserError if an arm overrides a key that arms do not read and would silently ignore."""
    known = {*Arm.keys(), *_INDIRECT_KEYS}
    places = {"all_arms": build(Overrides, node["all_arms"], "all_arms")}
    for place, changes in (places | {f"arms.{k}": arm for k, arm in variants.items()}).items():
        for key in map(key_of, changes.at(scale)):
            if (top := key.replace("/", ".").partition(".")[0]) not in known:
                remedy = (
                    f"Set {top} for the whole experiment." if top in node else suggest(top, known)
                )
                raise UserError(f"{place} sets {key}, which is no setting of an arm.\n{remedy}")


def _arm_configs(
    composer: Composer, typed: Sequence[str], node: Node, variants: dict[str, ArmOverrides]
) -> dict[str, Node]:
    """Compose the config of each arm. `typed` holds the command line's overrides.

    An override from `all_arms` or the command line is skipped in arms that lack its key. For
    example, a setting of one method does not apply to arms that use another method.
    """
    for_all_arms = build(Overrides, node["all_arms"], "all_arms").at(composer.scale)
    chosen_groups = [key_of(override) for override in typed if not sets_a_value(override)]

    def overrides_for(variant: ArmOverrides, skipped: Sequence[str] = ()) -> list[str]:
        from_file = [
            *(override for override in for_all_arms if override not in skipped),
            *variant.at(composer.scale),
        ]
        # Choosing a config group on the command line, such as teacher=api, discards the
        # experiment's overrides within that group.
        from_file = [
            override
            for override in from_file
            if key_of(override).partition(".")[0] not in chosen_groups
        ]
        return [*from_file, *(override for override in typed if override not in skipped)]

    shared = [override for override in (*for_all_arms, *typed) if sets_a_value(override)]
    without_shared = {
        name: composer.unresolved(overrides_for(variant, shared))
        for name, variant in variants.items()
    }
    known = [
        override
        for override in shared
        if any(holds(config, key_of(override)) for config in (node, *without_shared.values()))
        and not key_of(override).startswith("train.sft_config.")  # Every arm takes such a key.
    ]
    lacking = {
        name: [override for override in known if not holds(config, key_of(override))]
        for name, config in without_shared.items()
    }
    # An override that fits no arm is kept in all of them, so that building the arms reports the
    # unknown key. Overrides from `all_arms` are exempt if the user changed the arms, with `only=`
    # or by choosing a config group.
    required = typed if node["only"] or {*chosen_groups} - {"exp"} else (*typed, *for_all_arms)
    for unmatched in [
        override for override in required if all(override in absent for absent in lacking.values())
    ]:
        lacking = {
            name: [override for override in absent if override != unmatched]
            for name, absent in lacking.items()
        }
    return {
        name: composer.node(overrides_for(variant, lacking[name]))
        for name, variant in variants.items()
    }


def _build_arm(name: str, node: Node, several: bool) -> Arm:
    data = None if node["data"] == MISSING else node["data"]
    if data == "":  # for example, data=$FILE when FILE is not set
        raise UserError("data= names no file.\nName one, or leave it out to synthesize.")
    node = node | {"data": data, "datasets": node["datasets"] or {}}
    try:
        return Arm.of(node | {"arm": name or node["arm"], "label": name * several})
    except UserError as error:
        if not several:
            raise
        raise UserError(f"In the arm {name}: {error}") from None
