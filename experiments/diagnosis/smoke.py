"""Shrinking an arm to a few examples and tasks, with its real models and its real hardware."""

from collections.abc import Sequence
from dataclasses import replace

from core.data.writer import DATA
from core.store.steps import upstream
from experiments.arms.arm import Arm, Phase
from experiments.arms.measures import Measures
from experiments.planning.preview import scaled_down
from influence.measuring import ModelPass
from influence.selection import Selection
from synth.seeds.drawing import Draw, SeedPart

EXAMPLES, TASKS = 8, 4
_MODES = ("all", "data", "score")  # from the most stages to the fewest


def smoke_arm(arms: Sequence[Arm]) -> Arm:
    """Return a tiny copy of the first of the arms that have the most stages."""
    arm = min(arms, key=lambda one: (_MODES.index(one.mode), not one.synthesizes))
    # Influence is tried if the arm uses it, or if that takes no further model.
    uses_influence = any(isinstance(step, ModelPass) for step in upstream(arm.steps()))
    tries_influence = uses_influence or (
        arm.mode == "all" and arm.influence.model == arm.student.model
    )
    small = replace(
        scaled_down(arm, EXAMPLES),
        label="",
        select=Selection(),
        mix={},
        released=None,
        datasets={},
        spoil=None,
        first_phase=Phase(),
        measure=Measures(),
        train=replace(
            arm.train,
            epochs=2,
            learning_rate=arm.train.rates[0],
            validation=arm.train.validation and 0.25,
            sft_config={k: v for k, v in arm.train.sft_config.items() if k != "max_steps"},
        ),
        benchmark=replace(arm.benchmark, subset=TASKS, n=1),
        held_out=None,
        data=arm.given and Draw(data=arm.given, part=SeedPart(size=EXAMPLES)).output(DATA),
    )
    if not tries_influence:
        return small
    return replace(
        small,
        select=Selection(by="influence", share=1.0),
        reference=small.final_data,
        influence=replace(
            arm.influence, train_on=None, train=replace(arm.influence.train, epochs=1)
        ),
    )
