"""The simulated teacher: answers the real prompts in the demo's world, and errs at a set rate."""

import asyncio
import random
import re
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from pathlib import Path

from core.digests import digest, file_digest, rng
from core.llm.messages import Reply, Request
from core.llm.teacher import Engine, Teacher
from core.settings import Incidental, NonNegative, Share
from experiments.demo import world
from experiments.demo.world import LONGEST, OPERATIONS, Chain

_TASK = re.compile(r"<task>(.*?)</task>", re.S)
_HOW_MANY = re.compile(r"(\d+) new tasks")
_CHARACTERS_PER_TOKEN = 4


@dataclass(frozen=True, kw_only=True)
class SimulatedTeacher(Teacher):
    simulated = True

    error_rate: Share = 0.1
    latency_seconds: Incidental[NonNegative] = 0.0

    @asynccontextmanager
    async def start(self) -> AsyncIterator[Engine]:
        yield self.reply

    def fingerprint(self) -> str:
        """Its code is its weights."""
        return digest([file_digest(Path(file)) for file in (__file__, world.__file__)])

    async def reply(self, request: Request) -> Reply:
        await asyncio.sleep(self.latency_seconds)
        turns = [message["content"] for message in request.messages] or [request.text]
        draws = rng(request.seed, turns)
        text = _answer(turns, draws, errs=draws.random() < self.error_rate)
        room = request.sampling.max_tokens * _CHARACTERS_PER_TOKEN
        return Reply(
            request.cut(text[:room]),
            "length" if len(text) > room else "stop",
            prompt_tokens=request.size // _CHARACTERS_PER_TOKEN + 1,
            completion_tokens=-(-len(text[:room]) // _CHARACTERS_PER_TOKEN),
        )


def _answer(turns: list[str], draws: random.Random, errs: bool) -> str:
    """Tells the roles apart by the form of reply that a prompt asks for."""
    asked = turns[-1]
    if "Verdict: yes" in turns[0]:
        meets = _meant(
            asked.partition("```python")[0].removeprefix("Task:")
        ) == world.chain_in_code(asked)
        says = meets != errs
        reason = "does each step in order" if says else "departs from the steps"
        return f"The code {reason}.\nVerdict: {'yes' if says else 'no'}"
    if not (parents := [_meant(task) for task in _TASK.findall(asked)]):
        return _solve(_meant(asked.partition("\n\nReply with")[0]), draws, errs)
    if errs:
        return "That is an interesting exercise, and there are many ways to extend it."
    if wanted := _HOW_MANY.search(asked.rpartition("</task>")[2]):
        children = [_cross(parents, draws) for _ in range(int(wanted[1]))]
    else:
        children = [_mutate(parents[0], draws)]
    return "\n".join(f"<task>\n{world.task_of(child)}\n</task>" for child in children)


def _meant(task: str) -> Chain:
    """The chain that a task describes. A task from outside the world stands for a random one."""
    return world.chain_in_task(task) or world.random_chain(rng(task.strip()), 2)


def _mutate(parent: Chain, draws: random.Random) -> Chain:
    """Adds a step, or replaces one."""
    replaces = len(parent) >= LONGEST or draws.random() < 0.25
    place = draws.randrange(len(parent) + (not replaces))
    return (*parent[:place], draws.choice(OPERATIONS), *parent[place + replaces :])


def _cross(parents: list[Chain], draws: random.Random) -> Chain:
    """Mixes the parents' steps, and brings in no other."""
    steps = list(dict.fromkeys(step for parent in parents for step in parent))
    return tuple(draws.sample(steps, min(len(steps), draws.randint(2, LONGEST))))


def _solve(chain: Chain, draws: random.Random, errs: bool) -> str:
    if errs and draws.random() < 0.3:
        return world.fenced(world.code_of(chain).replace("):", ")", 1))
    return world.fenced(world.code_of(_mutate(chain, draws) if errs else chain))
