"""The `eval` settings, which build the steps from a model to its scores, and score formatting."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Any

from core.data.reading.rows import read_rows
from core.errors import UserError
from core.llm.teacher import LocalTeacher, Teacher
from core.models.chat import Prompting
from core.schema.settings import HashedIfSet
from core.store.steps import Output, Source, Step
from core.store.store import Store
from eval.benchmarks import Benchmark, Suite
from eval.benchmarks.controls import EMPTY_PASSES
from eval.benchmarks.distinct import check_names
from eval.steps.contrasts import CONTRASTS, Contrasts
from eval.steps.generation import Generate
from eval.steps.likelihood import LIKELIHOODS, Likelihood, summary_of
from eval.steps.runner import RunnerConfig
from eval.steps.scoring import VERDICTS, Row, Score, is_unanswered


@dataclass(frozen=True, kw_only=True)
class Evaluation(RunnerConfig):
    """The `eval` config section: how a model is prompted, and how its programs are tested."""

    prompting: Prompting = "auto"  # "auto" uses the chat format if the engine is a chat model
    # False lets a local chat model begin its response, as with reasoning.
    prefill: HashedIfSet[bool] = True
    likelihood: HashedIfSet[bool] = False  # whether to measure bits per byte and the margin too

    @property
    def runner_config(self) -> RunnerConfig:
        return RunnerConfig(limits=self.limits, workers=self.workers)

    def of_model(
        self, engine: Teacher, benchmarks: Sequence[Benchmark], seed: int, label: str = ""
    ) -> list[Score]:
        """Return a scoring step for each benchmark. All of them read from one generation step."""
        check_names(benchmarks)
        generate = Generate(
            label=label,
            engine=engine,
            benchmarks=tuple(benchmarks),
            prompting=self.prompting,
            prefill=self.prefill,
            runner_config=self.runner_config,
            # Greedy answers do not depend on the seed, so runs with different seeds share them.
            seed=seed if any(benchmark.temperature for benchmark in benchmarks) else 0,
        )
        return [
            replace(self.of_samples(generate.samples(benchmark), benchmark), label=label)
            for benchmark in benchmarks
        ]

    def of_file(self, samples: Source, benchmark: Benchmark | Suite) -> Score:
        """Return the step that scores a user's sample file. A suite must have only one member."""
        if isinstance(benchmark, Suite) and len(benchmark.members) > 1:
            raise UserError(
                "A sample file is for one benchmark.\nName it, such as benchmark=humaneval."
            )
        check_names(benchmark.benchmarks())
        return self.of_samples(samples, *benchmark.benchmarks())

    def of_samples(self, samples: Source, benchmark: Benchmark) -> Score:
        """Return the step that scores `samples` on one benchmark."""
        return Score(benchmark=benchmark, samples=samples, runner_config=self.runner_config)

    def likelihood_of(self, scores: Sequence[Score]) -> Likelihood | None:
        """Return the likelihood step for the model whose samples `scores` test.

        Return None unless `likelihood` is on, the model has local weights, and at least one of the
        benchmarks has reference solutions.
        """
        samples = scores[0].samples
        generate = samples.step if isinstance(samples, Output) else None
        benchmarks = tuple(score.benchmark for score in scores if score.benchmark.has_references)
        if not (self.likelihood and benchmarks and isinstance(generate, Generate)):
            return None
        if not isinstance(engine := generate.engine, LocalTeacher):
            return None
        return Likelihood(
            label=generate.label,
            model=engine.model,
            adapters=engine.adapters,
            benchmarks=benchmarks,
            contrasts={
                benchmark.name: Contrasts(
                    label=benchmark.name, benchmark=benchmark, runner_config=self.runner_config
                ).output(CONTRASTS)
                for benchmark in benchmarks
            },
            prompting=generate.prompting,
        )

    def steps(self, scores: Sequence[Score]) -> list[Step]:
        """Return every step whose output `outcome` reads."""
        return [*scores, *filter(None, [self.likelihood_of(scores)])]

    def outcome(self, scores: Sequence[Score], store: Store) -> tuple[list[Row], list[Row]]:
        """Run the steps, and return one model's score rows and its per-sample test results.

        If likelihoods are measured, they are added to the rows of both lists.
        """
        scored = [store.run(step) for step in scores]
        rows = [
            row | ({"counts_unanswered": True} if step.benchmark.counts_unanswered else {})
            for step, result in zip(scores, scored, strict=True)
            for row in result.summary["scores"]
        ]
        verdicts = [
            dict(row.values) for result in scored for row in read_rows(result.folder / VERDICTS)
        ]
        if step := self.likelihood_of(scores):
            measured = store.run(step)
            task_of = itemgetter("benchmark", "task_id")
            broken = {task_of(row) for row in verdicts if "broken_task" in row}
            every_task = (row.values for row in read_rows(measured.folder / LIKELIHOODS))
            likelihoods = [row for row in every_task if task_of(row) not in broken]
            by_task = {task_of(row): row for row in likelihoods}
            for row in verdicts:
                row |= by_task.get(task_of(row), {})
            for row in rows:
                if style := measured.summary["prompting"].get(name := row["benchmark"]):
                    row |= summary_of([task for task in likelihoods if task["benchmark"] == name])
                    row["likelihood_prompting"] = style
        return rows, verdicts


def basis(score: Mapping[str, Any]) -> str:
    """Describe what a score was measured on: the number of tasks, the data's version and hash."""
    tasks = f"{score['tasks']} tasks"
    if score["subset"]:
        tasks = f"subset: {score['tasks']} of {score['of_tasks']} tasks"
    if score.get("broken_tasks"):
        tasks += f", {without_broken(score)}"
    return f"{tasks}, {score['version']}, sha256 {score['sha256'][:8]}"


def without_broken(score: Mapping[str, Any]) -> str:
    """Say how many tasks a score leaves out, and why."""
    weak = [*score.get("broken_reasons", {}).values()].count(EMPTY_PASSES)
    counts = {
        "whose reference fails here": len(score["broken_tasks"]) - weak,
        "that an empty program passes": weak,
    }
    return "without " + " and ".join(f"{count} {why}" for why, count in counts.items() if count)


def rates_of(score: Mapping[str, Any]) -> dict[str, str]:
    """Format each pass@k and each likelihood measure of a score, with its 95% interval."""
    return {
        name: f"{score[name]:6.1%} [{100 * low:4.1f}, {100 * high:4.1f}]"
        for name, (low, high) in score["intervals"].items()
    } | {
        name: f"{score[name]:.3f} [{low:.3f}, {high:.3f}]"
        for name, (low, high) in score.get("likelihood_intervals", {}).items()
    }


def score_table(scores: Sequence[Mapping[str, Any]]) -> str:
    """Format scores as text, one line each, and warn below any that is mostly unanswered."""
    labels = [" ".join(filter(None, [score["benchmark"], score.get("arm")])) for score in scores]
    lines = []
    for label, score in zip(labels, scores, strict=True):
        rates = "  ".join(f"{name} {text}" for name, text in rates_of(score).items())
        lines.append(f"{label:{max(map(len, labels))}}  {rates}  ({basis(score)})")
        if is_unanswered(score):
            lines += [
                f"  This is no score to compare with: {score['unanswered']:.0%} of the responses "
                "were empty or cut off, and failed.",
                "  Read some, and then raise benchmark.max_tokens or change eval.prompting.",
            ]
    return "\n".join(lines)
