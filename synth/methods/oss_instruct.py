"""OSS-Instruct: write a problem and its solution, inspired by a few lines of source code.

The method is from Magicoder (Wei et al., arXiv 2312.02120). See docs/methods.md.
"""

from collections.abc import Awaitable, Iterator
from dataclasses import dataclass, replace

from core.data.disk import DiskDict, DiskList
from core.llm.code_blocks import code_blocks, split_lines
from core.llm.messages import Sampling
from core.schema.record import Drop, Sample
from core.schema.settings import Count
from core.store.sharding import Wave
from core.system.hashing import digest
from synth.asking import in_language, shuffled_epochs
from synth.method import Method
from synth.parsing.responses import after_task, task_in
from synth.runtime.context import Outcomes, SynthContext
from synth.runtime.demand import Demand, Workload
from synth.runtime.seen import Earlier
from synth.runtime.waves import collection_waves

# After this many repeated excerpts in a row, the seeds are taken to be used up.
_MAX_REPEATS_IN_A_ROW = 200


@dataclass(frozen=True, kw_only=True)
class OssInstruct(Method):
    """Shows the instructor a random excerpt of each seed, and asks for a problem and a solution."""

    name = "oss_instruct"
    can_keep_reasoning = False
    seed_type = "snippets"
    prompt_names = ("oss_instruct",)
    repeats_smaller_runs = continues_earlier = True

    max_lines: Count = 15  # the length of the longest excerpt
    instructor: Sampling = Sampling(temperature=0, max_tokens=2048)

    def waves(self) -> list[Wave]:
        return collection_waves("pairs", top_up=bool(self.target))

    def room_to_grow(self, seeds: DiskList, earlier: Earlier) -> int:
        """Count the excerpts that the seeds have, less those that were used."""
        excerpts = sum(
            lines - length + 1
            for lines in (len(_lines_of(seed)) for seed in seeds)
            for length in range(1, min(self.max_lines, lines) + 1)
        )
        return excerpts - len({digest(sample.snippet) for sample in earlier.samples()})

    def generate(self, seeds: DiskList, ctx: SynthContext) -> Outcomes:
        return ctx.collect_until(
            self.attempts(seeds, ctx), self.target, ctx.earlier.seen(), "pairs"
        )

    def attempts(self, seeds: DiskList, ctx: SynthContext) -> Iterator[Awaitable[Sample]]:
        """Yield one attempt per seed and epoch, until the seeds stop giving new excerpts."""
        used = DiskDict[bytes, int]()  # the hashes of the excerpts so far
        repeats = 0
        for source, pass_ in shuffled_epochs(seeds, ctx, endless=self.target is not None):
            child = ctx.child("snippet", [source], pass_)
            excerpt = self.excerpt(source, child, ctx)
            key = bytes.fromhex(digest(excerpt))
            repeats = repeats + 1 if used.get(key) else 0
            if repeats > _MAX_REPEATS_IN_A_ROW:
                return
            used.update({key: 1})
            if not ctx.earlier.has_tried(child):
                yield self.write(replace(child, snippet=excerpt), ctx, repeated=bool(repeats))

    def excerpt(self, source: Sample, child: Sample, ctx: SynthContext) -> str:
        """Return 1 to `max_lines` consecutive lines of `source` at random, skipping blank lines."""
        lines = _lines_of(source)
        rng = ctx.rng(child.id)
        length = rng.randint(1, min(self.max_lines, len(lines)))
        start = rng.randint(0, len(lines) - length)
        return "\n".join(lines[start : start + length])

    async def write(self, child: Sample, ctx: SynthContext, repeated: bool) -> Sample:
        """Ask for a problem and its solution in one request, unless the excerpt is a repeat."""
        if repeated:
            raise Drop(child, "repeated snippet")
        response = await ctx.ask("instructor", "oss_instruct", child, snippet=child.snippet)
        if not (problem := task_in(response)):
            raise Drop(child, "instructor: no task", response)
        if not code_blocks(solution := after_task(response)):
            raise Drop(child, "instructor: no solution", response)
        example = replace(child, instruction=problem, response=solution)
        return in_language(ctx, example, "instructor")

    def demand(self, work: Workload) -> Iterator[Demand]:
        written, excerpt = work.answers / work.new, work.snippet_tokens / 3
        yield Demand("instructor", "oss_instruct", written, excerpt, work.example_tokens)


def _lines_of(source: Sample) -> list[str]:
    return [line for line in split_lines(source.snippet) if line.strip()]
