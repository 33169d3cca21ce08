"""Upgrading the saved settings of arms that 0.1.0 or 0.2.0 matched by teacher tokens.

Those releases ran a pilot, made 1.15 times the examples that `match.tokens` paid for at the pilot's
rate, topped them up once if asked to, and trimmed the result. Today's rounds have other sizes, and
so send other requests. An arm whose pilot is stored therefore gets the sizes that followed from it
as `synth.target` and `synth.grow_from`, and `match.pilot=null`, which only trims.
"""

import json
import re
from collections.abc import Sequence
from math import ceil
from pathlib import Path
from typing import Any

Settings = dict[str, Any]
Stored = tuple[Path, dict[str, Any]]  # a finished step's folder and manifest

_MARGIN = 1.15
_DECIDE_SEEDS = ("seeds", "pool", "chain", "bootstrap")
_DECIDE_REPLIES = ("model", "revision", "extra_body")
# A step's method gets the first three from the pilot or a bootstrap. The last changes no output.
_MAY_DIFFER = {"target", "tuned", "weights", "min_acceptance"}


def upgrade_matching(arms: Sequence[Settings], steps: Sequence[Stored]) -> list[Settings]:
    """Return the settings with which `arms` make the data that they made, or would have made.

    `arms` has each arm of a run under each seed, and `steps` the finished steps that the run may
    have used. All settings are in today's names. An arm that has not got past its pilot is left to
    today's rounds.
    """
    return [_upgraded(arm, _own_steps(arm, arms, steps), steps) for arm in arms]


def _upgraded(arm: Settings, own: Sequence[Stored], steps: Sequence[Stored]) -> Settings:
    match = arm["match"]
    pilots = (folder for folder, manifest in own if not manifest["settings"]["sized_by"])
    if not (pilot := next(pilots, None)):
        return arm
    cleaning = _counted_cleaning(arm, pilot, steps)
    targets = [ceil(_MARGIN * _paid_for(match["tokens"], pilot, cleaning))]
    rounds = [(folder, m["summary"]) for folder, m in own if m["settings"]["sized_by"]]
    main = next((f for f, s in rounds if s["kept"] == targets[0] and "grown_from" not in s), None)
    if not (main or cleaning) and _counts_cleaning(arm):
        return arm  # The run stopped while it cleaned the pilot's examples.
    if main and match.get("top_up"):
        paid_for = _paid_for(match["tokens"], main, _counted_cleaning(arm, main, steps))
        planned = targets[0] + ceil(_MARGIN * (ceil(paid_for) - targets[0]))
        # A finished top-up is smaller than planned if the seeds ran out.
        made = (summary["kept"] for _, summary in rounds if summary.get("grown_from") == targets[0])
        targets += [size] if (size := next(made, planned)) > targets[0] else []
    return arm | {
        "synth": arm["synth"] | {"target": targets[-1], "grow_from": targets[:-1]},
        "match": match | {"pilot": None, "cleaning": bool(cleaning)},
    }


def _own_steps(arm: Settings, arms: Sequence[Settings], steps: Sequence[Stored]) -> list[Stored]:
    """Return the arm's pilot and rounds, with those that bear its label first.

    A step has the label of the first arm that needed it, and its seeds are only a path. So the
    steps of arms with other seeds are told apart by their labels.
    """
    if not ((tokens := arm["match"]["tokens"]) and arm["match"]["pilot"]):
        return []
    others = {
        other["label"]
        for other in arms
        if any(other.get(key) != arm.get(key) for key in _DECIDE_SEEDS)
    }

    def label(step: Stored) -> str:
        return re.sub(r"(^|, )(pilot|top-up)$", "", step[1]["settings"]["label"])

    def is_own(settings: Settings) -> bool:
        return bool(
            settings["seed"] == arm["seed"]
            and settings["method"].get("target") == arm["match"]["pilot"]
            and (settings["sized_by"] or {"tokens": tokens})["tokens"] == tokens
            and _agree(settings["method"], arm["synth"])
            and (arm.get("bootstrap") or _has_teachers_of(arm, settings))
        )

    own = [
        step
        for step in steps
        if step[1]["step"] == "synthesize"
        and label(step) not in others
        and is_own(step[1]["settings"])
    ]
    return sorted(own, key=lambda step: label(step) != arm["label"])


def _counted_cleaning(arm: Settings, synthesis: Path, steps: Sequence[Stored]) -> Path | None:
    """Return the step that ran the arm's filters on a synthesis, if their tokens counted."""
    if arm["match"].get("cleaning") is False:
        return None
    filters = _enabled_filters(arm)
    for folder, manifest in steps:
        settings = manifest["settings"]
        if settings.get("counts_tokens") and Path(settings["data"]).parent.name == synthesis.name:
            ran = {name: one for name, one in settings["filters"].items() if ", again" not in name}
            if [*ran] == [*filters] and _agree(ran, filters) and _has_teachers_of(arm, settings):
                return folder
    return None


def _counts_cleaning(arm: Settings) -> bool:
    """Return whether the filters' tokens counted, as by default if one replaced responses."""
    if (counts := arm["match"].get("cleaning")) is not None:
        return bool(counts)
    return any(
        one.get("repairs") or one["_target_"].endswith(".Agreement")
        for one in _enabled_filters(arm).values()
    )


def _paid_for(tokens: int, synthesis: Path, cleaning: Path | None) -> float:
    """Return the number of examples that `tokens` pay for, at the rate of these steps."""
    spent = [
        json.loads((step / "spent.json").read_bytes()) for step in (synthesis, cleaning) if step
    ]
    return float(spent[0]["pairs"] * tokens / max(1, sum(one["tokens"] for one in spent)))


def _enabled_filters(arm: Settings) -> dict[str, Settings]:
    return {name: one for name, one in arm["clean"].items() if one and one.get("enabled", True)}


def _has_teachers_of(arm: Settings, settings: Settings) -> bool:
    return all(
        teacher.get(key) == arm["teachers"].get(role, arm["teacher"]).get(key)
        for role, teacher in settings["role_models"]["teachers"].items()
        for key in _DECIDE_REPLIES
    )


def _agree(one: Any, other: Any) -> bool:
    """Return whether two nodes of settings are equal in the keys that both have."""
    if not (isinstance(one, dict) and isinstance(other, dict)):
        return bool(one == other)
    return all(_agree(one[key], other[key]) for key in one.keys() & other.keys() - _MAY_DIFFER)
