"""The step that runs a method: seeds in, pairs and drops out."""

import asyncio
from contextlib import AsyncExitStack
from dataclasses import dataclass, field, replace

from core.console import Progress
from core.errors import UserError, suggest
from core.files import write_jsonl
from core.layouts import Data, read_samples
from core.llm.client import Client
from core.llm.teacher import LocalTeacher, Teacher
from core.record import Sample
from core.sieve import Sieve
from core.steps import Job, Source, Step, Summary
from synth.acceptance import Acceptance
from synth.lab import Lab
from synth.method import Method
from synth.seeds import BUILT_IN

SEEDS = "seeds.jsonl"


@dataclass(frozen=True, kw_only=True)
class Synthesize(Step):
    name = "synthesize"

    method: Method
    teacher: Teacher
    teachers: dict[str, Teacher] = field(default_factory=dict)  # by role, in place of `teacher`
    seeds: Data = BUILT_IN
    seed: int = 0

    def __post_init__(self) -> None:
        roles = self.method.roles()
        for role in self.teachers.keys() - roles.keys():
            raise UserError(f"{self.method.name} has no role '{role}'.\n{suggest(role, roles)}")

    @property
    def cast(self) -> dict[str, Teacher]:
        return {role: self.teachers.get(role, self.teacher) for role in self.method.roles()}

    @property
    def holds_model(self) -> bool:
        return any(teacher.holds_model for teacher in self.cast.values())

    @property
    def simulated(self) -> bool:
        return any(teacher.simulated for teacher in self.cast.values())

    def models(self) -> list[Source]:
        return [t.model for t in self._distinct_teachers() if isinstance(t, LocalTeacher)]

    def check(self) -> None:
        if isinstance(self.seeds, str):
            self._read_seeds()
        for teacher in self._distinct_teachers():
            teacher.check()

    def run(self, job: Job) -> Summary:
        seeds = self._read_seeds()
        write_jsonl(job.folder / SEEDS, (seed.row() for seed in seeds))
        return {"seeds": len(seeds), **asyncio.run(self._generate(seeds, job))}

    async def _generate(self, seeds: list[Sample], job: Job) -> Summary:
        async with AsyncExitStack() as stack:
            # Roles with one teacher share its engine, its concurrency limit and its budget.
            teachers = self._distinct_teachers()
            clients = [await stack.enter_async_context(Client(t, job)) for t in teachers]
            by_role = {role: clients[teachers.index(t)] for role, t in self.cast.items()}
            progress = stack.enter_context(Progress("pairs", self.method.target))
            sieve = stack.enter_context(Sieve(job.folder))
            lab = Lab(self.method, self.seed, by_role, progress.advance)
            acceptance = Acceptance(self.method.min_acceptance)
            outcomes = self.method.generate(seeds, lab)
            stack.push_async_callback(outcomes.aclose)
            async for outcome in outcomes:
                sieve.add(outcome)
                acceptance.note(outcome)
                progress.update(max(sieve.kept, progress.done))
            return {**sieve.counts(), "usage": lab.usage(), "simulated": self.simulated}

    def _distinct_teachers(self) -> list[Teacher]:
        cast = list(self.cast.values())
        return [teacher for number, teacher in enumerate(cast) if teacher not in cast[:number]]

    def _read_seeds(self) -> list[Sample]:
        seeds = [
            replace(seed, operation=seed.operation or "seed")
            for seed in read_samples(self.seeds)
            if seed.instruction.strip()
        ]
        if not seeds:
            raise UserError(f"{self.seeds} holds no instruction.\nGive seeds= a file that does.")
        return seeds
