"""Genetic-Instruct's decontamination, which finds paraphrases of benchmark problems."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import compress

from core.llm.messages import Sampling
from core.models.embedding import Embedder
from core.models.embedding.neighbours import cosine, nearest
from core.schema.record import Drop, Dropped, Sample
from core.schema.settings import Count, Proportion
from eval.benchmarks import TaskText
from eval.benchmarks.functions import statement_of
from synth.filters import BatchFilter, FilterContext, SampleFilter
from synth.parsing.responses import verdict_in
from synth.runtime.context import SynthContext
from synth.runtime.demand import Demand, Workload

_SUSPECTS_PER_EXAMPLE = 0.2  # the similar benchmark problems that the plan expects


@dataclass(frozen=True, kw_only=True)
class RewordedProblems(SampleFilter):
    """Drops an example in which the user asks a benchmark problem in other words.

    Embeddings find the nearest benchmark problems, and the comparer is asked whether each is the
    same problem. A yes drops the example, and so does a response without a verdict.
    """

    code_version = 2
    reads_benchmarks = True
    prompt_names = ("filters/same_problem",)

    embedder: Embedder
    neighbours: Count = 3  # the most benchmark problems to compare an example with
    # The lowest cosine similarity at which a problem is worth the two requests to compare it.
    cosine: Proportion = 0.6
    # With None, cosine similarity alone decides. That also drops some examples that only share a
    # topic with a benchmark problem.
    comparer: Sampling | None = Sampling(temperature=0, max_tokens=256)

    def batch_filter(self, ctx: FilterContext) -> BatchFilter:
        tasks = ctx.task_texts()
        problems = ctx.embed(self.embedder, [task.statement for task in tasks])

        def test(batch: Sequence[Sample]) -> list[Sample | Dropped]:
            texts = [text for sample in batch for text in _questions(sample)]
            vectors = ctx.embed(
                self.embedder, texts if self.comparer else [*map(statement_of, texts)]
            )
            distances, rows = nearest(problems, vectors, self.neighbours)
            near = map(compress, rows, cosine(distances) >= self.cosine)  # for each of `texts`
            suspects = [
                [(text, tasks[row]) for text in _questions(sample) for row in next(near)]
                for sample in batch
            ]
            return ctx.run_all(map(partial(self.compare, ctx=ctx), batch, suspects))

        return test

    async def compare(
        self, sample: Sample, suspects: Sequence[tuple[str, TaskText]], ctx: SynthContext
    ) -> Sample:
        """Return `sample`, or raise `Drop` if a question of it is the task that it is paired with.

        The comparer sees the two texts in both orders, because the order can change its verdict.
        """
        for instruction, task in suspects:
            if not self.comparer:
                raise Drop(sample, "contaminated", f"{task.task_id}: near it. {task.statement}")
            for first, second in ((instruction, task.statement), (task.statement, instruction)):
                response = await ctx.ask(
                    "comparer", "filters/same_problem", sample, first=first, second=second
                )
                if (same := verdict_in(response)) is None:
                    raise Drop(sample, "comparer: no verdict", f"{task.task_id}: {response}")
                if same:
                    raise Drop(sample, "contaminated", f"{task.task_id}: reworded. {response}")
        return sample

    def demand(self, work: Workload) -> Iterator[Demand]:
        if self.comparer:
            prompt, asked = self.prompt_names[0], 2 * _SUSPECTS_PER_EXAMPLE * work.examples
            yield Demand("comparer", prompt, asked, 2 * work.task_tokens, work.review_tokens)


def _questions(sample: Sample) -> list[str]:
    return [turn["content"] for turn in sample.messages if turn["role"] == "user"] or [sample.task]
