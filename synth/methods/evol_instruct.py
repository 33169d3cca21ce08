"""Evol-Instruct: make instructions harder by rewriting them over several rounds.

This is the version of WizardCoder (Luo et al., arXiv 2306.08568). See docs/methods.md.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, count, islice, repeat
from math import ceil, log

from core.data.disk import DiskList
from core.llm.messages import Sampling
from core.schema.record import Drop, Sample
from core.schema.settings import Count, HashedIfSet, NonNegative
from core.store.sharding import Wave
from synth.asking import MUTATIONS, answer, as_parent, write_task
from synth.method import Method
from synth.runtime.context import Outcomes, SynthContext
from synth.runtime.demand import Demand, Workload

# Phrases of the mutation prompts, which an instructor may copy into the task by mistake.
_PROMPT_WORDING = re.compile(
    r"\b(rewrit(e|ten) (this |the )?task|(new|old|original|given) task|harder version)\b", re.I
)
# Above this target, later passes run as SLURM arrays too. There are enough of them for a pool that
# starts with this few seeds.
_LARGE_TARGET, _FEW_SEEDS = 50_000, 256


@dataclass(frozen=True, kw_only=True)
class EvolInstruct(Method):
    """Evolves each instruction of the previous round with a random operator, and answers it.

    The five operators add a constraint, make a requirement rarer, require more reasoning, add
    misleading code, or tighten the time or space complexity. The output has the examples of all
    rounds, without the seeds.
    """

    name = "evol_instruct"
    prompt_names = (*MUTATIONS, "answer")
    continues_earlier = True

    rounds: Count = 3
    # The relative chance of the complexity operator. Each of the other four has a weight of 1.
    complexity_weight: NonNegative = 0.5
    # Whether the rewrites join the seeds, so that a large target does not rewrite the same few
    # seeds over and over. This starts only once every seed has been used.
    grow_seeds: HashedIfSet[bool] = False
    instructor: Sampling = Sampling()
    coder: Sampling = Sampling(temperature=0)

    @property
    def repeats_smaller_runs(self) -> bool:  # type: ignore[override]
        """A run that has grown had other rewrites among its seeds than one made at once."""
        return not (self.grow_from and self.grow_seeds)

    def expected(self, seeds: int) -> int:
        return self.target or seeds * self.rounds

    def waves(self) -> list[Wave]:
        """Return a wave for each round of the first pass, and of a large run's later passes."""
        passes = 1
        if self.grow_seeds and (self.target or 0) > _LARGE_TARGET:
            passes += ceil(log(self.expected(0) / _FEW_SEEDS, self.rounds + 1))
        names = [self._wave(n, round_ + 1) for n in range(passes) for round_ in range(self.rounds)]
        return [Wave(name, lead="full" if n else None) for n, name in enumerate(names)]

    async def generate(self, seeds: DiskList, ctx: SynthContext) -> Outcomes:
        pool = seeds[:]
        for pair in ctx.earlier.pairs if self.grow_seeds else ():
            pool.append(as_parent(pair))
        seed_order = self.seed_order(seeds, pool, ctx)
        seen, missing = ctx.earlier.seen(seeds), self.expected(len(seeds))
        # A dropped rewrite has no descendants, so more seeds are evolved until the target is met.
        for number in count():
            if not (missing and (first := next(seed_order, None))):
                return
            size = min(ceil(missing / self.rounds), len(pool) if self.grow_seeds else missing)
            parents: Iterator[tuple[Sample, int]] = chain([first], islice(seed_order, size - 1))
            for round_ in range(1, self.rounds + 1):
                rewrites = (self.evolve(parent, pass_, round_, ctx) for parent, pass_ in parents)
                kept, wave = ctx.disk_list(), self._wave(number, round_)
                async for outcome in ctx.collect_until(rewrites, missing, seen, wave):
                    if isinstance(outcome, Sample):
                        kept.append(parent := as_parent(outcome))
                        if self.grow_seeds:
                            pool.append(parent)
                    yield outcome
                parents, missing = zip(kept, repeat(0)), missing - len(kept)

    def seed_order(
        self, seeds: DiskList, pool: DiskList, ctx: SynthContext
    ) -> Iterator[tuple[Sample, int]]:
        """Yield what to evolve next, with its epoch: `seeds`, and then `pool` again and again."""
        earlier = ctx.earlier
        for epoch in count() if self.target else [0]:
            for parent in (pool if epoch else seeds).draw(ctx.rng("pass", epoch)):
                if not (earlier.folder and earlier.has_tried(self.child(parent, epoch, 1, ctx))):
                    yield parent, epoch

    def _wave(self, number: int, round_: int) -> str:
        """Return the name of the wave for one round of the pass `number`, counted from 0."""
        return f"pass {number + 1}, " * bool(self.grow_seeds and number) + f"round {round_}"

    def child(self, parent: Sample, pass_: int, round_: int, ctx: SynthContext) -> Sample:
        """Return the empty child of `parent`, whose operation is a random operator."""
        weights = [
            self.complexity_weight if name.endswith("complexity") else 1 for name in MUTATIONS
        ]
        (operator,) = ctx.rng(parent.id, pass_).choices(MUTATIONS, weights)
        return ctx.child(operator, [parent], pass_, generation=round_)

    async def evolve(self, parent: Sample, pass_: int, round_: int, ctx: SynthContext) -> Sample:
        """Rewrite `parent` with a random operator, and answer the new instruction.

        The rewrite is dropped if it has no word that its parent lacks, or if it echoes the prompt.
        """
        child = self.child(parent, pass_, round_, ctx)
        child = await write_task(ctx, child.operation, child, task=parent.instruction)
        if _words(child.instruction) <= _words(parent.instruction):
            raise Drop(child, "instructor: adds nothing")
        echo = _PROMPT_WORDING.search(child.instruction)
        if echo and echo[0] not in parent.instruction:
            raise Drop(child, "instructor: echoes the prompt", echo[0])
        return await answer(ctx, child)

    def demand(self, work: Workload) -> Iterator[Demand]:
        yield Demand("instructor", MUTATIONS[0], work.tasks, work.task_tokens, work.task_tokens)
        yield work.answering()


def _words(text: str) -> set[str]:
    return set(re.findall(r"\w+", text.lower()))
