"""`preview=N`: print N samples from each arm's method, before paying for a full run."""

import textwrap
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from core.data.reading.layouts import read_samples
from core.data.writer import DATA, counts_text
from core.errors import UserError
from core.store.outputs import SIMULATED
from core.store.store import Store
from core.system.console import printable
from experiments.arms.arm import Arm
from experiments.given.matching import Match
from synth.seeds.drawing import SeedPart
from synth.steps.graph import MAIN
from synth.steps.synthesis import Synthesize

# A preview uses this many seeds per sample, and at least this many in total.
_SEEDS_PER_SAMPLE, _MIN_SEEDS = 2, 8


def show_preview(arms: Sequence[Arm], count: int, store: Store) -> dict[str, Any]:
    """Synthesize and print `count` samples per arm, and return them by arm name.

    Only the first seed is used, and arms with identical synthesis steps are shown once.
    """
    steps: dict[str, Synthesize] = {}
    for arm in (arm for arm in arms if arm.synthesizes and arm.seed == arms[0].seed):
        if (step := scaled_down(arm, count).stages()[MAIN]) not in steps.values():
            steps[arm.name] = step
    if not steps:
        raise UserError(
            "preview= shows what a method synthesizes, and no arm here synthesizes.\n"
            "plan=true shows what the run would do."
        )
    store.check(*steps.values())
    shown = {}
    for name, step in steps.items():
        result = store.run(step)
        samples = list(read_samples(result.folder / DATA))
        print(f"\n{name}: {counts_text(result.summary)}")
        for number, sample in enumerate(samples, 1):
            text = f"{sample.instruction}\n\n{sample.response}"
            print(f"\n{number}. {sample.operation}\n{textwrap.indent(printable(text), '    ')}")
        shown[name] = [sample.row() for sample in samples]
    if any(arm.simulated for arm in arms):
        print(f"\n({SIMULATED})")
    return {"preview": shown}


def scaled_down(arm: Arm, count: int) -> Arm:
    """Return a copy of `arm` that synthesizes only `count` samples.

    The bootstrap is left out, so the teacher writes the samples, as it does in SCoder's round 0.
    """
    seeds = max(_SEEDS_PER_SAMPLE * count, _MIN_SEEDS)
    no_tree_count = {"trees": None} if hasattr(arm.synth, "trees") else {}
    return replace(
        arm,
        synth=replace(arm.synth, target=count, grow_from=None, **no_tree_count),  # type: ignore[arg-type]
        chain={
            name: replace(method, target=seeds, grow_from=None)
            for name, method in arm.chain.items()
        },
        pool=replace(
            arm.pool,
            limit=min(arm.pool.limit or 1 << 62, 50 * seeds),
            part=SeedPart(python=arm.pool.part.python),
        ),
        match=Match(),
        bootstrap=None,
    )
