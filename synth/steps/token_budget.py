"""Sizing data sets by teacher tokens, so that methods can be compared at the same budget.

A data set is made in rounds. A small pilot measures what an example costs, and each later round
adds as many examples as a part of the remaining tokens should pay for. No example is thrown away
between rounds, and a step whose estimate proves wrong is ended before it passes `_CEILING`.
"""

import json
import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from core.data.reading.layouts import Data, read_samples
from core.data.writer import SampleWriter
from core.llm.client import Client
from core.schema.record import Dropped
from core.schema.settings import Count, HashedIfSet
from core.store.budget import Account, Amount, Budget
from core.store.steps import File, Source, Step, Summary, Workspace, resolved_path
from core.system.console import warn
from core.system.hashing import rng
from synth.filters import BEYOND_THE_TOKENS

SPENT = "spent.json"
_NEARLY_ALL, _CEILING = 0.9, 1.1  # as fractions of the tokens
# The cost of one example varies about as much as its mean, so a rate from N examples is off by
# 1/sqrt(N). A round that is not the last keeps this many such errors in hand, but at most a half.
_ERRORS_IN_HAND = 1.5


@dataclass(frozen=True, kw_only=True)
class TokenBudget:
    """A number of teacher tokens, and what the rounds so far have made from a part of them."""

    # The last round's spent.json: the examples kept and the tokens used so far. None in the pilot.
    spent: File | None = None
    tokens: Count  # prompt and completion tokens together
    # The spent.json of the step that cleaned those examples.
    cleaning: HashedIfSet[File | None] = None
    chain: HashedIfSet[tuple[File, ...]] = ()  # the spent.json of each earlier method of a chain
    pilot: HashedIfSet[Count] = 1  # the examples of the first round
    is_last: HashedIfSet[bool] = True  # False if another round follows
    keeps_target: HashedIfSet[bool] = False  # whether the method's own target is an upper limit

    def used(self) -> int:
        """Return the tokens that the rounds so far and the chain have used."""
        return self._on_examples() + _tokens_in(self.chain)

    def left(self) -> int:
        return self.tokens - self.used()

    def next_size(self) -> int:
        """Return how many examples the data set should have after the next round."""
        if not self.spent:
            return self.pilot
        pairs, tokens = _read(self.spent)["pairs"], float(self.left())
        if not self.is_last:
            share = max(0.5, 1 - _ERRORS_IN_HAND / math.sqrt(pairs))
            tokens = min(tokens, share * (_CEILING * self.tokens - self.used()))
        return pairs + max(0, round(tokens * pairs / max(1, self._on_examples())))

    def among(self, examples: int) -> int:
        """Return how many of the `examples` that the rounds have left are paid for."""
        beyond = max(0, -self.left()) / max(1, self._on_examples())
        return max(min(1, examples), examples - math.ceil(examples * beyond))

    def cost_of(self, fraction: float) -> int:
        """Return the tokens for this fraction of the examples, with all of the chain's."""
        return self.used() - round((1 - fraction) * self._on_examples())

    def limit(self, clients: Iterable[Client], workspace: Workspace) -> None:
        """Have `clients` raise `OutOfTokens` rather than be billed beyond the ceiling."""
        file, distinct = workspace.scratch / "allowance.json", set(clients)
        if not workspace.array_task:  # No other job is at work, so no reservation is alive.
            file.unlink(missing_ok=True)
        ceiling = Budget(tokens=max(1, int(_CEILING * self.tokens) - self.used()))
        account = Account(str(file), ceiling, "match.", aim=self.left())
        paid = Amount(sum(client.total_paid().tokens for client in distinct))
        for client in distinct:
            client.limit_by(account, paid)

    def _on_examples(self) -> int:
        return _tokens_in(filter(None, [self.spent, self.cleaning]))


def _tokens_in(files: Iterable[Source]) -> int:
    return sum(_read(file)["tokens"] for file in files)


def tokens_spent_in(folder: Path | None) -> int:
    """Return the tokens that the data of the synthesis step in `folder` has cost, or 0."""
    return _tokens_in([str(folder / SPENT)] if folder else [])


def _read(file: Source) -> dict[str, int]:
    return dict(json.loads(Path(resolved_path(file)).read_bytes()))


@dataclass(frozen=True, kw_only=True)
class TrimToBudget(Step):
    """Keeps a random subset of the examples: as many as the token budget pays for."""

    name = "afford"
    version = 2

    data: Data
    token_budget: TokenBudget
    seed: int = 0

    def run(self, workspace: Workspace) -> Summary:
        total = sum(1 for _ in read_samples(self.data))
        affordable = self.token_budget.among(total)
        if (spent := self.token_budget.used()) < _NEARLY_ALL * self.token_budget.tokens:
            warn(
                f"{self.label or 'this arm'} used only {spent:,} of its "
                f"{self.token_budget.tokens:,} teacher tokens, so it is at a disadvantage. "
                "It needs more seeds, or a larger match.tokens, and match.top_up=true."
            )
        chosen = set(rng(self.seed, "afford").sample(range(total), affordable))
        with SampleWriter(workspace.folder) as writer:
            for number, example in enumerate(read_samples(self.data)):
                writer.add(example if number in chosen else Dropped(example, BEYOND_THE_TOKENS))
        tokens = self.token_budget.cost_of(affordable / max(1, total))
        return {**writer.counts(), "tokens": tokens}
