"""Teachers and embedders whose every answer a test decides, and a short way to run a method."""

import asyncio
import math
import random
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from core.llm.messages import Completion
from core.models.embedding import Embedder
from core.schema.settings import NotHashed
from core.store.store import Store
from experiments.demo.seeds import MakeSeeds
from experiments.demo.teacher import SimulatedTeacher
from synth.runtime.roles import RoleModels
from synth.steps.synthesis import Synthesize
from tests.support.commands import jsonl


@dataclass(frozen=True, kw_only=True)
class Erratic(SimulatedTeacher):
    """Its replies arrive in another order every time."""

    async def reply(self, request):
        await asyncio.sleep(random.random() / 500)
        return await super().reply(request)


@dataclass(frozen=True, kw_only=True)
class Says(SimulatedTeacher):
    """Says `text`; or, with a `rule`, what that makes of the last message; or what it would."""

    text: str | None = None
    finish: str = "stop"
    rule: NotHashed[Any] = None
    asked: NotHashed[Any] = field(default_factory=list, compare=False)

    def fingerprint(self):
        return getattr(self.rule, "__name__", None)

    async def reply(self, request):
        self.asked.append(request)
        said = self.rule(request.messages[-1]["content"]) if self.rule else self.text
        if said is None:
            return await super().reply(request)
        return said if isinstance(said, Completion) else Completion(said, self.finish)


@dataclass(frozen=True, kw_only=True)
class Compass(Embedder):
    """Puts a text on the unit circle, at the angle in degrees that is its last word."""

    def compute(self, texts):
        return on_circle(*(float(text.split()[-1].rstrip(".")) for text in texts))


def on_circle(*degrees):
    angles = map(math.radians, degrees)
    return np.array([(math.cos(angle), math.sin(angle)) for angle in angles], np.float32)


def synthesize(root, method, seeds=None, teacher=SimulatedTeacher(), teachers=None, seed=0, **more):
    if isinstance(seeds, list):
        root.mkdir(exist_ok=True)
        seeds = jsonl(root / "seeds.jsonl", seeds)
    step = Synthesize(
        method=method,
        role_models=RoleModels.of([method], teacher, teachers or {}),
        seeds=seeds or MakeSeeds().output("seeds.jsonl"),
        seed=seed,
        **more,
    )
    return Store(root).run(step)
