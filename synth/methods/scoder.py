"""SCoder's data synthesis: sample candidates for each code snippet, and keep the best one.

The method is from Zhang et al., arXiv 2509.07858. See docs/methods.md. This module has two of its
stages:

1. Multi-checkpoint sampling: each of the synthesizer's M checkpoints writes N candidates for a
   snippet. A candidate is a problem with its solution.
2. Multi-aspect scoring: the scorer rates each candidate on ten aspects, and the one with the
   highest weighted sum is kept.

The bootstrap loop, which also selects by influence and trains the synthesizer, is in
experiments/arms/scoder.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from core.data.disk import DiskList
from core.llm.code_blocks import code_blocks
from core.llm.messages import Sampling
from core.schema.record import Drop, Dropped, Sample, catch_drop
from core.schema.settings import Count
from core.store.sharding import Wave
from core.store.steps import File
from core.system.console import warn
from core.system.streams import merge_ordered
from synth.asking import in_language, shuffled_epochs
from synth.method import Method
from synth.methods.aspects import UNFITTED, Rank, Ranking, rate, rating, read_weights
from synth.parsing.responses import after_task, leans_on, task_in
from synth.runtime.context import Outcomes, SynthContext
from synth.runtime.demand import Demand, Workload
from synth.runtime.waves import collection_waves

# Prompt names, by whether the model was fine-tuned for its role. A fine-tuned model needs neither
# rules nor examples in its prompt.
WRITE = {False: "scoder/write", True: "scoder/write_tuned"}
RATE = {False: "scoder/rate", True: "scoder/rate_tuned"}


@dataclass(frozen=True, kw_only=True)
class SCoder(Method):
    """Keeps the best of the M x N candidates that the synthesizer writes for each snippet."""

    name = "scoder"
    can_keep_reasoning = False
    seed_type = "snippets"
    prompt_names = (*WRITE.values(), *RATE.values())
    repeats_smaller_runs = continues_earlier = True

    samples: Count = 3  # N, the number of candidates from each of the M checkpoints
    rank: Rank = "weighted"  # how the best candidate is chosen. "random" needs no scorer.
    weights: File | None = None  # the aspect weights for "weighted". None uses the mean.
    # The roles whose models were fine-tuned for them, and so get the shorter prompts.
    tuned: tuple[Literal["synthesizer", "scorer"], ...] = ()
    synthesizer: Sampling = Sampling(temperature=0.2, max_tokens=2048)
    scorer: Sampling = Sampling(temperature=0, max_tokens=768)

    def roles(self) -> dict[str, Sampling]:
        return {"synthesizer": self.synthesizer} if self.rank == "random" else super().roles()

    def check_settings(self) -> None:
        super().check_settings()
        if isinstance(self.weights, str):
            read_weights(self.weights)

    def waves(self) -> list[Wave]:
        return collection_waves("pairs", top_up=bool(self.target))

    def generate(self, seeds: DiskList, ctx: SynthContext) -> Outcomes:
        ranking = Ranking.of(self.rank, self.weights)
        ctx.notes["ranked_by"] = ranking.basis
        if ranking.basis == UNFITTED:
            warn(f"candidates are ranked by {UNFITTED}; synth.weights=FILE gives some")

        async def best_for(snippet: Sample, pass_: int) -> Outcomes:
            work = (
                self.candidate(snippet, ctx, checkpoint, pass_, number)
                for checkpoint in ctx.checkpoints("synthesizer")
                for number in range(self.samples)
            )
            for outcome in contest(
                [result async for result in merge_ordered(map(catch_drop, work))], ranking
            ):
                yield outcome

        attempts = (
            best_for(snippet, pass_)
            for snippet, pass_ in shuffled_epochs(seeds, ctx, endless=self.target is not None)
            # This is the first candidate of the first checkpoint.
            if not ctx.earlier.has_tried(ctx.child("snippet", [snippet], 0, pass_, 0))
        )
        return ctx.collect_until(attempts, self.target, ctx.earlier.seen(), "pairs")

    async def candidate(
        self, snippet: Sample, ctx: SynthContext, checkpoint: int, *place: int
    ) -> Sample:
        """Write one candidate with the given checkpoint, and rate it unless ranking is random."""
        child = ctx.child("snippet", [snippet], checkpoint, *place)
        example = await write(ctx, WRITE["synthesizer" in self.tuned], child, snippet, checkpoint)
        if self.rank == "random":
            return example
        return await rate(ctx, RATE["scorer" in self.tuned], example)

    def demand(self, work: Workload) -> Iterator[Demand]:
        written = work.examples / work.new * self.samples * work.checkpoints
        prompt = WRITE["synthesizer" in self.tuned]
        yield Demand("synthesizer", prompt, written, work.snippet_tokens, work.example_tokens)
        if "scorer" in self.roles():
            yield rating(RATE["scorer" in self.tuned], written * work.usable, work)


async def write(
    ctx: SynthContext, prompt: str, child: Sample, source: Sample, checkpoint: int
) -> Sample:
    """Ask the synthesizer for a problem and a solution from `source`, and return `child` with them.

    Raises `Drop` if either is missing, or if the problem depends on the snippet.
    """
    child = replace(child, snippet=source.snippet)
    response = await ctx.ask(
        "synthesizer", prompt, child, checkpoint=checkpoint, snippet=child.snippet
    )
    if not (problem := task_in(response)):
        raise Drop(child, "synthesizer: no task", response)
    if not code_blocks(solution := after_task(response)):
        raise Drop(child, "synthesizer: no solution", response)
    if leans_on(problem, child.snippet):
        raise Drop(child, "synthesizer: uses the snippet", response)
    return in_language(ctx, replace(child, instruction=problem, response=solution), "synthesizer")


def reply_of(pair: Sample) -> str:
    """Format an example as the synthesizer's response, which `write` would parse back into it."""
    return f"<task>\n{pair.instruction}\n</task>\n{pair.response}"


def contest(outcomes: Sequence[Sample | Dropped], ranking: Ranking) -> list[Sample | Dropped]:
    """Return the best of one snippet's candidates, if any, and then all the others as dropped."""
    candidates = [ranking.valued(outcome) for outcome in outcomes if isinstance(outcome, Sample)]
    candidates.sort(key=ranking.key, reverse=True)
    failed = [outcome for outcome in outcomes if isinstance(outcome, Dropped)]
    return [
        *candidates[:1],
        *(beaten(outcome, candidates[0].id) for outcome in candidates[1:]),
        *failed,
    ]


def beaten(pair: Sample, by: str) -> Dropped:
    """Drop a candidate that lost to the one with the id `by`. This does not count as a failure."""
    return Dropped(pair, "not the best", f"beaten by {by}", by_choice=True)
