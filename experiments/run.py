"""`python -m experiments.run`: synthesize, clean, fine-tune, and score before and after."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from core.cli import main
from core.command import Command, Findings
from core.curves import read_curve
from core.errors import UserError
from core.layouts import Data
from core.llm.teacher import LocalTeacher, Teacher
from core.sieve import DATA, DROPPED, export
from core.steps import METRICS, Source, Step
from core.store import Store
from eval.benchmarks import Benchmark, Suite
from eval.evaluation import Evaluation, score_table
from eval.scoring import Score
from experiments.lineage import example_lineages
from experiments.page import REPORT, write_report
from synth.cleaning import Clean
from synth.filters import Filter
from synth.method import Method
from synth.seeds import BUILT_IN
from synth.synthesis import SEEDS, Synthesize
from train.settings import Recipe, Student
from train.sft import MODEL, FineTune

BASE = "base"


@dataclass(frozen=True, kw_only=True)
class Experiment(Command):
    """Synthesize data, clean it, fine-tune a student, and score the student before and after.

    python -m experiments.run +exp=NAME [scale=S] [seed=N] [out=DIR]
    """

    name = "experiment"
    writes = (DATA, DROPPED, REPORT)
    keys_in_folder_name = ("exp", "scale")

    exp: str | None
    arm: str = "tuned"
    synth: Method
    teacher: Teacher
    teachers: dict[str, Teacher] = field(default_factory=dict)
    seeds: Data | None = None
    clean: dict[str, Filter | None]
    student: Student
    train: Recipe
    engine: LocalTeacher
    benchmark: Benchmark | Suite
    eval: Evaluation = Evaluation()

    def __post_init__(self) -> None:
        if not self.exp:
            raise UserError(
                "No experiment is named.\nAdd one, such as +exp=genetic_instruct; --help lists all."
            )
        if self.arm == BASE:
            raise UserError(f"arm={BASE} names the student before tuning.\nChoose another name.")

    @property
    def root(self) -> Path:
        return Path(self.out or "runs").expanduser()

    @property
    def folder(self) -> Path:
        return self.root / "-".join(filter(None, [self.exp, self.scale, self.tag]))

    def synthesis(self) -> Synthesize:
        return Synthesize(
            method=self.synth,
            teacher=self.teacher,
            teachers=self.teachers,
            seeds=self.seeds or BUILT_IN,
            seed=self.seed,
        )

    def cleaning(self) -> Clean:
        data = self.synthesis().output(DATA)
        return Clean.of(data, self.clean.values(), self.benchmark.benchmarks())

    def training(self) -> FineTune:
        data = self.cleaning().output(DATA)
        return FineTune(student=self.student, data=data, recipe=self.train, seed=self.seed)

    def scoring(self) -> dict[str, list[Score]]:
        arms = {
            BASE: (self.student.model, self.eval),
            self.arm: (self.training().output(MODEL), replace(self.eval, prompting="chat")),
        }
        benchmarks = self.benchmark.benchmarks()
        return {
            arm: evaluation.of_model(replace(self.engine, model=model), benchmarks, self.seed)
            for arm, (model, evaluation) in arms.items()
        }

    def steps(self) -> list[Step]:
        return [self.training(), *(step for steps in self.scoring().values() for step in steps)]

    def models(self) -> list[Source]:
        return [*self.synthesis().models(), self.student.model]

    def execute(self, store: Store) -> Findings:
        made, cleaned = store.run(self.synthesis()), store.run(self.cleaning())
        export([made.folder, cleaned.folder], self.folder)
        trained = store.run(self.training())
        scores = [
            {"arm": arm, **score}
            for arm, steps in self.scoring().items()
            for step in steps
            for score in store.run(step).summary["scores"]
        ]
        results: dict[str, Any] = {
            "experiment": self.exp,
            "simulated": self.synthesis().simulated,
            "scores": scores,
            "synthesis": made.summary,
            "cleaning": cleaned.summary,
            "training": trained.summary,
            "model": str(trained.folder / MODEL),
        }
        lineages = example_lineages(cleaned.folder / DATA, made.folder / DATA, made.folder / SEEDS)
        write_report(self.folder, results, read_curve(trained.folder / METRICS), lineages)
        by_benchmark = sorted(scores, key=lambda score: score["benchmark"])
        return Findings(results, score_table(by_benchmark))


if __name__ == "__main__":
    main(Experiment)
