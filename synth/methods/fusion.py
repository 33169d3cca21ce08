"""Instruction Fusion: merge two seed instructions into one new task.

The method is from Guo et al., arXiv 2312.15692. See docs/methods.md.
"""

import random
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Awaitable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import accumulate
from math import comb, isqrt

from core.data.disk import DiskList
from core.errors import UserError
from core.llm.messages import Sampling
from core.models.embedding import Embedder
from core.schema.record import Drop, Sample
from core.schema.settings import Count, Proportion
from core.store.sharding import Wave
from synth.asking import answer
from synth.method import Method
from synth.methods.categories import categorize
from synth.parsing.languages import is_python
from synth.parsing.responses import task_in
from synth.runtime.context import Outcomes, SynthContext
from synth.runtime.demand import Demand, Workload
from synth.runtime.seen import Earlier
from synth.runtime.waves import collection_waves

INVALID = "NO SUCH TASK"  # what the instructor is told to say if two seeds cannot be fused
Pair = tuple[int, int]  # the indices of two seeds


@dataclass(frozen=True, kw_only=True)
class InstructionFusion(Method):
    """Fuses random pairs of seeds and answers the results, until there are `target` examples.

    The first examples are fused from Python seeds only, and the rest from all seeds. No pair of
    seeds is tried twice. The output does not include the seeds.
    """

    name = "fusion"
    prompt_names = ("fusion", "answer")
    repeats_smaller_runs = continues_earlier = True
    shortage = (
        "Every pair of seeds that could be drawn has been tried.\n"
        "Give more seeds, or lower the target or python_share (which needs Python seeds)."
    )

    target: Count = 1000
    # the fraction of the target that is fused from Python seeds only
    python_share: Proportion = 0.5
    # Pair only seeds of the same category. The paper proposes this, but does not test it.
    by_category: bool = False
    embedder: Embedder | None = None  # assigns the categories for `by_category`
    instructor: Sampling = Sampling()
    coder: Sampling = Sampling(temperature=0)

    def __post_init__(self) -> None:
        if not self.by_category:
            # An unused embedder should not have to be downloaded or loaded.
            object.__setattr__(self, "embedder", None)
        elif not self.embedder:
            raise UserError("by_category needs an embedder.\nAdd embedder=minilm.")

    def waves(self) -> list[Wave]:
        python = collection_waves("python", top_up=True) if self.python_share else []
        return python + collection_waves("all", top_up=True, first=not python) * (
            self.python_share < 1
        )

    def room_to_grow(self, seeds: DiskList, earlier: Earlier) -> int:
        """Count the pairs of seeds that are left, with enough of Python seeds for their share."""
        tried = [sample.parents for sample in earlier.samples()]

        def left(ids: set[str]) -> int:
            return comb(len(ids), 2) - sum(map(ids.issuperset, tried))

        room = left({seed.id for seed in seeds})
        if not self.python_share:
            return room
        python = left({seed.id for seed in seeds if is_python(seed)})
        return min(room, int((python + 0.5) / self.python_share))  # The share is rounded.

    async def generate(self, seeds: DiskList, ctx: SynthContext) -> Outcomes:
        categories = [""] * len(seeds)
        if self.embedder:
            instructions = [seed.instruction for seed in seeds]
            categories = categorize(instructions, partial(ctx.embed, self.embedder))
        tried = _pairs_in(ctx.earlier, seeds)

        def attempts(part: str, members: Sequence[int]) -> Iterator[Awaitable[Sample]]:
            groups = defaultdict(list)
            for member in members:
                groups[categories[member]].append(member)
            for pair in random_pairs(list(groups.values()), ctx.rng(part)):
                if pair not in tried:
                    tried.add(pair)
                    yield self.fuse([seeds[n] for n in ctx.rng(pair).sample(pair, 2)], part, ctx)

        # In another language, every fused task is in that language, whatever its parents were in.
        python = [n for n, seed in enumerate(seeds) if ctx.language != "python" or is_python(seed)]
        ctx.notes["python_seeds"] = len(python)
        seen, from_python = ctx.earlier.seen(seeds), round(self.python_share * self.target)
        for part, members, size in (
            ("python", python, from_python),
            ("all", range(len(seeds)), self.target - from_python),
        ):
            async for outcome in ctx.collect_until(attempts(part, members), size, seen, part):
                yield outcome

    async def fuse(self, parents: Sequence[Sample], part: str, ctx: SynthContext) -> Sample:
        """Ask the instructor to fuse two seeds into one task, and the coder to answer it."""
        child = ctx.child(f"fusion/{part}", parents)
        tasks = [parent.instruction for parent in parents]
        response = await ctx.ask("instructor", "fusion", child, tasks=tasks, invalid=INVALID)
        task = task_in(response)
        if INVALID in (task or response).upper():
            raise Drop(child, "instructor: cannot be fused", response)
        if not task:
            raise Drop(child, "instructor: no task", response)
        return await answer(ctx, replace(child, instruction=task))

    def demand(self, work: Workload) -> Iterator[Demand]:
        fusing = Demand("instructor", "fusion", work.tasks, 2 * work.task_tokens, work.task_tokens)
        for one in (fusing, work.answering()):
            for part, share in (("python", self.python_share), ("all", 1 - self.python_share)):
                yield one._replace(
                    requests=share * one.requests,
                    regardless_of=("target", "python_share"),
                    part=part,
                )


def _pairs_in(earlier: Earlier, seeds: DiskList) -> set[Pair]:
    """Return the pairs of `seeds` that the data set has tried so far."""
    numbers = {seed.id: number for number, seed in enumerate(seeds)} if earlier.folder else {}
    found = ([numbers.get(parent, -1) for parent in sample.parents] for sample in earlier.samples())
    return {(min(pair), max(pair)) for pair in found}


def random_pairs(groups: Sequence[Sequence[int]], draws: random.Random) -> Iterator[Pair]:
    """Yield every pair of members of the same group exactly once, in random order.

    100,000 seeds have five billion pairs, which is too many to list. The pairs are numbered
    instead, and the numbers go through a lazy Fisher-Yates shuffle that stores only the entries it
    has moved.
    """
    starts = [0, *accumulate(comb(len(group), 2) for group in groups)]
    moved: dict[int, int] = {}
    for last in reversed(range(starts[-1])):
        place = draws.randint(0, last)
        number, moved[place] = moved.get(place, place), moved.get(last, last)
        moved.pop(last, None)
        # Decode the number. Within a group, the pair (i, j) with i < j is number C(j, 2) + i.
        group_index = bisect_right(starts, number) - 1
        number -= starts[group_index]
        second = (1 + isqrt(1 + 8 * number)) // 2
        yield groups[group_index][number - comb(second, 2)], groups[group_index][second]
