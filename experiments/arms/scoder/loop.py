"""SCoder's bootstrap as a graph of steps (Zhang et al., 2025). See also docs/methods.md.

In round 0, the teacher writes one example per code snippet, and the synthesizer is fine-tuned on
them. Each later round has these stages:

1. Each of the synthesizer's M checkpoints writes N candidates for each new snippet.
2. A scorer rates the candidates on ten aspects, and each snippet keeps its best one.
3. Those are cleaned, and the ones with the most influence on the teacher's examples are kept.
4. The synthesizer is fine-tuned on them.

The last synthesizer then writes the student's training data.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil

from core.data.writer import DATA
from core.errors import UserError
from core.llm.teacher import Teacher
from core.store.steps import Source, Step
from experiments.arms.arm_base import ArmBase, tuned
from experiments.arms.scoder.candidates import Best, Candidates, Gather
from experiments.arms.scoder.scorer import Scorer
from experiments.arms.scoder.settings import Bootstrap
from experiments.arms.scoder.sft_data import BuildSFTData
from experiments.arms.scoder.snippets import Shuffle, TakeSnippets
from influence.selection import Selection
from synth.method import Method
from synth.methods.scoder import SCoder
from synth.runtime.roles import RoleModels
from synth.steps.synthesis import Synthesize
from train.sft import MODEL, FineTune

# The final data gets spare snippets, to replace those that yield no usable example.
_SNIPPETS_PER_FINAL_EXAMPLE = 2


@dataclass(frozen=True)
class Round:
    """The steps of one round of the bootstrap."""

    written: list[Synthesize]  # the steps that generate the round's examples
    data_steps: dict[str, Step]  # the steps that then filter those examples, in order
    training: FineTune  # trains the synthesizer on the examples that remain


class Loop:
    """Builds the steps of the bootstrap for one arm.

    Each part of the graph is built once and cached. Comparing a step with the same object is
    immediate, whereas comparing it with an equal copy walks all the steps upstream.
    """

    def __init__(self, settings: Bootstrap, arm: ArmBase) -> None:
        if not isinstance(arm.synth, SCoder) or arm.chain:
            raise UserError(
                "The bootstrap trains a synthesizer for synth=scoder, with no chain before it.\n"
                "Use that, or add bootstrap=null."
            )
        if "synthesizer" in arm.teachers:
            raise UserError(
                "The bootstrap makes its own synthesizer, and `teacher` writes its first data.\n"
                "Set bootstrap.synthesizer.model in place of teachers.synthesizer."
            )
        if arm.synth.chosen_language() not in (None, "python") and (settings.tune or settings.fits):
            raise UserError(
                "The bootstrap trains its synthesizer on Python alone.\n"
                "Remove synth.language, or add bootstrap=null to have the teacher write all data."
            )
        if arm.synth.weights and arm.synth.rank != "weighted":
            raise UserError(
                f"synth.weights has no effect with synth.rank={arm.synth.rank}.\n"
                "For the bootstrap's rounds, give bootstrap.weights=FILE in its place."
            )
        self.settings, self.arm, self.method = settings, arm, arm.synth

    @cached_property
    def pool(self) -> Shuffle:
        """The step that shuffles the snippet pool."""
        return Shuffle(
            data=self.arm.drawn_from(self.arm.first_seeds(self.method)),
            embedder=self.settings.embedder,
            teacher=self.settings.teacher_set,
            seed=self.arm.seed,
        )

    @cached_property
    def snippet_sets(self) -> list[TakeSnippets]:
        """The steps that take the snippets for each round, followed by one for the final data."""
        settings, target, pool = self.settings, self.method.target, self.pool.output(DATA)
        share = settings.share if settings.select else 1
        sizes = [settings.teacher_set, *(ceil(round(n / share, 6)) for n in settings.schedule)]
        final = target and target * _SNIPPETS_PER_FINAL_EXAMPLE
        return [
            *(
                TakeSnippets(
                    label=f"round {number}", data=pool, size=size, start=sum(sizes[:number])
                )
                for number, size in enumerate(sizes)
            ),
            TakeSnippets(data=pool, size=final, start=None),
        ]

    @cached_property
    def round_0(self) -> Round:
        """Round 0: the teacher writes one example per snippet, and the synthesizer learns them."""
        method = SCoder(
            samples=1,
            rank="random",
            synthesizer=self.method.synthesizer,
            prompts=self.method.prompts,
            prompt_set=self.method.prompt_set,
        )
        written = self._writing(
            method, self.arm.teacher, self.snippet_sets[0].output(DATA), "round 0"
        )
        cleaned = self.arm.cleaned(written.output(DATA), "round 0")
        return Round([written], {"clean": cleaned}, self._training(cleaned, None, "round 0"))

    @cached_property
    def teacher_set(self) -> Source:
        """The teacher's cleaned examples, which are the default reference set for influence."""
        return self.round_0.data_steps["clean"].output(DATA)

    @cached_property
    def scorer(self) -> Scorer:
        """The scorer and its weights, which may come from another arm's round 1."""
        settings = self.settings.for_the_scorer
        source = self if settings == self.settings else Loop(settings, self.arm)
        return Scorer(self.settings, self.arm, self.method, source._first_candidates[1])

    @cached_property
    def rounds(self) -> list[Round]:
        """All rounds, starting with round 0. The list is empty with `tune=false`."""
        rounds = [self.round_0] if self.settings.tune else []
        for number, size in enumerate(self.settings.schedule, 1):
            rounds.append(self._round(number, size, rounds[-1].training))
        return rounds

    @cached_property
    def final(self) -> Synthesize:
        """The step in which the last synthesizer writes the student's training data."""
        method, model = replace(self.method, tuned=()), self.settings.synthesizer.model
        scorer = self.arm.teachers.get("scorer", self.arm.teacher)
        if self.rounds:
            method, model = (
                replace(method, tuned=("synthesizer",)),
                tuned(self.rounds[-1].training).model,
            )
        if self.settings.rates and method.rank != "random":
            scorer = self.scorer.teacher
            method = replace(
                method,
                weights=method.weights or self.scorer.weights,
                tuned=("synthesizer", "scorer") if self.settings.distill.enabled else method.tuned,
            )
        role_models = RoleModels.of(
            [method], replace(self.arm.engine, model=model), {"scorer": scorer}
        )
        seeds = self.snippet_sets[-1].output(DATA)
        return Synthesize(
            method=method,
            role_models=role_models,
            seeds=seeds,
            seed=self.arm.seed,
            screen=self.arm.screen,
        )

    def _round(self, number: int, size: int, last: FineTune) -> Round:
        """Build a round that trains on `size` examples. `last` is the previous round's training."""
        settings, arm, label = self.settings, self.arm, f"round {number}"
        written, gathered = (
            self._first_candidates if number == 1 else self._candidates(number, last)
        )
        data_steps: dict[str, Step] = {"distinct": gathered}

        def latest_data() -> Source:
            return [*data_steps.values()][-1].output(DATA)

        if settings.rates:
            data_steps["rated"] = self.scorer.rating(latest_data(), label)
        weights = self.scorer.weights if settings.rank == "weighted" else None
        data_steps["best"] = Best(
            label=label, data=latest_data(), rank=settings.rank, weights=weights
        )
        data_steps["clean"] = arm.cleaned(latest_data(), label)
        if settings.select:
            reference = arm.reference or self.teacher_set
            selection = Selection(by=settings.select, top=size)
            data_steps["selected"] = selection.step(
                latest_data(), arm.influence, reference, arm.seed, label
            )
        return Round(written, data_steps, self._training([*data_steps.values()][-1], last, label))

    @cached_property
    def _first_candidates(self) -> tuple[list[Synthesize], Gather]:
        return self._candidates(1, self.round_0.training)

    def _candidates(self, number: int, last: FineTune) -> tuple[list[Synthesize], Gather]:
        """Return the steps that write M x N candidates per snippet, and one that gathers them.

        LoRA checkpoints are served together by one engine, in one step. Each fully fine-tuned
        checkpoint needs a step of its own.
        """
        engine, count = self.arm.engine, self.settings.checkpoints
        samples, label = self.settings.samples, f"round {number}"
        if self.settings.sample_from == "last":
            engines, samples = {count: replace(engine, model=last.output(MODEL))}, count * samples
        elif last.recipe.lora:
            engines = {1: replace(engine, model=last.student.model, adapters=tuple(last.kept()))}
        else:
            engines = {n: replace(engine, model=model) for n, model in enumerate(last.kept(), 1)}
        written = []
        for first_checkpoint, writer in engines.items():
            method = Candidates(
                round=number,
                samples=samples,
                first_checkpoint=first_checkpoint,
                synthesizer=self.method.synthesizer,
                prompts=self.method.prompts,
                min_acceptance=0,  # An early checkpoint may write nothing usable.
            )
            step_label = f"{label}, checkpoint {first_checkpoint}" if len(engines) > 1 else label
            written.append(
                self._writing(method, writer, self.snippet_sets[number].output(DATA), step_label)
            )
        return written, Gather(label=label, parts=tuple(step.output(DATA) for step in written))

    def _writing(self, method: Method, writer: Teacher, seeds: Source, label: str) -> Synthesize:
        role_models = RoleModels.of([method], writer, {})
        return Synthesize(
            label=label,
            method=method,
            role_models=role_models,
            seeds=seeds,
            seed=self.arm.seed,
            screen=self.arm.screen,
        )

    def _training(self, pairs: Step, last: FineTune | None, label: str) -> FineTune:
        """Return the step that fine-tunes the synthesizer on the output of `pairs`."""
        component = SCoder(prompts=self.method.prompts)
        sft_data = BuildSFTData(
            label=label, data=pairs.output(DATA), role="synthesizer", component=component
        )
        return FineTune(
            label=f"synthesizer, {label}",
            student=tuned(last) if last and self.settings.continues else self.settings.synthesizer,
            data=sft_data.output(DATA),
            recipe=self.settings.train,
            seed=self.arm.seed,
            checkpoints=self.settings.checkpoints,
        )
