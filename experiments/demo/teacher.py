"""The demo's simulated teacher, which answers the real prompts by rules instead of with a model."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass

from core.llm.messages import Completion, Request
from core.llm.teacher import Engine, Teacher
from core.schema.settings import NonNegative, NotHashed, Proportion
from core.system.hashing import rng
from experiments.demo import replies, rust

_CHARACTERS_PER_TOKEN = 4
# Identifies this teacher's behaviour in cache keys, as a hash of the weights does for a real model.
# Set it to any new string whenever a change to the code changes a response.
_REVISION = "9bfe7598102f18be0dd8a017a3d34bd4"


@dataclass(frozen=True, kw_only=True)
class SimulatedTeacher(Teacher):
    """A teacher that responds by the rules in replies.py, and makes errors at a set rate."""

    simulated = True

    error_rate: Proportion = 0.1  # the probability that a response is wrong or unusable
    latency_seconds: NotHashed[NonNegative] = 0.0  # a delay before each response

    @asynccontextmanager
    async def start(self) -> AsyncIterator[Engine]:
        yield self.reply

    def fingerprint(self) -> str:
        return _REVISION

    async def reply(self, request: Request) -> Completion:
        """Return the response to `request`. The same request and seed give the same response."""
        await asyncio.sleep(self.latency_seconds)
        turns = [message["content"] for message in request.messages] or [request.text]
        generator = rng(request.seed, turns)
        errs = generator.random() < self.error_rate
        if any(sign in turns[0] for sign in rust.SIGNS):
            text = rust.from_python(replies.reply_to(rust.to_python(turns[-1]), generator, errs))
        else:
            text = replies.reply_to(turns[-1], generator, errs)
        if request.wants_chances:
            confidence, other = generator.uniform(0.6, 1), "No" if text == "Yes" else "Yes"
            return Completion(
                text,
                "length",
                request.size // _CHARACTERS_PER_TOKEN + 1,
                1,
                {text: confidence, other: 1 - confidence},
            )
        max_characters = request.sampling.max_tokens * _CHARACTERS_PER_TOKEN
        return Completion(
            request.cut(text[:max_characters]),
            "length" if len(text) > max_characters else "stop",
            prompt_tokens=request.size // _CHARACTERS_PER_TOKEN + 1,
            completion_tokens=-(-len(text[:max_characters]) // _CHARACTERS_PER_TOKEN),
        )
