"""One arm of an experiment: synthesize or read data, clean it, fine-tune a student and score it.

An arm is one condition that the experiment compares, under one random seed. This module only builds
the arm's graph of steps. `reporting.records.record` runs them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Literal

from core.data.reading.layouts import Data, read_samples
from core.data.writer import DATA
from core.errors import UserError
from core.schema.settings import Count, Positive, fields_of
from core.store.steps import SEEDS, Output, Source, Step, upstream
from eval.benchmarks import Benchmark
from eval.steps.scoring import Score
from experiments.arms.arm_base import ANSWERED_SEEDS, ArmBase, answered_seeds, tuned
from experiments.arms.checks import check_given_data, check_not_scored
from experiments.arms.for_student import ForStudent
from experiments.arms.learning_rates import ChooseRate, rate_choice
from experiments.arms.measures import Measures, Subject
from experiments.arms.scoder.loop import Loop
from experiments.arms.scoder.settings import Bootstrap
from experiments.arms.token_matching import TokenMatching
from experiments.given.datasets import Pairs
from experiments.given.matching import LENGTHS, CountTokens, Cut, Match
from experiments.given.spoiling import COPIES, Spoil, Spoiled
from experiments.library.arms import library_benchmarks
from influence.measuring import ModelPass
from influence.selection import Selection
from synth.seeds.drawing import REST, SeedPart
from synth.steps.cleaning import Clean
from synth.steps.graph import MAIN, key_of_stage
from synth.steps.synthesis import Synthesize
from synth.steps.token_budget import TrimToBudget
from train.mixing import Part, mixture, unanswered
from train.sft import FineTune

# The models that an arm can score: the untuned student, the student after `first_phase`, and the
# final student.
BASE, FIRST_PHASE, TUNED = "base", "first_phase", "tuned"
# Steps that load the student's weights or its tokenizer.
_STEPS_WITH_STUDENT = (FineTune, CountTokens, Spoil)


@dataclass(frozen=True, kw_only=True)
class Phase:
    """A first phase of fine-tuning on other data, before training on the arm's own.

    A training setting that is None takes its value from `train`.
    """

    data: Data | None = None  # with None, there is no first phase
    epochs: Positive | None = None
    learning_rate: Positive | None = None
    batch_size: Count | None = None
    clean: bool = True  # whether the data is deduplicated and decontaminated


@dataclass(frozen=True, kw_only=True)
class Arm(ArmBase):
    """The settings of one arm under one seed, and the steps that follow from them."""

    arm: str | None = None  # the arm's name; see `name` for the default
    label: str = ""  # added to step titles when the experiment has several arms
    # "all" runs everything. "data" makes the data and trains no student. "score" only scores the
    # student as it is.
    mode: Literal["all", "data", "score"] = "all"
    data: Data | None = None  # existing data to train on, instead of synthesized data
    # A paper's released data, which replaces synthesis. Nothing in such an arm is cleaned.
    released: Data | None = None
    # All the data sets that the experiment compares, by arm name. `data` is one of them.
    datasets: dict[str, Data] = field(default_factory=dict)
    match: Match = Match()
    spoil: Spoiled | None = None  # which copy of the given data to train on, in a calibration
    reseed: bool = False  # whether to train on the same data with a different random seed
    bootstrap: Bootstrap | None = None  # if set, train a synthesizer first, as SCoder does
    for_student: ForStudent = ForStudent()
    select: Selection = Selection()
    # The parts of the training mixture, by name. The part `synth` is the arm's own data.
    mix: dict[str, Part] = field(default_factory=dict)
    first_phase: Phase = Phase()
    measure: Measures = Measures()

    def __post_init__(self) -> None:
        check_given_data(
            data=self.data,
            released=self.released,
            mixed=self.mix.get(MAIN, Part()),
            has_datasets=bool(self.datasets),
            match=self.match,
            spoils=bool(self.spoil),
            only_scores=self.mode == "score",
        )

    @property
    def name(self) -> str:
        return self.arm or ("data" if self.data else self.synth.name)

    @property
    def given(self) -> Source | None:
        """The existing data that replaces synthesis: `data`, `mix.synth.data` or `released`."""
        return self.data or self.mix.get(MAIN, Part()).data or self.released

    @property
    def synthesizes(self) -> bool:
        return self.mode != "score" and bool(self._main_weight) and not self.given

    def benchmarks(self) -> tuple[Benchmark, ...]:
        if self.library.name:
            return library_benchmarks(self, self.measure.embedder)
        return super().benchmarks()

    @cached_property
    def loop(self) -> Loop | None:
        """SCoder's bootstrap loop, if the arm has one."""
        return Loop(self.bootstrap, self) if self.bootstrap else None

    def stages(self) -> dict[str, Synthesize]:
        return self._stages

    def sized(self, name: str, step: Synthesize, chain: Sequence[Synthesize]) -> Synthesize:
        if self.match.sets_size and name != MAIN:
            return self._matching.link(step, chain, len(self.chain))
        return super().sized(name, step, chain)

    @cached_property
    def data_steps(self) -> dict[str, Step]:
        """The steps that process the synthesized or given data, by name and in order."""
        if not self._main_weight:
            return {}
        if self.given:
            return self._steps_of_given(self.given)
        synthesis, data_steps = self.stages()[MAIN], dict[str, Step]()
        data = synthesis.output(DATA)
        if self.match.tokens:
            if cleaning := self._matching.counted_cleaning(synthesis):
                data_steps["cleaning"], data = cleaning, cleaning.output(DATA)
            data_steps["matching"] = TrimToBudget(
                label=self.label,
                data=data,
                token_budget=self._matching.after(synthesis),
                seed=self.seed,
            )
            data = data_steps["matching"].output(DATA)
            if cleaning:
                return data_steps | self._selected(data, self.label)
        return data_steps | self._cleaned_and_selected(data, self.label)

    @property
    def final_data(self) -> Output:
        """The output of the last data step, before other data is mixed in."""
        return _last_output(self.data_steps, COPIES[self.spoil or "nothing"])

    @cached_property
    def seed_pairs(self) -> Source:
        """The seeds from which the arm's main method starts."""
        main = self.stages()[MAIN]
        # Arms that draw the same part share that file, and so share a model that is tuned on it.
        is_whole = self.pool.part == SeedPart()
        return main.output(SEEDS) if self.synthesizes and is_whole else main.seeds

    @cached_property
    def mixed_in(self) -> dict[str, Clean]:
        """The cleaning step of each part of the mixture, except for the arm's own data.

        Every part is cleaned unless it says otherwise, so that none brings in benchmark tasks.
        """
        return {
            name: self.cleaned(raw, name, fully=part.clean and not self.released)
            for name, part in self.mix.items()
            if name != MAIN and part.weight and (raw := part.data or self._named_data.get(name))
        }

    @cached_property
    def training_data(self) -> Source:
        """The mixture that the student is trained on."""
        data = {name: step.output(DATA) for name, step in self.mixed_in.items()}
        data |= {MAIN: self.final_data} if self.data_steps else {}
        parts = {
            name: replace(part, data=data.get(name, part.data))
            for name, part in ({MAIN: Part()} | self.mix).items()
        }
        return mixture(parts, self._named_data, self.seed)

    @cached_property
    def first_cleaning(self) -> Clean | None:
        """The step that cleans the data of `first_phase`, if there is any."""
        phase = self.first_phase
        return self.cleaned(phase.data, "first phase", fully=phase.clean) if phase.data else None

    @cached_property
    def first_training(self) -> FineTune | None:
        """The fine-tuning step of `first_phase`, if there is one."""
        if not self.first_cleaning:
            return None
        if self.train.rates[1:] and not self.first_phase.learning_rate:
            raise UserError(
                "A list of learning rates is for the last phase of training only.\n"
                "Give the first phase its rate with first_phase.learning_rate."
            )
        changes = {k: v for k, v in fields_of(self.first_phase).items() if v is not None}
        del changes["data"], changes["clean"]
        return FineTune(
            label="first phase",
            student=self.student,
            data=self.first_cleaning.output(DATA),
            recipe=replace(self.train, **changes),
            seed=self.seed,
        )

    @cached_property
    def trainings(self) -> dict[float, FineTune]:
        """The step that fine-tunes the final student, for each learning rate."""
        student = tuned(self.first_training) if self.first_training else self.student
        # Repeats use seed + 1, seed + 2 and so on, so an offset of 2**31 collides with none.
        seed = (self.seed + 2**31) % 2**32 if self.reseed else self.seed
        rates = self.train.rates
        return {
            rate: FineTune(
                label=", ".join(filter(None, [self.label, f"rate {rate:g}" * (len(rates) > 1)])),
                student=student,
                data=self.training_data,
                recipe=replace(self.train, learning_rate=rate),
                seed=seed,
            )
            for rate in rates
        }

    @cached_property
    def training(self) -> FineTune | ChooseRate:
        """The step that gives the final student: its training, or the choice among several."""
        first, *others = self.trainings.values()
        return rate_choice(self, [first, *others], self.label) if others else first

    @cached_property
    def scoring(self) -> dict[str, list[Score]]:
        """The scoring steps of each model that the arm scores: BASE, FIRST_PHASE and TUNED.

        With `mode=score`, the untuned student is the arm's result, so it is listed as TUNED.
        """
        students = {"data": {}, "score": {TUNED: self.student}, "all": {BASE: self.student}}[
            self.mode
        ]
        if self.mode == "all":
            students |= {FIRST_PHASE: tuned(self.first_training)} if self.first_training else {}
            students[TUNED] = tuned(self.training)
        benchmarks = self.benchmarks()
        return {
            role: self.scores_of(student, benchmarks, self.label if role == TUNED else role)
            for role, student in students.items()
        }

    @cached_property
    def measuring(self) -> dict[str, Step]:
        """The step for each entry of `measure.what`."""
        if not self.measure.what:
            return {}
        scores = next(reversed(self.scoring.values()), [])
        subject = Subject(self.training_data, self.seed_pairs, scores)
        return self.measure.steps(self, self.label, subject)

    def steps(self) -> list[Step]:
        data = None if self.mode == "score" else self.training_data
        data_step = isinstance(data, Output) and data.step
        scores = [
            step for model_scores in self.scoring.values() for step in self.eval.steps(model_scores)
        ]
        return [*([data_step] if data_step else []), *scores, *self.measuring.values()]

    def check(self) -> None:
        """Check the given data, and that any seeds in the training mixture have responses.

        Seeds without responses would otherwise be noticed only after synthesis.
        """
        for data in self.datasets.values() or filter(None, [self.data]):
            # This comes first, because later checks may download a benchmark or a model.
            Pairs(data=data).check()
        super().check()
        for key, data in self._choosing_data().items():
            check_not_scored(key, data, self.benchmarks())
        self.for_student.check(self.synth, self.clean, synthesizes=self.synthesizes)
        part, seeds = self.mix.get("seeds"), self.stages()[MAIN].seeds
        mixed_in = part and part.weight and not part.data
        if mixed_in and isinstance(seeds, str) and not any(s.response for s in read_samples(seeds)):
            raise unanswered("seeds")

    def inputs(self) -> list[Source | None]:
        sources = [
            self.reference,
            self.first_phase.data,
            self.train.validation_data,
            *(part.data for part in self.mix.values()),
        ]
        sources += [self.data, self.released, *self.datasets.values()]
        if self.bootstrap:
            sources += [self.bootstrap.weights, *self.bootstrap.distill.others.values()]
        return [*super().inputs(), *sources, self.influence.train_on]

    def models(self) -> list[Source]:
        steps = upstream(self.steps())
        return [
            *super().models(),
            *([] if self.mode == "data" else [self.student.model]),
            *(step.student.model for step in steps if isinstance(step, _STEPS_WITH_STUDENT)),
            *(step.forward.model for step in steps if isinstance(step, ModelPass)),
        ]

    @cached_property
    def _stages(self) -> dict[str, Synthesize]:
        if self.match.sets_size:
            self._check_can_be_matched()
        stages = {MAIN: self.grown(MAIN, self.loop.final)} if self.loop else super().stages()
        main = replace(stages.pop(MAIN), label=self.label)
        if self.match.sets_size:
            main = self._matching.main(main, [*stages.values()])
        return stages | {MAIN: main}

    def _choosing_data(self) -> dict[str, Source]:
        """Return the given data by which the arm's examples or settings are chosen, by key."""
        if self.mode == "score":
            return {}
        named = {"train.validation": self.train.validation_data if self.mode == "all" else None}
        criteria = {self.select.by, self.bootstrap and self.bootstrap.select}
        if criteria & {"influence", "lowest_influence"} and self.reference != ANSWERED_SEEDS:
            named["reference"] = self.reference
        return {key: data for key, data in named.items() if data}

    def _check_can_be_matched(self) -> None:
        for name in (name for name, method in self.methods().items() if method.grow_from):
            raise UserError(
                f"match.tokens sets the size, so {key_of_stage(name)}.grow_from has no target to "
                "grow to.\nRemove one of them."
            )
        if self.loop:
            raise UserError(
                "match.tokens cannot hold SCoder's bootstrap, whose rounds have sizes of their own."
                "\nSet bootstrap=null, or limit its cost with budget.tokens."
            )

    @property
    def _matching(self) -> TokenMatching:
        return TokenMatching(self.match, partial(self.cleaned, fully=self._is_cleaned))

    @cached_property
    def _named_data(self) -> dict[str, Source]:
        """The data that a part of `mix` gets from its name alone."""
        named: dict[str, Source] = {k: stage.output(DATA) for k, stage in self.stages().items()}
        named["seeds"] = seeds = self.seed_pairs
        if self.pool.part != SeedPart() and isinstance(seeds, Output) and not self.loop:
            named["other_seeds"] = seeds.step.output(REST)
        return named

    @property
    def _main_weight(self) -> float:
        return self.mix.get(MAIN, Part()).weight

    def _steps_of_given(self, given: Source) -> dict[str, Step]:
        """Return the data steps for given data: read, clean, select, then cut to size or spoil."""
        # All arms of a calibration share these steps, so they are not labelled with an arm's name.
        label = "" if self.spoil else self.name if self.datasets else self.label
        data_steps = self._prepared(given, label)
        if self.datasets and (by := self.match.by or "pairs") != "none":
            counted = {name: self._counted(data, name) for name, data in self.datasets.items()}
            data_steps["counting"] = counting = self._counted(given, self.name)
            data_steps["cutting"] = Cut(
                label=self.label,
                data=counting.output(DATA),
                lengths=counting.output(LENGTHS),
                among=tuple(step.output(LENGTHS) for step in counted.values()),
                by=by,
                seed=self.seed,
            )
        if self.spoil:
            data_steps["spoiling"] = Spoil(
                data=_last_output(data_steps),
                student=self.student,
                max_length=self.train.max_length,
                seed=self.seed,
            )
        return data_steps

    def _counted(self, data: Source, label: str) -> CountTokens:
        """Return the step that counts the training tokens of `data`, once it is prepared."""
        return CountTokens(
            label=label,
            data=_last_output(self._prepared(data, label)),
            student=self.student,
            max_length=self.train.max_length,
        )

    def _prepared(self, data: Source, label: str) -> dict[str, Step]:
        """Return the steps that read, clean and select from one given data set."""
        if not self.data:  # Like any part of a mixture, mix.synth.data skips the `Pairs` step.
            return self._cleaned_and_selected(data, label)
        pairs = Pairs(label=label, data=data)
        return {"reading": pairs, **self._cleaned_and_selected(pairs.output(DATA), label)}

    def _cleaned_and_selected(self, data: Source, label: str) -> dict[str, Step]:
        cleaning = self.cleaned(data, label, fully=self._is_cleaned)
        return {"cleaning": cleaning, **self._selected(cleaning.output(DATA), label)}

    def _selected(self, data: Source, label: str) -> dict[str, Step]:
        student = tuned(self.first_training) if self.first_training else self.student
        data_steps = self.for_student.steps(self, student, data, label)
        if self.select.by:
            data = _last_output(data_steps) if data_steps else data
            data_steps["selection"] = self.select.step(
                data, self.influence, self._reference(), self.seed, label
            )
        return data_steps

    @property
    def _is_cleaned(self) -> bool:
        return self.mix.get(MAIN, Part()).clean and not self.released

    def _reference(self) -> Source | None:
        """Return the reference set for influence. A bootstrap defaults to its teacher set."""
        if self.reference == ANSWERED_SEEDS:
            return answered_seeds(self)
        return self.reference or (self.loop.teacher_set if self.loop else None)


def _last_output(data_steps: dict[str, Step], name: str = DATA) -> Output:
    return [*data_steps.values()][-1].output(name)
