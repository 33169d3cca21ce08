"""Two small methods for use in chains: snippets to questions, and questions to examples."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from core.data.disk import DiskList
from core.llm.messages import Sampling
from core.schema.record import Sample
from core.store.sharding import Wave
from synth.asking import answer, in_language, shuffled_epochs, write_question
from synth.method import Method
from synth.runtime.context import Outcomes, SynthContext
from synth.runtime.demand import Demand, Workload
from synth.runtime.seen import Earlier
from synth.runtime.waves import collection_waves


@dataclass(frozen=True, kw_only=True)
class Questions(Method):
    """Writes one question for each code snippet, and does not answer it."""

    name = "questions"
    seed_type = "snippets"
    prompt_names = ("question",)
    repeats_smaller_runs = continues_earlier = True

    instructor: Sampling = Sampling()

    def waves(self) -> list[Wave]:
        return collection_waves("pairs", top_up=bool(self.target))

    def room_to_grow(self, seeds: DiskList, earlier: Earlier) -> int:
        return sum(1 for _ in earlier.unused(seeds, "question"))

    def generate(self, seeds: DiskList, ctx: SynthContext) -> Outcomes:
        writing = (
            write_question(ctx, ctx.child("question", [seed]), seed.snippet)
            for seed in _unused(seeds, "question", ctx)
        )
        return ctx.collect_until(writing, self.target, ctx.earlier.seen(), "pairs")

    def demand(self, work: Workload) -> Iterator[Demand]:
        written, reply = work.answers / work.new, work.task_tokens + work.review_tokens
        yield Demand("instructor", "question", written, work.snippet_tokens, reply)


@dataclass(frozen=True, kw_only=True)
class Answers(Method):
    """Answers each question. A seed that already has a response is kept as it is."""

    name = "answers"
    prompt_names = ("answer",)
    repeats_smaller_runs = continues_earlier = True

    coder: Sampling = Sampling(temperature=0)

    def waves(self) -> list[Wave]:
        return collection_waves("pairs", top_up=bool(self.target))

    def room_to_grow(self, seeds: DiskList, earlier: Earlier) -> int:
        return sum(1 for _ in earlier.unused(seeds, "answer"))

    def generate(self, seeds: DiskList, ctx: SynthContext) -> Outcomes:
        async def answered(seed: Sample) -> Sample:
            if seed.response.strip():
                return in_language(ctx, seed, "seed")
            return await answer(
                ctx, replace(ctx.child("answer", [seed]), instruction=seed.instruction)
            )

        attempts = map(answered, _unused(seeds, "answer", ctx))
        return ctx.collect_until(attempts, self.target, ctx.earlier.seen(), "pairs")

    def demand(self, work: Workload) -> Iterator[Demand]:
        yield work.answering()


def _unused(seeds: DiskList, operation: str, ctx: SynthContext) -> Iterator[Sample]:
    """Yield the seeds in random order, without those that the data set was made from so far."""
    order = (seed for seed, _ in shuffled_epochs(seeds, ctx, endless=False))
    return ctx.earlier.unused(order, operation)
