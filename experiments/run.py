"""`python -m experiments.run`: synthesize, clean, fine-tune, and score before and after."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from core.cli import main
from core.command import Findings
from core.curves import read_curve
from core.errors import UserError
from core.layouts import read_samples
from core.llm.teacher import LocalTeacher
from core.sieve import DATA, DROPPED, export
from core.steps import METRICS, Source, Step
from core.store import Store
from eval.evaluation import Evaluation, score_table
from eval.scoring import Score
from experiments.lineage import example_lineages
from experiments.page import REPORT, write_report
from synth.card import CARD, write_card
from synth.cleaning import Clean
from synth.plan import MAIN, Filters, WithSynthesis
from synth.synthesis import SEEDS
from train.mixing import Part, mixture, unanswered
from train.settings import Recipe, Student
from train.sft import MODEL, FineTune

BASE = "base"


@dataclass(frozen=True, kw_only=True)
class Experiment(WithSynthesis):
    """Synthesize data, clean it, fine-tune a student, and score the student before and after.

    python -m experiments.run +exp=NAME [scale=S] [seed=N] [out=DIR]
    """

    name = "experiment"
    writes = (DATA, DROPPED, CARD, REPORT)
    reached_keys = ("embedder",)
    keys_in_folder_name = ("exp", "scale")

    exp: str | None
    arm: str | None = None  # None: the method's name
    clean: Filters
    mix: dict[str, Part] = field(default_factory=dict)
    student: Student
    train: Recipe
    engine: LocalTeacher
    eval: Evaluation = Evaluation()

    def __post_init__(self) -> None:
        if not self.exp:
            raise UserError(
                "No experiment is named.\nAdd one, such as +exp=genetic_instruct; --help lists all."
            )
        if self.arm == BASE:
            raise UserError(f"arm={BASE} names the student before tuning.\nChoose another name.")
        super().__post_init__()

    @property
    def root(self) -> Path:
        return Path(self.out or "runs").expanduser()

    @property
    def folder(self) -> Path:
        return self.root / "-".join(filter(None, [self.exp, self.scale, self.tag]))

    def cleaned(self) -> Clean:
        return self.cleaning(self.stages()[MAIN].output(DATA), self.clean)

    def training(self) -> FineTune:
        """Every part of the mixture is cleaned, so that none brings in a benchmark."""
        stages = {name: stage.output(DATA) for name, stage in self.stages().items()}
        stages["seeds"] = self.stages()[MAIN].output(SEEDS)
        parts = {MAIN: Part()} | self.mix
        for name, part in parts.items():
            if raw := part.data or stages.get(name):
                parts[name] = replace(part, data=self.cleaning(raw, self.clean).output(DATA))
        data = mixture(parts, {**stages}, self.seed)
        return FineTune(student=self.student, data=data, recipe=self.train, seed=self.seed)

    def scoring(self) -> dict[str, list[Score]]:
        arms = {
            BASE: (self.student.model, self.eval),
            self.arm or self.synth.name: (
                self.training().output(MODEL),
                replace(self.eval, prompting="chat"),
            ),
        }
        benchmarks = self.benchmark.benchmarks()
        return {
            arm: evaluation.of_model(replace(self.engine, model=model), benchmarks, self.seed)
            for arm, (model, evaluation) in arms.items()
        }

    def check(self) -> None:
        """Seeds that cannot be trained on would else be found out only after synthesis."""
        part, seeds = self.mix.get("seeds"), self.stages()[MAIN].seeds
        mixed_in = part and part.weight and not part.data
        if mixed_in and isinstance(seeds, str) and not any(s.response for s in read_samples(seeds)):
            raise unanswered("seeds")

    def steps(self) -> list[Step]:
        return [self.training(), *(step for steps in self.scoring().values() for step in steps)]

    def models(self) -> list[Source]:
        return [*super().models(), self.student.model]

    def execute(self, store: Store) -> Findings:
        summaries = self.synthesize(store)
        made, cleaned = store.run(self.stages()[MAIN]), store.run(self.cleaned())
        export([made.folder, cleaned.folder], self.folder)
        write_card(self.folder, self.cleaned(), store)
        trained = store.run(self.training())
        scores = [
            {"arm": arm, **score}
            for arm, steps in self.scoring().items()
            for step in steps
            for score in store.run(step).summary["scores"]
        ]
        results: dict[str, Any] = {
            "experiment": self.exp,
            "simulated": self.simulated,
            "scores": scores,
            **summaries,
            "cleaning": cleaned.summary,
            "training": trained.summary,
            "model": str(trained.folder / MODEL),
        }
        lineages = example_lineages(
            cleaned.folder / DATA, *(made.folder / name for name in (DATA, DROPPED, SEEDS))
        )
        write_report(self.folder, results, read_curve(trained.folder / METRICS), lineages)
        by_benchmark = sorted(scores, key=lambda score: score["benchmark"])
        return Findings(results, score_table(by_benchmark))


if __name__ == "__main__":
    main(Experiment)
