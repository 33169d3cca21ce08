"""`SynthContext`, through which a method or a filter asks teachers and runs work concurrently."""

import asyncio
import math
import random
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

from core.data.disk import DiskList
from core.llm.client import Client
from core.llm.code_blocks import reasoning_in, without_reasoning
from core.llm.messages import Completion, Request
from core.models.embedding import Embedder, Vectors
from core.schema.record import Drop, Sample
from core.store.steps import Workspace
from core.system.console import Progress, warn_once
from core.system.hashing import digest, rng
from core.system.streams import merge_ordered
from synth.library.api import Api
from synth.parsing.responses import chance_of_yes
from synth.runtime.acceptance import AcceptanceMonitor
from synth.runtime.component import LLMComponent
from synth.runtime.execution import CodeRunner, RunResult
from synth.runtime.seen import Deduplicator, Earlier
from synth.runtime.usage import UsageTracker
from synth.runtime.waves import Attempt, Outcome, Watch, WaveRunner, catching_drops
from synth.runtime.waves import Outcomes as Outcomes

TOO_LONG = "prompt too long"
# The reason to drop a sample, by the finish reason of an incomplete response.
_DROP_REASONS = {"length": "cut off", "too_long": TOO_LONG, "refused": "refused"}
# Enough to keep any teacher busy, and few enough to hold in memory.
_ATTEMPTS_AT_ONCE = 8192
# Start at most this many attempts per concurrent request of the teachers, and queue the rest.
# Rendering thousands of prompts in one go would leave the teacher idle meanwhile.
_ATTEMPTS_PER_SLOT = 4
_COLONIES_AT_ONCE = 256
_MAX_PARTS = 256  # In a large run the parts of a wave grow, so that there are about this many.


class SynthContext:
    """The `ctx` that a method receives: teachers by role, embeddings, randomness and concurrency.

    Sample ids, random numbers and the order of outcomes do not depend on the order in which
    responses arrive. A rerun therefore makes the same requests, and finds them in the response
    cache.
    """

    smallest_part = 256  # the fewest attempts in one of the parts that a wave is split into

    def __init__(
        self,
        component: LLMComponent,
        seed: int,
        clients: Mapping[str, Client],
        workspace: Workspace,
        tracker: UsageTracker,
        acceptance: AcceptanceMonitor | None = None,
        on_pairs: Callable[[int], None] = lambda _: None,
        expected: int = 0,
    ) -> None:
        self._name = getattr(component, "name", "")
        self._roles, self._prompts = component.roles(), component.load_prompts()
        self._seed, self._clients, self._workspace = seed, clients, workspace
        self._tracker, self._on_pairs = tracker, on_pairs
        self._acceptance = acceptance or AcceptanceMonitor(0)
        self._waves = WaveRunner(workspace, tracker, self._acceptance.floor)
        self._part_size = max(self.smallest_part, expected // _MAX_PARTS)
        self._runner: CodeRunner | None = None
        self._adds_docs = not component.knows_library
        self.library: Api | None = None  # the library that the run teaches, if any
        self.earlier = Earlier()  # what the data set holds already, if it is being grown
        self.allowed_tokens = math.inf  # what `match.tokens` leaves for this step
        self.notes: dict[str, Any] = {}  # A method can add entries here for results.json.
        self.chosen_language = component.chosen_language()
        self.language = self.chosen_language or "python"  # the language of the code to expect

    def close(self) -> None:
        """Stop the sandboxes that `run_code` has started."""
        if self._runner:
            self._runner.close()

    @property
    def tokens_left(self) -> float:
        """The teacher tokens that `match.tokens` still leaves, or infinity without it.

        Read this only between two waves, where it does not depend on the order of the responses.
        """
        return self.allowed_tokens - self._tracker.tokens()

    @property
    def runner(self) -> CodeRunner:
        self._runner = self._runner or CodeRunner(self._workspace, self.library)
        return self._runner

    def child(
        self, operation: str, parents: Sequence[Sample], *place: Any, generation: int = 1
    ) -> Sample:
        """Return a new sample that has an id and a lineage, but no text yet.

        The id is a hash of the run's random seed, `operation`, the parents and `place`. Pass any
        values as `place`, such as an epoch number, that tell apart children of the same parents.
        """
        parent_ids = tuple(parent.id for parent in parents)
        return Sample(
            id=digest(self._seed, *place, operation, parent_ids)[:16],
            method=self._name,
            operation=operation,
            parents=parent_ids,
            generation=generation,
        )

    async def ask(
        self,
        role: str,
        prompt: str,
        about: Sample,
        /,
        draw: int = 0,
        checkpoint: int = 0,
        **values: Any,
    ) -> str:
        """Send the prompt named `prompt`, filled with `values`, to `role`, and return the response.

        `about` is the sample that the request is for. Its id and `draw` seed the request: the same
        prompt is sampled afresh for another sample or another `draw`, while a rerun gets the cached
        response. `checkpoint` selects one of the teacher's adapters.

        A reasoning model's thinking is removed. Raises `Drop` if the response is empty, cut off or
        refused, or if the prompt is too long.
        """
        request = self._request(role, prompt, values, checkpoint=checkpoint)
        return _answer_in(await self.complete(role, request, about, draw), role, about)

    async def respond(
        self, role: str, prompt: str, sample: Sample, draw: int = 0, /, **values: Any
    ) -> Sample:
        """Like `ask`, but return `sample` with the answer as its response.

        If the teacher has `reasoning=keep`, the sample also gets the reasoning behind the answer.
        """
        completion = await self.complete(role, self._request(role, prompt, values), sample, draw)
        sample = sample.with_response(_answer_in(completion, role, sample))
        if not self._clients[role].teacher.keeps_reasoning:
            return sample
        if trace := completion.reasoning.strip() or reasoning_in(completion.text):
            return sample.with_reasoning(trace)
        warn_once(
            f"reasoning=keep is set, but a response of the {role} has no reasoning. The model may "
            "need it turned on through extra_body, and some providers never return it."
        )
        return sample

    async def prob_yes(
        self, role: str, prompt: str, about: Sample, /, **values: Any
    ) -> float | None:
        """Return P(yes) / (P(yes) + P(no)) for the first token of `role`'s response.

        Returns None if neither word is among the likeliest first tokens.
        """
        request = self._request(role, prompt, values, wants_chances=True)
        return chance_of_yes((await self.complete(role, request, about, 0)).chances)

    async def run_code(
        self, code: str, tests: str = "", *, stdin: str = "", seconds: float = 10.0
    ) -> RunResult:
        """Run `code` and then `tests` in the sandbox, within `seconds` of CPU time.

        Without tests, `code` runs as a program that reads `stdin`. The result is cached like a
        response, so a rerun sees the same error message and sends the same request to repair it.
        """
        return await self.runner.run(code, tests, stdin, seconds, self.language)

    def chats(self, role: str) -> bool:
        """Return whether the role's model is a chat model, and not a base model."""
        return self._clients[role].teacher.chats()

    def checkpoints(self, role: str) -> range:
        """Return the values that `ask` takes as `checkpoint`: one per adapter of the teacher."""
        return range(self._clients[role].teacher.checkpoints())

    def embed(self, embedder: Embedder, texts: Sequence[str]) -> Vectors:
        """Return one unit vector for each text."""
        return embedder.embed(texts, self._workspace)

    def rng(self, *item: Any) -> random.Random:
        """Return a random generator that is seeded only by the run's random seed and by `item`."""
        return rng(self._seed, *item)

    def disk_list(self, samples: Iterable[Sample] = ()) -> DiskList:
        """Return a list that keeps its samples on disk, for more samples than fit in memory."""
        return DiskList(self._workspace.journals, samples)

    def run_sharded(self, wave: str, streams: Iterable[Outcomes]) -> Outcomes:
        """Run independent streams concurrently, and yield their outcomes one stream after another.

        On a cluster, the streams are divided among the array tasks of `wave`. A stream that another
        job has finished is read from disk instead of being run, so a stream must not change any
        state outside itself.
        """
        return self._waves.run(
            wave, ([stream] for stream in streams), _COLONIES_AT_ONCE, self.watch
        )

    async def collect_until(
        self,
        attempts: Iterable[Attempt],
        target: int | None,
        seen: Deduplicator | None,
        wave: str | None = None,
    ) -> Outcomes:
        """Run attempts concurrently until `target` samples are kept, and yield outcomes in order.

        An attempt is a coroutine that returns a sample, or an async generator of outcomes. Either
        may raise `Drop`. Only as many are taken as samples are still missing, so `attempts` may be
        endless. With `target=None`, all of them run.

        A sample whose instruction is already in `seen` is dropped as a duplicate. If `wave` is
        given, array tasks can share the attempts, under the same rule as in `run_sharded`.
        """
        attempts, missing, more = iter(attempts), target, target != 0
        while more:
            more = False
            async for outcome in self._run_attempts(islice(attempts, missing), wave, self.watch):
                if seen and isinstance(outcome, Sample):
                    outcome = seen.admit(outcome)
                    if not isinstance(outcome, Sample):
                        self._on_pairs(-1)  # `watch` has counted this duplicate as progress.
                if missing:
                    missing -= isinstance(outcome, Sample)
                more = bool(missing)
                yield outcome

    async def each(
        self, wave: str, work: Iterable[Attempt], size: int, *, stored: bool = True
    ) -> Outcomes:
        """Run `size` attempts that give intermediate samples, and yield their outcomes in order.

        Use this for work that gives no finished example yet, such as questions that are answered
        later. The work has its own progress bar. Without `stored`, its finished parts are not kept
        as files, so the attempts may change what is outside them.
        """
        with Progress(wave, size) as progress:
            async for outcome in self._run_attempts(
                work, wave if stored else None, lambda _: progress.advance()
            ):
                # The method passes on only the drops, so the successes are counted here. Otherwise
                # the acceptance rate would seem to be 0.
                if isinstance(outcome, Sample):
                    self._acceptance.note(outcome)
                yield outcome

    def watch(self, outcome: Outcome) -> None:
        """Count a finished example on the progress bar.

        Pass this to `merge_ordered`, so that examples count when they finish and not only when
        their turn comes to be yielded.
        """
        if isinstance(outcome, Sample):
            self._on_pairs(1)

    async def _run_attempts(
        self, work: Iterable[Attempt], wave: str | None, watch: Watch
    ) -> Outcomes:
        size, remaining = self._part_size if wave else _ATTEMPTS_AT_ONCE, iter(work)
        parts = iter(lambda: list(islice(remaining, size)), [])
        slots = sum(client.teacher.slots for client in set(self._clients.values()))
        semaphore = asyncio.Semaphore(_ATTEMPTS_PER_SLOT * slots) if slots else None
        if wave:
            parts_at_once = max(_ATTEMPTS_AT_ONCE, slots) // size + 2
            async for outcome in self._waves.run(wave, parts, parts_at_once, watch, semaphore):
                yield outcome
        for part in parts:
            async for outcome in merge_ordered(map(catching_drops, part), watch, semaphore):
                yield outcome

    def _request(self, role: str, prompt: str, values: Mapping[str, Any], **more: Any) -> Request:
        messages = self._prompts[prompt].render(**values)
        if self.library and self._adds_docs:
            *earlier, last = messages
            docs = self.library.briefing(" ".join(map(str, values.values())))
            messages = (*earlier, last | {"content": f"{docs}\n\n{last['content']}"})
        return Request(messages=messages, sampling=self._roles[role], **more)

    async def complete(self, role: str, request: Request, about: Sample, draw: int) -> Completion:
        """Send a request that is not made from a prompt file, and return whatever comes back."""
        item = [about.id, draw] if draw else about.id
        completion = await self._clients[role].ask(replace(request, role=role), self._seed, item)
        complete = completion.finish == "stop" or bool(completion.chances)
        self._tracker.charge(role, about, completion, complete)
        return completion


def _answer_in(completion: Completion, role: str, about: Sample) -> str:
    """Return a response without its reasoning. Raise `Drop` if it is incomplete or empty."""
    answer = without_reasoning(completion.text).strip()
    if completion.finish != "stop" or not answer:
        raise Drop(about, f"{role}: {_DROP_REASONS.get(completion.finish, 'empty reply')}", answer)
    return answer
