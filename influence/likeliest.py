"""Choosing, among a task's verified answers, the one that the student finds likeliest.

This is GRAPE (Zhang et al., arXiv 2502.04194), by the mean log-probability of a response's tokens.
"""

from dataclasses import dataclass
from itertools import islice
from math import inf

from core.data.evidence import Evidence
from core.data.reading.layouts import Data, read_samples
from core.data.writer import DATA, SampleWriter
from core.errors import UserError
from core.schema.record import Sample
from core.store.steps import Source, Step, Summary, Workspace
from core.system.files import write_jsonl
from influence.graph import Influence
from influence.ranking import PERPLEXITY


@dataclass(frozen=True, kw_only=True)
class VerifiedAnswers(Step):
    """Write a row for each verified answer of each example, its own response first."""

    name = "answers"

    data: Data

    def run(self, workspace: Workspace) -> Summary:
        answers = (answer for sample in read_samples(self.data) for answer in _verified(sample))
        rows = (
            Sample(
                id=a.id, instruction=a.instruction, response=a.response, messages=a.messages
            ).row()
            for a in answers
        )
        write_jsonl(workspace.folder / DATA, rows)
        return {}


@dataclass(frozen=True, kw_only=True)
class Likeliest(Step):
    """Give each example its verified answer of the lowest perplexity. A tie keeps the earlier."""

    name = "likeliest"

    data: Data
    perplexities: Data  # of the rows that `VerifiedAnswers` made from `data`

    @classmethod
    def of(cls, data: Source, influence: Influence, label: str) -> "Likeliest":
        """Return the step, fed by those that measure the answers under `influence.model`."""
        answers = VerifiedAnswers(label=label, data=data).output(DATA)
        measured = influence.perplexities(answers, label).output(f"{PERPLEXITY}.jsonl")
        return cls(label=label, data=data, perplexities=measured)

    def run(self, workspace: Workspace) -> Summary:
        values = (sample.extra[PERPLEXITY] or inf for sample in read_samples(self.perplexities))
        changed = 0
        with SampleWriter(workspace.folder) as writer:
            for sample in read_samples(self.data):
                answers = _verified(sample)
                own = list(islice(values, len(answers)))
                best = own.index(min(own))
                changed += best > 0
                writer.add(
                    answers[best].scored(perplexity=own[best]) if own[best] < inf else sample
                )
        return {**writer.counts(), "changed": changed}


def _verified(sample: Sample) -> list[Sample]:
    evidence = Evidence.of(sample)
    if evidence.candidates and not evidence.scored():
        raise UserError(
            f"The candidates of example {sample.id} have no candidate_scores, so for_student."
            "likeliest cannot tell which are right.\nAdd clean.agreement.enabled=true to run them."
        )
    right = [text for text, score in evidence.scored() if score == 1]
    return [sample.with_response(text) for text in dict.fromkeys([sample.response, *right])]
