"""All that a method may use: teachers by role, its prompts, and seeded draws."""

import random
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from typing import Any

from core.digests import digest, rng
from core.fences import without_reasoning
from core.llm.client import Client
from core.llm.messages import Request
from core.record import Dropped, Sample
from synth.method import Method

_FAULTS = {"length": "cut off", "too_long": "prompt too long", "refused": "refused"}


class Unusable(Exception):
    """A reply that is no whole answer. `text` is as much of it as there is."""

    def __init__(self, role: str, fault: str, text: str) -> None:
        self.reason, self.text = f"{role}: {fault}", text

    def drop(self, sample: Sample) -> Dropped:
        return Dropped(sample, self.reason, self.text)


class Lab:
    def __init__(
        self, method: Method, seed: int, clients: Mapping[str, Client], on_pair: Callable[[], None]
    ) -> None:
        self._seed, self._clients, self._on_pair = seed, clients, on_pair
        self._roles, self._prompts = method.roles(), method.load_prompts()
        self._usage: defaultdict[str, Counter[str]] = defaultdict(Counter)

    async def ask(self, role: str, prompt: str, item: Any, /, **values: Any) -> str:
        """The answer of `role` to a prompt filled with `values`, or `Unusable`.

        `item` says what the request is for. Equal requests for different items get different
        replies, and the same item gets the same reply on a rerun.
        """
        request = Request(
            messages=self._prompts[prompt].render(**values), sampling=self._roles[role]
        )
        reply = await self._clients[role].ask(request, self._seed, item)
        self._usage[role].update(
            requests=1,
            complete_replies=int(reply.finish == "stop"),
            prompt_tokens=reply.prompt_tokens,
            completion_tokens=reply.completion_tokens,
        )
        answer = without_reasoning(reply.text).strip()
        if reply.finish != "stop" or not answer:
            raise Unusable(role, _FAULTS.get(reply.finish, "empty reply"), answer)
        return answer

    def rng(self, *item: Any) -> random.Random:
        """Draws that depend on the run's seed and on `item`, never on the order of replies."""
        return rng(self._seed, *item)

    def id(self, *item: Any) -> str:
        return digest(self._seed, *item)[:16]

    def watch(self, outcome: Sample | Dropped) -> None:
        """Give this to `together`, so that the progress bar sees pairs that wait their turn."""
        if isinstance(outcome, Sample):
            self._on_pair()

    def usage(self) -> dict[str, dict[str, float]]:
        """What each role's replies took, whether they were asked now or came from the journal."""
        return {
            role: {
                **used,
                "usd": self._clients[role].teacher.cost(
                    used["prompt_tokens"], used["completion_tokens"]
                ),
            }
            for role in self._roles
            if (used := self._usage[role])
        }
