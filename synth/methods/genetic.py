"""Genetic-Instruct (Majumdar et al., arXiv 2407.21077). docs/genetic-instruct.md follows it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count
from math import ceil

from core.fences import parse_python
from core.llm.messages import Sampling
from core.record import Dropped, Sample
from core.settings import Count, Share
from core.streams import together
from synth.filters.exact import Seen
from synth.lab import Lab, Unusable
from synth.method import Method, Outcomes
from synth.replies import code_in, task_in, tasks_in, verdict_in

OPERATORS = ("constraint", "rarity", "reasoning", "faulty_code", "complexity")


@dataclass(frozen=True, kw_only=True)
class GeneticInstruct(Method):
    name = "genetic"
    prompt_names = (
        *(f"mutation/{operator}" for operator in OPERATORS),
        *("genetic/crossover", "genetic/coder", "genetic/judge"),
    )

    generations: Count = 5
    colonies: Count = 20
    founders: Share = 0.5
    mutation_probability: Share = 0.5
    mutation_batch: Count = 100
    crossover_batch: Count = 10
    shots: Count = 3
    children: Count = 20
    instructor: Sampling = Sampling(temperature=1.2)
    coder: Sampling = Sampling()
    judge: Sampling = Sampling()

    async def generate(self, seeds: Sequence[Sample], lab: Lab) -> Outcomes:
        pool, seen, missing = seeds, Seen(seeds), self.target
        # Generations past the last one make up for what merging found twice.
        for generation in count(1):
            size = ceil(missing / max(1, self.generations - generation + 1))
            shares = [len(range(n, size, self.colonies)) for n in range(min(size, self.colonies))]
            colonies = [
                Colony(self, lab, generation, number, seen.branch()).grow(pool, share)
                for number, share in enumerate(shares)
            ]
            merged, known = [], seen.branch()
            async for outcome in together(colonies, lab.watch):
                if isinstance(outcome, Sample):
                    outcome = known.admit(outcome)
                if isinstance(outcome, Sample):
                    merged.append(outcome)
                yield outcome
            pool, seen, missing = merged, known, missing - len(merged)
            if not missing:
                return


@dataclass(frozen=True)
class Colony:
    settings: GeneticInstruct
    lab: Lab
    generation: int
    number: int
    seen: Seen

    async def grow(self, pool: Sequence[Sample], share: int) -> Outcomes:
        """Breed from a draw of `pool` until `share` pairs have passed."""
        settings, draws = self.settings, self.lab.rng(self.generation, self.number)
        founders = max(round(settings.founders * len(pool)), min(settings.shots, len(pool)))
        population = draws.sample(pool, founders)
        full_size = founders + share
        for step in count():
            if not (missing := full_size - len(population)):
                return
            if draws.random() < settings.mutation_probability:
                batch = draws.sample(
                    population, min(settings.mutation_batch, missing, len(population))
                )
                breeding = [
                    self.mutate(parent, draws.choice(OPERATORS), (step, n))
                    for n, parent in enumerate(batch)
                ]
            else:
                shots = min(settings.shots, len(population))
                breeding = [
                    self.cross(draws.sample(population, shots), (step, n))
                    for n in range(min(settings.crossover_batch, ceil(missing / settings.children)))
                ]

            children: list[Sample] = []
            async for child in together(breeding):
                if isinstance(child, Sample) and len(children) == missing:
                    child = Dropped(child, "beyond the target", by_choice=True)
                if isinstance(child, Sample):
                    child = self.seen.admit(child)
                if isinstance(child, Sample):
                    children.append(child)
                else:
                    yield child

            async for outcome in together(map(self.answer_and_judge, children)):
                if isinstance(outcome, Sample):
                    population.append(outcome)
                yield outcome

    async def mutate(self, parent: Sample, operator: str, place: tuple[int, ...]) -> Outcomes:
        prompt = f"mutation/{operator}"
        child = self._child(prompt, [parent], place)
        try:
            reply = await self.lab.ask("instructor", prompt, child.id, task=parent.instruction)
        except Unusable as unusable:
            yield unusable.drop(child)
            return
        if task := task_in(reply):
            yield replace(child, instruction=task)
        else:
            yield Dropped(child, "instructor: no task", reply)

    async def cross(self, parents: Sequence[Sample], place: tuple[int, ...]) -> Outcomes:
        litter, wanted = self._child("crossover", parents, place), self.settings.children
        shown = [parent.instruction for parent in parents]
        try:
            reply = await self.lab.ask(
                "instructor", "genetic/crossover", litter.id, tasks=shown, count=wanted
            )
            if not (tasks := tasks_in(reply)):
                yield Dropped(litter, "instructor: no task", reply)
        except Unusable as unusable:
            tasks = tasks_in(unusable.text, whole=False)  # those that ended before the cut
            yield unusable.drop(litter)
        for number, task in enumerate(tasks):
            child = replace(self._child("crossover", parents, (*place, number)), instruction=task)
            yield child if number < wanted else Dropped(child, "beyond the target", by_choice=True)

    async def answer_and_judge(self, child: Sample) -> Sample | Dropped:
        task = child.instruction
        try:
            answer = await self.lab.ask("coder", "genetic/coder", child.id, task=task)
            child = replace(child, response=answer)
            if (code := code_in(answer)) is None:
                return Dropped(child, "coder: no code")
            if parse_python(code) is None:
                return Dropped(child, "coder: syntax error")
            review = await self.lab.ask("judge", "genetic/judge", child.id, task=task, code=code)
        except Unusable as unusable:
            return unusable.drop(child)
        if (verdict := verdict_in(review)) is None:
            return Dropped(child, "judge: no verdict", review)
        return child if verdict else Dropped(child, "judge: no", review)

    def _child(self, operation: str, parents: Sequence[Sample], place: tuple[int, ...]) -> Sample:
        parent_ids = tuple(parent.id for parent in parents)
        return Sample(
            id=self.lab.id(self.generation, self.number, place, operation, parent_ids),
            method=self.settings.name,
            operation=operation,
            parents=parent_ids,
            generation=self.generation,
        )
