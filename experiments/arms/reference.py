"""The reference set for influence that `reference=answered_seeds` makes."""

from dataclasses import replace

from core.data.writer import DATA
from core.store.steps import Output
from experiments.arms.arm_base import ArmBase
from synth.methods.converters import Answers
from synth.runtime.roles import RoleModels
from synth.seeds import BUILT_IN
from synth.steps.synthesis import Synthesize

ANSWERED_SEEDS = "answered_seeds"


def answered_seeds(arm: ArmBase) -> Output:
    """Return the teacher's answers to the arm's seed tasks, cleaned.

    A method that starts from code snippets has no tasks, so the built-in ones are answered.
    """
    method, first = Answers(), next(iter(arm.stages().values()))
    if first.method.prompt_set == "paper":
        method = Answers(prompt_set="paper", coder=replace(method.coder, max_tokens=4096))
    has_questions = first.method.seed_type == method.seed_type or isinstance(arm.seeds, Output)
    answered = Synthesize(
        label="reference",
        method=method,
        role_models=RoleModels.of([method], arm.teacher, arm.teachers),
        seeds=first.seeds if has_questions else BUILT_IN,
        seed=arm.seed,
        screen=arm.screen,
    )
    return arm.cleaned(answered.output(DATA), "reference").output(DATA)
