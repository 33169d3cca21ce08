"""Genetic-Instruct: evolve a population of instructions by mutation and crossover.

The method is from Majumdar et al., arXiv 2407.21077. See docs/methods.md. In each generation,
several colonies start from random samples of the pool, and each repeats these steps:

1. The instructor writes new instructions, by mutation or by crossover.
2. The coder answers each of them. An answer whose code does not parse is dropped.
3. The judge decides whether the code solves the instruction.
4. The examples that pass join the colony's population, and can be parents in later steps.

The colonies' examples are then merged and deduplicated, and become the next generation's pool.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import count
from math import ceil

from core.data.disk import DiskList
from core.llm.messages import Sampling
from core.schema.record import Drop, Dropped, Sample, catch_drop, unless_dropped
from core.schema.settings import Count, Proportion
from core.store.sharding import Wave
from core.system.streams import Stream, map_as_produced, merge_ordered
from synth.asking import (
    MUTATIONS,
    as_parent,
    naming_language,
    surplus,
    valid_code,
    write_task,
    write_tasks,
)
from synth.method import Method
from synth.parsing.responses import verdict_in
from synth.runtime.context import Outcomes, SynthContext
from synth.runtime.demand import Demand, Workload
from synth.runtime.seen import Deduplicator


@dataclass(frozen=True, kw_only=True)
class GeneticInstruct(Method):
    """Genetic-Instruct's settings and its loop over generations. `Colony` does the breeding."""

    name = "genetic"
    prompt_names = (*MUTATIONS, "genetic/crossover", "genetic/coder", "genetic/judge")
    repeats_smaller_runs = False  # The target sets each colony's quota, and so every later pool.
    continues_earlier = True

    target: Count = 1000
    generations: Count = 5
    colonies: Count = 20  # independent populations in each generation
    founders: Proportion = 0.5  # the fraction of the pool that each colony starts from
    mutation_probability: Proportion = 0.5  # the chance that a step is mutation, not crossover
    mutation_batch: Count = 100  # the most instructions that one step mutates
    crossover_batch: Count = 10  # the most crossover requests in one step
    shots: Count = 3  # parents shown in one crossover request
    children: Count = 20  # new instructions asked for in one crossover request
    instructor: Sampling = Sampling(temperature=1.2)
    coder: Sampling = Sampling()
    judge: Sampling | None = Sampling()  # None keeps every answer whose code parses.

    def waves(self) -> list[Wave]:
        return [Wave(f"generation {n + 1}", self.colonies) for n in range(self.generations)]

    async def generate(self, seeds: DiskList, ctx: SynthContext) -> Outcomes:
        # A data set that grows breeds from all its examples, and goes on counting generations.
        pool = ctx.disk_list(map(as_parent, ctx.earlier.pairs)) or seeds
        seen, missing, past = ctx.earlier.seen(seeds), self.target, ctx.earlier.generations
        first = 0  # the number of the first colony
        if ctx.earlier.is_pilot:  # Its few examples are too narrow a pool, so new colonies start.
            pool, past, first = seeds, 0, self.colonies
        # Merging drops duplicates between colonies. Extra generations make up for that loss.
        for generation in count(1):
            size = ceil(missing / max(1, self.generations - generation + 1))
            quotas = [len(range(n, size, self.colonies)) for n in range(min(size, self.colonies))]
            colonies = [
                Colony(self, ctx, past + generation, number, seen.branch()).grow(pool, quota)
                for number, quota in enumerate(quotas, first)
            ]
            merged, merged_seen = ctx.disk_list(), seen.branch()
            async for outcome in ctx.run_sharded(f"generation {generation}", colonies):
                if isinstance(outcome, Sample):
                    outcome = merged_seen.admit(outcome)
                if isinstance(outcome, Sample):
                    merged.append(as_parent(outcome))
                yield outcome
            pool, seen, missing = merged, merged_seen, missing - len(merged)
            if not missing:
                return

    def demand(self, work: Workload) -> Iterator[Demand]:
        task, answer = work.task_tokens, work.answer_tokens
        judged = work.examples / work.accepted if self.judge else work.examples
        written = judged / work.usable / work.usable / work.new
        # A step breeds no more children than its colony's quota in one generation.
        quota = work.examples / self.generations / self.colonies
        crossings = min(self.crossover_batch, ceil(quota / self.children))
        by_mutation = self.mutation_probability * min(self.mutation_batch, quota)
        by_crossover = (1 - self.mutation_probability) * crossings * self.children
        steps = written / (by_mutation + by_crossover * min(1, quota / (crossings * self.children)))
        crossed, brood = steps * by_crossover / self.children, self.children * task
        demands = [
            Demand("instructor", MUTATIONS[0], steps * by_mutation, task, task),
            Demand("instructor", "genetic/crossover", crossed, self.shots * task, brood),
            Demand("coder", "genetic/coder", judged / work.usable, task, answer),
            Demand("judge", "genetic/judge", judged, task + answer, work.review_tokens),
        ]
        # The target decides each later pool, so other targets share only the first generation.
        first = 1 / self.generations
        for one in (one for one in demands if one.role in self.roles()):
            yield one._replace(requests=one.requests * first)
            yield one._replace(requests=one.requests * (1 - first), regardless_of=())


@dataclass(frozen=True)
class Colony:
    """One population, which evolves independently of the others for one generation."""

    settings: GeneticInstruct
    ctx: SynthContext
    generation: int
    number: int
    seen: Deduplicator  # instructions from the seeds, earlier generations and this colony

    async def grow(self, pool: DiskList, share: int) -> Outcomes:
        """Evolve a random sample of `pool` until `share` new examples have passed."""
        settings, rng = self.settings, self.ctx.rng(self.generation, self.number)
        founders = max(round(settings.founders * len(pool)), min(settings.shots, len(pool)))
        population = pool.draw(rng, founders)
        full_size = founders + share
        for step in count():
            if not (missing := full_size - len(population)):
                return
            breeding: list[Stream[Sample | Dropped]]
            if rng.random() < settings.mutation_probability:
                batch = population.draw(rng, min(settings.mutation_batch, missing, len(population)))
                breeding = [
                    catch_drop(self.mutate(parent, rng.choice(MUTATIONS), (step, n)))
                    for n, parent in enumerate(batch)
                ]
            else:
                shots = min(settings.shots, len(population))
                breeding = [
                    self.cross([*population.draw(rng, shots)], (step, n))
                    for n in range(min(settings.crossover_batch, ceil(missing / settings.children)))
                ]

            # Dropped children keep their place among the others. If they were yielded first, the
            # acceptance monitor would see a long run of failures and could stop the run.
            evaluate = partial(unless_dropped, work=self.answer_and_judge)
            for outcome in await map_as_produced(
                self.new_among(merge_ordered(breeding), missing), evaluate
            ):
                if isinstance(outcome, Sample):
                    population.append(as_parent(outcome))
                yield outcome

    async def new_among(self, children: Outcomes, room: int) -> Outcomes:
        """Keep the first `room` children that are not duplicates, and yield the rest as dropped."""
        async for child in children:
            if isinstance(child, Sample):
                child = self.seen.admit(child) if room else surplus(child)
            room -= isinstance(child, Sample)
            yield child

    async def mutate(self, parent: Sample, operator: str, place: tuple[int, int]) -> Sample:
        """Mutation: have the instructor rewrite one parent with the prompt named `operator`."""
        generation = self.generation
        child = self.ctx.child(
            operator, [parent], generation, self.number, place, generation=generation
        )
        return await write_task(self.ctx, operator, child, task=parent.instruction)

    def cross(self, parents: Sequence[Sample], place: tuple[int, int]) -> Outcomes:
        """Crossover: show the instructor several parents, and ask for several new instructions."""
        return write_tasks(
            self.ctx,
            "genetic/crossover",
            "crossover",
            parents,
            self.settings.children,
            *(self.generation, self.number, place),
            generation=self.generation,
        )

    async def answer_and_judge(self, child: Sample) -> Sample:
        """Have the coder answer `child`. Raise `Drop` unless the code parses and is accepted."""
        child = naming_language(self.ctx, child)
        task = child.instruction
        child = await self.ctx.respond("coder", "genetic/coder", child, task=task)
        code = valid_code(self.ctx, child, "coder")
        if not self.settings.judge:
            return child
        review = await self.ctx.ask("judge", "genetic/judge", child, task=task, code=code)
        if not (verdict := verdict_in(review)):
            raise Drop(child, "judge: no verdict" if verdict is None else "judge: no", review)
        return child
