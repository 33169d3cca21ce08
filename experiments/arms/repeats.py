"""The seeds under which each arm runs, and when `repeats=auto` looks at the results."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

from core.errors import UserError
from core.schema.settings import Count
from experiments.arms.arm import Arm

Repeats = Count | Literal["auto"]
# The numbers of seeds after which the results are tested. Each look has an equal part of the
# significance level, so stopping at the first that settles the question keeps the error rate.
LOOKS = (3, 5, 8, 12)


def looks_of(repeats: Repeats) -> tuple[int, ...]:
    return LOOKS if repeats == "auto" else (repeats,)


def repeated(arms: Sequence[Arm], first_seed: int, repeats: Repeats) -> list[Arm]:
    """Return every arm under each seed that it may need, seed by seed."""
    if repeats == "auto" and not any(arm.mode == "all" for arm in arms):
        raise UserError(
            "repeats=auto adds seeds until trained students are told apart, and this run trains "
            "none.\nGive a number, such as repeats=3."
        )
    if repeats == 1:
        return [*arms]
    return [
        replace(arm, seed=seed % 2**32, label=f"{arm.name}, seed {seed}")
        for seed in range(first_seed, first_seed + looks_of(repeats)[-1])
        for arm in arms
    ]
