"""The steps that sample a round's candidates, gather them, and keep the best for each snippet.

`synth=scoder` does all of this in one step. The bootstrap splits it up, so that each step loads at
most one model, and ablations that only rank differently can share the candidates and their scores.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

from core.data.disk import DiskList
from core.data.reading.layouts import Data, read_samples
from core.data.writer import SampleWriter
from core.errors import UserError
from core.llm.messages import Sampling
from core.schema.record import Dropped, Sample
from core.schema.settings import Count
from core.store.sharding import Wave
from core.store.steps import File, Step, Summary, Workspace
from core.system.hashing import digest
from synth.method import Method
from synth.methods.aspects import Rank, Ranking, read_weights
from synth.methods.scoder import WRITE, SCoder, beaten, write
from synth.runtime.context import Outcomes, SynthContext
from synth.runtime.demand import Demand, Workload
from synth.runtime.waves import collection_waves


@dataclass(frozen=True, kw_only=True)
class Candidates(Method):
    """Write `samples` candidates per snippet from each checkpoint of a tuned synthesizer."""

    name = SCoder.name
    seed_type = "snippets"
    prompt_names = SCoder.prompt_names

    round: Count
    samples: Count
    first_checkpoint: Count = 1  # which of the round's checkpoints this step starts with
    synthesizer: Sampling

    def expected(self, seeds: int) -> int:
        return seeds * self.samples

    def waves(self) -> list[Wave]:
        return collection_waves("pairs", top_up=False)

    def generate(self, seeds: DiskList, ctx: SynthContext) -> Outcomes:
        def child(snippet: Sample, checkpoint: int, number: int) -> Sample:
            operation = f"checkpoint {self.first_checkpoint + checkpoint}"
            return ctx.child(operation, [snippet], self.round, number, generation=self.round)

        attempts = (
            write(ctx, WRITE[True], child(snippet, checkpoint, number), snippet, checkpoint)
            for checkpoint in ctx.checkpoints("synthesizer")
            for snippet in seeds
            for number in range(self.samples)
        )
        return ctx.collect_until(attempts, None, None, "pairs")

    def demand(self, work: Workload) -> Iterator[Demand]:
        yield Demand(
            "synthesizer", WRITE[True], work.examples, work.snippet_tokens, work.example_tokens
        )


@dataclass(frozen=True, kw_only=True)
class Gather(Step):
    """Merge the candidates from all checkpoints, and drop exact duplicates for the same snippet.

    At a low temperature many of a snippet's candidates are identical, and only one needs rating.
    """

    name = "gather"

    parts: tuple[Data, ...]

    def run(self, workspace: Workspace) -> Summary:
        first_ids: dict[str, str] = {}
        with SampleWriter(workspace.folder) as writer:
            for candidate in chain.from_iterable(map(read_samples, self.parts)):
                first_id = first_ids.setdefault(
                    digest(candidate.parents, candidate.texts()), candidate.id
                )
                writer.add(
                    candidate
                    if first_id == candidate.id
                    else Dropped(candidate, "duplicate", f"of {first_id}")
                )
        if not writer.kept:
            raise UserError(
                f"The synthesizer wrote no usable candidate in {self.label}; its replies are in "
                "dropped.jsonl of the synthesize steps before this one.\nTrain it more "
                "(bootstrap.train, bootstrap.teacher_set), or raise synth.synthesizer.max_tokens."
            )
        return writer.counts()


@dataclass(frozen=True, kw_only=True)
class Best(Step):
    """Keep the highest-ranked candidate for each snippet, and drop the others."""

    name = "best"

    data: Data
    rank: Rank
    weights: File | None = None

    def check(self) -> None:
        if isinstance(self.weights, str):
            read_weights(self.weights)

    def run(self, workspace: Workspace) -> Summary:
        ranking = Ranking.of(self.rank, self.weights)
        best: dict[tuple[str, ...], tuple[tuple[float, float], str]] = {}
        for candidate in read_samples(self.data):
            entry = ranking.key(candidate), candidate.id
            best[candidate.parents] = max(entry, best.get(candidate.parents, entry))
        if not best:
            raise UserError(
                f"The scorer gave no candidate of {self.label} its ten marks; its replies are in "
                "dropped.jsonl of the step before this one.\nRaise synth.scorer.max_tokens, or "
                "change teachers.scorer or bootstrap.distill."
            )
        with SampleWriter(workspace.folder) as writer:
            for candidate in map(ranking.valued, read_samples(self.data)):
                _, winner = best[candidate.parents]
                writer.add(candidate if candidate.id == winner else beaten(candidate, winner))
        return {**writer.counts(), "ranked_by": ranking.basis}
