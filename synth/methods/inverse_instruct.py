"""Inverse-Instruct: write new instructions for the code in existing responses.

The method is from Wu et al., arXiv 2407.05700. See docs/methods.md. For each seed:

1. The code is extracted from its response. A seed without a response is answered first.
2. The instructor summarizes the code as several candidate instructions.
3. The judge is asked whether the code answers each candidate, and the candidate with the highest
   probability of "yes" is kept.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from core.data.disk import DiskList
from core.llm.code_blocks import Block, code_blocks
from core.llm.messages import Sampling
from core.schema.record import Drop, Dropped, Sample, catch_drop
from core.schema.settings import Count
from core.store.sharding import Wave
from core.system.streams import merge_ordered
from synth.asking import answer, naming_language, shuffled_epochs, valid_code, write_task
from synth.method import Method
from synth.parsing.responses import code_in, fenced
from synth.runtime.context import Outcomes, SynthContext
from synth.runtime.demand import Demand, Workload
from synth.runtime.waves import collection_waves

# Recognizes unfenced code in languages other than Python. Prose ends in a word or a full stop,
# while such code tends to end in `;`, `}` or `end`, or to start with an SQL keyword.
_OTHER_CODE = re.compile(
    r".*([;{}>]|\w\(\)|\n(end|fi|done))|(SELECT|INSERT|UPDATE|DELETE|CREATE) .*", re.S
)


@dataclass(frozen=True, kw_only=True)
class InverseInstruct(Method):
    """Pairs the code of each seed's response with the best of several new instructions."""

    name = "inverse_instruct"
    can_keep_reasoning = False
    prompt_names = ("answer", "inverse/describe", "inverse/check")
    repeats_smaller_runs = continues_earlier = True

    candidates: Count = 10  # instructions sampled for each piece of code
    coder: Sampling = Sampling(temperature=0)
    instructor: Sampling = Sampling(temperature=0.8)
    judge: Sampling = Sampling(temperature=0, max_tokens=1)

    def waves(self) -> list[Wave]:
        return collection_waves("pairs", top_up=bool(self.target))

    def generate(self, seeds: DiskList, ctx: SynthContext) -> Outcomes:
        order = shuffled_epochs(seeds, ctx, endless=self.target is not None)
        attempts = (
            self.invert(seed, epoch, ctx)
            for seed, epoch in order
            if not ctx.earlier.has_tried(ctx.child("inverse", [seed], epoch))
        )
        return ctx.collect_until(attempts, self.target, ctx.earlier.seen(), "pairs")

    async def invert(self, seed: Sample, pass_: int, ctx: SynthContext) -> Sample:
        """Return an example made of the seed's code and the best instruction written for it."""
        child = ctx.child("inverse", [seed], pass_)
        response = (
            seed.response
            or (await answer(ctx, replace(child, instruction=seed.instruction))).response
        )
        if not (block := _code_of(response)):
            raise Drop(child, "no code in the answer", response)
        child = replace(child, response=fenced(block.code, block.language))
        if ctx.chosen_language:
            valid_code(ctx, child, "seed")

        describing = (
            catch_drop(write_task(ctx, "inverse/describe", child, draw=n, code=child.response))
            for n in range(self.candidates)
        )
        described = [outcome async for outcome in merge_ordered(describing)]
        candidates = {
            candidate.instruction: candidate
            for candidate in described
            if isinstance(candidate, Sample)
        }
        checking = (catch_drop(self.check(candidate, ctx)) for candidate in candidates.values())
        checked = [outcome async for outcome in merge_ordered(checking)]
        if scored := [candidate for candidate in checked if isinstance(candidate, Sample)]:
            return naming_language(ctx, max(scored, key=lambda candidate: candidate.scores["yes"]))
        failed = next(
            candidate for candidate in (*checked, *described) if isinstance(candidate, Dropped)
        )
        raise Drop(failed.sample, failed.reason, failed.detail)

    async def check(self, pair: Sample, ctx: SynthContext) -> Sample:
        """Score an example with the judge's probability that its code answers its instruction."""
        yes = await ctx.prob_yes(
            "judge", "inverse/check", pair, task=pair.instruction, code=pair.response
        )
        if yes is None:
            raise Drop(pair, "judge: no verdict")
        return pair.scored(yes=yes)

    def demand(self, work: Workload) -> Iterator[Demand]:
        task, code = work.task_tokens, work.answer_tokens / 2
        written = work.answers / work.new * self.candidates
        yield Demand("instructor", "inverse/describe", written, code, task)
        yield Demand("judge", "inverse/check", written * work.usable * work.new, task + code, 1)


def _code_of(response: str) -> Block | None:
    """Return the first code block, or all of a response that is bare code, as in Code Alpaca."""
    if blocks := [block for block in code_blocks(response) if block.code.strip()]:
        return blocks[0]
    if code := code_in(response):
        return Block("python", code, closed=True)
    return Block("", response, closed=True) if _OTHER_CODE.fullmatch(response.strip()) else None
