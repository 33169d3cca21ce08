"""Building the rounds in which an arm uses `match.tokens`. See synth/steps/token_budget.py."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from core.data.writer import DATA
from experiments.given.matching import Match
from synth.steps.cleaning import Clean
from synth.steps.growth import SmallerRun
from synth.steps.synthesis import Synthesize
from synth.steps.token_budget import SPENT, TokenBudget

# A pilot is sized as if an example cost this many tokens, which even the dearest methods seldom do.
_DEAR_EXAMPLE = 10_000
_CHAIN_SHARE = 0.5  # the most that the earlier methods of a chain may use together


@dataclass(frozen=True)
class TokenMatching:
    """Builds the rounds of one arm. `cleaned` takes data and a label, and gives its cleaning."""

    match: Match
    cleaned: Callable[..., Clean]

    def link(self, step: Synthesize, chain: Sequence[Synthesize], links: int) -> Synthesize:
        """Return `step`, the next of a chain of `links` methods, held to its part of the tokens."""
        share = _CHAIN_SHARE * (len(chain) + 1) / links
        budget = replace(self._before_the_pilot(step, chain, share), keeps_target=True)
        pilot = replace(step, label="pilot", sized_by=budget)
        budget = replace(budget, spent=pilot.output(SPENT))
        return replace(step, sized_by=budget, smaller=SmallerRun.of(pilot, is_pilot=True))

    def main(self, step: Synthesize, chain: Sequence[Synthesize]) -> Synthesize:
        """Return the last of the rounds in which the method of `step` uses the remaining tokens."""
        budget = self._before_the_pilot(step, chain, 1)
        step = replace(step, method=replace(step.method, target=budget.pilot), sized_by=budget)
        last = replace(step, label=_joined(step.label, "pilot"))
        names = ("", "top-up", "last top-up") if self.match.top_up else ("",)
        for name in names:
            last = replace(
                step,
                label=_joined(step.label, name),
                sized_by=replace(self.after(last), is_last=name == names[-1]),
                smaller=SmallerRun.of(last, is_pilot=not last.smaller),
            )
        return last

    def after(self, round_: Synthesize) -> TokenBudget:
        """Return the tokens, with what has been spent once `round_` and its cleaning are done."""
        cleaning = self.counted_cleaning(round_)
        spent = cleaning.output(SPENT) if cleaning else None
        return replace(self._after_synthesis(round_), cleaning=spent)

    def counted_cleaning(self, round_: Synthesize) -> Clean | None:
        """Return the step that cleans a round's data, if it has tokens that count."""
        step = self.cleaned(round_.output(DATA), round_.label)
        if self.match.cleaning is False or not step.role_models.teachers:
            return None
        limit = self._after_synthesis(round_) if round_.sized_by else None
        return replace(step, counts_tokens=True, limited_by=limit)

    def _after_synthesis(self, round_: Synthesize) -> TokenBudget:
        budget = round_.sized_by or TokenBudget(tokens=self.match.tokens or 0)
        return replace(budget, spent=round_.output(SPENT))

    def _before_the_pilot(
        self, step: Synthesize, chain: Sequence[Synthesize], share: float
    ) -> TokenBudget:
        tokens = max(1, int(share * (self.match.tokens or 0)))
        pilot = max(step.method.smallest_run(), min(self.match.pilot or 0, tokens // _DEAR_EXAMPLE))
        return TokenBudget(tokens=tokens, chain=tuple(s.output(SPENT) for s in chain), pilot=pilot)


def _joined(*labels: str) -> str:
    return ", ".join(filter(None, labels))
