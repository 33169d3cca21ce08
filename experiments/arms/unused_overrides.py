"""Report overrides that would have no effect on any arm, such as `train.epochs` if none trains."""

from collections.abc import Collection, Sequence

from core.errors import UserError
from core.store.steps import parts_of, upstream
from core.system.console import warn
from experiments.arms.arm import Arm
from influence.measuring import ModelPass
from synth.runtime.roles import RoleModels
from synth.steps.cleaning import Clean
from synth.steps.synthesis import Synthesize
from train.sft import FineTune

# These keys run only a part of an experiment. With one of them, unused overrides are to be
# expected, so they cause a warning instead of an error.
_PARTIAL_RUN_KEYS = {"mode", "only"}


def check_data_settings(arms: Sequence[Arm], typed: Collection[str]) -> None:
    """Raise UserError or warn if a `data`, `select` or `match` setting affects no arm.

    A setting may be unused in some arms, but not in all. `typed` holds the command line's keys.
    """
    with_data = [arm for arm in arms if arm.mode != "score"]
    if not with_data and any(arm.data for arm in arms):
        raise UserError("mode=score trains on nothing, so the data is unused.\nRemove one of them.")
    if any(arm.select.by for arm in arms) and not any(arm.data_steps for arm in with_data):
        raise UserError(
            "select.by chooses among synthesized or given pairs, and no arm has any.\n"
            "Remove it. mix.NAME.weight=0.5 takes a random half of another part."
        )
    matches = {"match.pilot", "match.top_up"} & {*typed} or any(arm.match.tokens for arm in arms)
    if matches and not any(arm.synthesizes for arm in arms):
        raise UserError(
            "match.tokens and match.pilot are about a teacher's tokens, and no arm synthesizes.\n"
            "Remove them."
        )
    if "match.by" in typed and not any(arm.datasets for arm in arms):
        warn("match.by has no effect without datasets=")
    if not any(arm.select.by for arm in arms):
        for key in sorted({"select.share", "select.top"}.intersection(typed)):
            warn(f"{key} has no effect without select.by; select.by=random draws at random")


def check_overrides_are_used(arms: Sequence[Arm], typed: Collection[str]) -> None:
    """Raise UserError if one of the command line's keys, `typed`, is read by no step.

    With `mode=` or `only=` on the command line, only warn.
    """
    unused = _unused_groups(arms)
    for key in typed:
        if reason := unused.get(key.partition(".")[0]):
            message = f"{key} has no effect, since {reason}"
            if _PARTIAL_RUN_KEYS.isdisjoint(typed):
                raise UserError(f"{message}.\nRemove it.")
            warn(message)


def _unused_groups(arms: Sequence[Arm]) -> dict[str, str]:
    """Return each top-level config key that no step reads, with the reason to show the user."""
    steps = upstream(step for arm in arms for step in arm.steps())

    def has(kind: type) -> bool:
        return any(isinstance(step, kind) for step in steps)

    asks_teacher = any(
        part.teachers for step in steps for part in parts_of(step) if isinstance(part, RoleModels)
    )
    uses_seeds = has(Synthesize) or any(arm.mix or arm.measure.what for arm in arms)
    groups = {
        ("synth", "chain", "bootstrap"): (has(Synthesize), "nothing is synthesized"),
        ("seeds", "pool"): (uses_seeds, "nothing is synthesized"),
        ("teacher",): (asks_teacher, "no arm asks a teacher"),
        ("clean",): (has(Clean), "no arm has data"),
        ("train", "first_phase"): (has(FineTune), "no arm trains"),
        ("influence", "reference"): (has(ModelPass), "no arm selects by influence or perplexity"),
    }
    return {key: why for keys, (used, why) in groups.items() if not used for key in keys}
