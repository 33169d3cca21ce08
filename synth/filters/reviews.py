"""SCoder's filters, in which a model reviews each seed function or rates each example."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from core.llm.messages import Sampling
from core.schema.record import Drop, Sample
from synth.filters import BatchFilter, FilterContext, SampleFilter
from synth.methods.aspects import rate, rating
from synth.methods.scoder import RATE, SCoder
from synth.parsing.responses import verdict_in
from synth.runtime.demand import Demand, Workload


@dataclass(frozen=True, kw_only=True)
class WellDocumented(SampleFilter):
    """Keeps a snippet only if the reviewer approves of it, as in SCoder's snippet pool."""

    prompt_names = ("filters/documented",)

    reviewer: Sampling = Sampling(temperature=0, max_tokens=256)

    def batch_filter(self, ctx: FilterContext) -> BatchFilter:
        async def review(seed: Sample) -> Sample:
            response = await ctx.ask("reviewer", "filters/documented", seed, snippet=seed.snippet)
            if not (verdict := verdict_in(response)):
                raise Drop(
                    seed, "reviewer: no verdict" if verdict is None else "reviewer: no", response
                )
            return seed

        return ctx.concurrently(review)

    def demand(self, work: Workload) -> Iterator[Demand]:
        prompt = self.prompt_names[0]
        yield Demand("reviewer", prompt, work.examples, work.snippet_tokens, work.review_tokens)


@dataclass(frozen=True, kw_only=True)
class Rated(SampleFilter):
    """Adds the ten aspect scores to each example.

    An example is dropped only if the scorer gives no readable scores, never for a low score.
    """

    # These are the method's prompt names, so that one prompts folder serves both.
    prompt_names = SCoder.prompt_names

    # Whether the scorer was fine-tuned for its role, and so gets the shorter prompt.
    tuned: bool = False
    scorer: Sampling = SCoder.scorer

    def batch_filter(self, ctx: FilterContext) -> BatchFilter:
        return ctx.concurrently(partial(rate, ctx, RATE[self.tuned]))

    def demand(self, work: Workload) -> Iterator[Demand]:
        yield rating(RATE[self.tuned], work.examples, work)
