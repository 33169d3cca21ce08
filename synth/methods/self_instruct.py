"""Self-Instruct: grow a pool of instructions by few-shot prompting from that same pool.

The method is from Wang et al., arXiv 2212.10560. See docs/methods.md. In each round:

1. The instructor sees a few seeds and a few generated instructions, and writes more.
2. An instruction is dropped if its ROUGE-L with any in the pool is too high.
3. The coder answers the rest.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain, count
from math import ceil

from core.data.disk import DiskList
from core.llm.messages import Sampling
from core.schema.record import Dropped, Sample, unless_dropped
from core.schema.settings import Count, HashedIfSet, Proportion
from core.system.streams import merge_ordered
from synth.asking import answer, as_parent, surplus, write_tasks
from synth.method import Method
from synth.methods.rouge import RougePool
from synth.runtime.context import Outcomes, SynthContext
from synth.runtime.demand import Demand, Workload

_MANY_ROUNDS = 20


@dataclass(frozen=True, kw_only=True)
class SelfInstruct(Method):
    """Runs rounds of Self-Instruct until there are `target` examples."""

    name = "self_instruct"
    prompt_names = ("self_instruct", "answer")
    continues_earlier = True

    target: Count = 1000
    seed_shots: Count = 6  # seeds shown in each request
    generated_shots: Count = 2  # generated instructions shown in each request
    children: Count = 8  # new instructions asked for in each request
    # The most requests in one round. A round's examples can be shown from the next round on.
    requests: Count = 256
    max_rouge: Proportion = 0.7  # the highest ROUGE-L allowed with an instruction in the pool
    # In a larger pool, a new instruction is compared only with candidates from an index, so the
    # time stays linear. None: always with the whole pool.
    exact_up_to: HashedIfSet[Count | None] = None
    instructor: Sampling = Sampling(temperature=0.7)
    coder: Sampling = Sampling(temperature=0)

    @property
    def repeats_smaller_runs(self) -> bool:  # type: ignore[override]
        """Only the last rounds depend on the target, and in a large run they hardly count."""
        return not self.grow_from and self.target >= _MANY_ROUNDS * self.requests * self.children

    async def generate(self, seeds: DiskList, ctx: SynthContext) -> Outcomes:
        generated = ctx.disk_list(map(as_parent, ctx.earlier.pairs))
        pool = RougePool(chain(seeds, generated), self.exact_up_to)
        full_size = len(generated) + self.target
        for round_ in count(ctx.earlier.generations + 1):
            if not (missing := full_size - len(generated)):
                return
            writing = [
                write_tasks(
                    ctx,
                    "self_instruct",
                    "few-shot",
                    self.shots(seeds, generated, ctx, (round_, n)),
                    self.children,
                    *(round_, n),
                    generation=round_,
                )
                for n in range(min(self.requests, ceil(missing / self.children)))
            ]
            # Dropped children keep their place among the others. If they were yielded first, the
            # acceptance monitor would see a long run of failures and could stop the run.
            children: list[Sample | Dropped] = []
            async for child in merge_ordered(writing):
                if isinstance(child, Sample):
                    child = pool.admit(child, self.max_rouge) if missing else surplus(child)
                missing -= isinstance(child, Sample)
                children.append(child)
            answering = (unless_dropped(child, partial(answer, ctx)) for child in children)
            async for outcome in merge_ordered(answering, ctx.watch):
                if isinstance(outcome, Sample):
                    generated.append(as_parent(outcome))
                yield outcome

    def shots(
        self, seeds: DiskList, generated: DiskList, ctx: SynthContext, place: tuple[int, int]
    ) -> list[Sample]:
        """Pick one request's few-shot examples. Seeds fill in while too few have been generated."""
        rng = ctx.rng(place)
        generated_shots = generated.draw(rng, min(self.generated_shots, len(generated)))
        seed_count = min(self.seed_shots + self.generated_shots - len(generated_shots), len(seeds))
        shots = [*generated_shots, *seeds.draw(rng, seed_count)]
        rng.shuffle(shots)
        return shots

    def demand(self, work: Workload) -> Iterator[Demand]:
        shown = (self.seed_shots + self.generated_shots) * work.task_tokens
        written = self.children * work.task_tokens
        yield Demand("instructor", "self_instruct", work.tasks / self.children, shown, written)
        yield work.answering()
