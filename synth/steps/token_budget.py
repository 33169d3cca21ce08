"""Sizing data sets by teacher tokens, so that methods can be compared at the same budget."""

import json
from dataclasses import dataclass, field
from pathlib import Path

from core.data.layouts import Data, read_samples
from core.data.writer import SampleWriter
from core.pipeline.inputs import File
from core.pipeline.steps import Source, Step, Summary, Workspace, resolved_path
from core.schema.record import Dropped
from core.schema.settings import Count
from core.system.console import warn
from core.system.hashing import rng

SPENT = "spent.json"
_NEARLY_ALL = 0.9


@dataclass(frozen=True, kw_only=True)
class TokenBudget:
    """A number of teacher tokens, and the measured rate at which they turn into examples."""

    stored_as = "Allowance"

    spent: File  # a synthesis step's spent.json: the examples it kept and the tokens it used
    tokens: Count  # prompt and completion tokens together
    cleaning: File | None = None  # the spent.json of the step that cleaned those examples

    def pairs(self) -> float:
        """Return how many examples `tokens` pay for, before cleaning, at the measured rate."""
        return float(_read(self.spent)["pairs"] * self.tokens / self.spent_tokens())

    def among(self, examples: int) -> int:
        """Return how many of the `examples` that the measured steps left are paid for."""
        paid = examples * self.tokens / self.spent_tokens() if self.cleaning else self.pairs()
        return min(examples, int(paid))

    def spent_tokens(self) -> int:
        return max(1, sum(_read(file)["tokens"] for file in (self.spent, self.cleaning) if file))


def _read(file: Source) -> dict[str, int]:
    return dict(json.loads(Path(resolved_path(file)).read_bytes()))


@dataclass(frozen=True, kw_only=True)
class TrimToBudget(Step):
    """Keeps a random subset of the examples: as many as the token budget pays for."""

    stored_as = "Afford"

    name = "afford"

    data: Data
    token_budget: TokenBudget = field(metadata={"stored_as": "allowance"})
    seed: int = 0

    def run(self, workspace: Workspace) -> Summary:
        total = sum(1 for _ in read_samples(self.data))
        affordable = self.token_budget.among(total)
        if (spent := self.token_budget.spent_tokens()) < _NEARLY_ALL * self.token_budget.tokens:
            warn(
                f"{self.label or 'this arm'} used only {spent:,} of its "
                f"{self.token_budget.tokens:,} teacher tokens, so it is at a disadvantage. "
                "With match.top_up=true it makes more examples, if its seeds allow."
            )
        chosen = set(rng(self.seed, "afford").sample(range(total), affordable))
        with SampleWriter(workspace.folder) as writer:
            for number, example in enumerate(read_samples(self.data)):
                writer.add(example if number in chosen else Dropped(example, "beyond the tokens"))
        return writer.counts()
