"""Optional measurements of an arm besides benchmark scores, chosen with `measure.what`.

- lengths: the lengths of instructions and responses, in tokens.
- spread: how evenly the instructions are spread in embedding space, with one t-SNE map on which
  the parts of a mixture are overlaid.
- ambiguity: how ambiguous the instructions are to a student that was trained on the seeds.
- execution: how many responses pass tests that a teacher writes.
- aspects: the mean scores on SCoder's ten aspects.
- judge: how often an LLM judge agrees with the benchmark's tests on the student's programs.
"""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from statistics import fmean
from typing import Any, Literal, NamedTuple

from core.data.reading.layouts import read_samples
from core.data.reading.rows import read_rows
from core.data.writer import DATA
from core.errors import UserError
from core.llm.teacher import Teacher
from core.models.embedding import Embedder
from core.schema.settings import Count
from core.store.steps import Output, Source, Step
from core.store.store import StepResult
from eval.steps.scoring import Score
from experiments.arms.arm_base import ArmBase, tuned
from influence.selection import Select
from synth.analysis.ambiguity import POINTS, Ambiguity, Probe
from synth.analysis.lengths import Lengths
from synth.analysis.spread import MAP, Spread
from synth.filters import Filter
from synth.filters.execution import PassesTests
from synth.filters.reviews import Rated
from synth.methods.aspects import ASPECTS
from synth.steps.auditing import AuditCases, Judge, agreement
from synth.steps.cleaning import Clean
from train.mixing import Mix
from train.sft import FineTune

Kind = Literal["lengths", "spread", "ambiguity", "execution", "aspects", "judge"]
# The most points on an arm's t-SNE map. A mixture needs more, to show where each part lies.
_MAP_POINTS, _MIXTURE_POINTS = 500, 2000


class Subject(NamedTuple):
    """The parts of an arm that can be measured."""

    data: Source  # the student's training data
    seeds: Source
    scores: list[Score]  # the scoring steps of the arm's final student; empty if it has none


@dataclass(frozen=True, kw_only=True)
class Measures:
    """The `measure` settings: which measurements to take, and how."""

    what: tuple[Kind, ...] = ()
    # Size of the random sample for `execution` and `aspects`, which need a teacher.
    pairs: Count = 100
    # The teachers that each score `aspects`, whose scores are averaged. Empty: the arm's scorer.
    judges: dict[str, Teacher] = field(default_factory=dict)
    tokenizer: str | None = None  # for `lengths`; None counts words and punctuation marks
    embedder: Embedder | None = None  # for `spread`
    ambiguity: Probe = Probe()
    audit: Judge = Judge()  # the judge that `judge` audits

    def steps(self, arm: ArmBase, label: str, subject: Subject) -> dict[str, Step]:
        """Return the step for each entry of `what`. Each judge has one, named "aspects/NAME"."""
        steps: dict[str, Step] = {kind: self._step(kind, arm, subject) for kind in self.what}
        if self.judges and isinstance(rating := steps.pop("aspects", None), Clean):
            for name, judge in self.judges.items():
                steps[f"aspects/{name}"] = Clean.of(rating.data, rating.filters, (), judge, {})
        labels = {kind: [label, kind * (step.name != kind)] for kind, step in steps.items()}
        return {k: replace(steps[k], label=", ".join(filter(None, labels[k]))) for k in steps}

    def _step(self, kind: Kind, arm: ArmBase, subject: Subject) -> Step:
        match kind:
            case "lengths":
                return Lengths(data=subject.data, tokenizer=self.tokenizer)
            case "spread":
                assert self.embedder
                mixed = isinstance(subject.data, Output) and isinstance(subject.data.step, Mix)
                return Spread(
                    datasets={"data": subject.data},
                    embedder=self.embedder,
                    points=_MIXTURE_POINTS if mixed else _MAP_POINTS,
                    marks_parts=mixed,
                    seed=arm.seed,
                )
            case "ambiguity":
                seeds = arm.cleaned(subject.seeds, "seeds").output(DATA)
                training = FineTune(
                    label="on the seeds",
                    student=arm.student,
                    data=seeds,
                    recipe=arm.train,
                    seed=arm.seed,
                )
                model = tuned(training).model
                return Ambiguity(
                    data=subject.data, model=model, probe=self.ambiguity, seed=arm.seed
                )
            case "judge":
                if not subject.scores:
                    raise UserError(
                        "measure.what=[judge] tries the judge on a student's programs, and with "
                        "mode=data there is no student.\nRemove one of the two."
                    )
                score = subject.scores[0]
                return arm.cleaning(AuditCases.of(score).output(DATA), {kind: self.audit})
        subset = Select(
            label="to measure", data=subject.data, score=None, top=self.pairs, seed=arm.seed
        )
        sample_filter: Filter = PassesTests() if kind == "execution" else Rated()
        return arm.cleaning(subset.output(DATA), {kind: sample_filter})


def measured(results: Mapping[str, StepResult]) -> dict[str, dict[str, Any]]:
    """Return the figures of each measure from its step's result. Judges' scores are averaged."""
    figures = {name: _figures(name.partition("/")[0], result) for name, result in results.items()}
    judges = [scores for name, scores in figures.items() if name.startswith("aspects/")]
    if judges and all(judges):
        figures["aspects"] = {name: fmean(scores[name] for scores in judges) for name in ASPECTS}
    return figures


def _figures(kind: str, result: StepResult) -> dict[str, Any]:
    """Return the figures that the report needs from the result of one measure's step."""
    summary, folder = result.summary, result.folder
    match kind:
        case "spread":
            parts = [row.values.get("part") for row in read_rows(folder / MAP)]
            return {**summary["data"], "points": _points(result, MAP, "x", "y"), "parts": parts}
        case "ambiguity":
            return {**summary, "points": _points(result, POINTS, "uncertainty", "probability")}
        case "judge":
            return agreement(folder / DATA)
        case "execution":
            tried = summary["kept"] + sum(summary["dropped"].values())
            return {"passed": summary["kept"], "of": tried, "dropped": summary["dropped"]}
        case "aspects":
            totals: Counter[str] = Counter()
            for sample in read_samples(folder / DATA):
                totals.update(sample.scores)
            return {name: totals[name] / summary["kept"] for name in ASPECTS if summary["kept"]}
    return summary


def _points(result: StepResult, file: str, *axes: str) -> list[list[float]]:
    return [
        [round(row.values[axis], 4) for axis in axes] for row in read_rows(result.folder / file)
    ]
