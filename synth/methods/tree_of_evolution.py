"""Tree-of-Evolution: grow a tree of ever harder and more diverse questions from each snippet.

The method is from Luo et al., 2025. See docs/methods.md. In each round:

1. The instructor writes several children for each node in the beam. In round 1 it turns the root's
   snippet into a question. Later it is asked to beat the parent's scores.
2. The judge gives each child a challenge score from 1 to 10.
3. Each child gets a diversity score from its distance to other trees. Its quality is challenge plus
   diversity.
4. The best children by quality form the next beam, if they beat their parents.

Finally, nodes that differ enough from each other are collected, and the coder answers them. The
rules for diversity, the beam and collection are in trees.py.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from math import ceil, isfinite
from typing import Literal

from core.data.disk import DiskList, DiskVectors
from core.errors import UserError
from core.llm.messages import Sampling
from core.models.embedding import Embedder
from core.schema.record import Drop, Dropped, Sample
from core.schema.settings import Count, NonNegative, Proportion
from core.store.sharding import Wave
from core.system.console import warn_once
from synth.asking import answer, write_question, write_task
from synth.method import Method
from synth.methods.trees import (
    EMBEDDED_AT_ONCE,
    NO_BETTER,
    NOT_COLLECTED,
    Forest,
    Node,
    Rules,
    collect,
    replant,
    threshold_for,
)
from synth.parsing.responses import score_in
from synth.runtime.context import Outcomes, SynthContext
from synth.runtime.demand import Demand, Workload
from synth.runtime.seen import Earlier

_COLLECTED_FRACTION = 75_000 / 195_000  # The paper collects this fraction of all possible nodes.
# A question has to stand alone, so it must not mention its parent or the scores.
_MENTIONS_PARENT = re.compile(
    r"\b((challenge|diversity) (score|of \d)"
    r"|(parent|previous|original|old|given) (task|question|problem))",
    re.I,
)


@dataclass(frozen=True, kw_only=True)
class TreeOfEvolution(Method):
    """Grows trees of questions from code snippets, then collects and answers the best nodes."""

    name = "tree_of_evolution"
    seed_type = "snippets"
    prompt_names = ("question", "tree/evolve", "tree/challenge", "answer")
    continues_earlier = True

    # The number of trees to start with. None: one per seed or, with a target, as many as the target
    # is likely to need.
    trees: Count | None = None
    rounds: Count = 3  # the depth of a tree
    children: Count = 3  # children per node
    # the fraction of a round's nodes, over all trees, that may have children
    beam: Proportion = 0.75
    # A node is collected only if it is further than this from the better nodes collected in its
    # tree and round, on the scale of the diversity score. With a target, this value is ignored, and
    # the threshold that gives the target is searched for.
    threshold: NonNegative = 6.0
    # The distance between embeddings. Cosine distance is half of squared L2. See `chosen_distance`.
    distance: Literal["squared_l2", "cosine", "auto"] = "squared_l2"
    beats: Literal["higher", "at_least"] = "higher"  # "at_least" lets a child tie with its parent.
    # With more trees than this, neighbour search is approximate (IVFFlat).
    exact_up_to: Count = 4096
    embedder: Embedder
    instructor: Sampling = Sampling(max_tokens=2048)
    judge: Sampling = Sampling(temperature=0)
    coder: Sampling = Sampling(temperature=0, max_tokens=2048)

    @property
    def nodes_in_a_tree(self) -> int:
        """The most nodes that one tree can have."""
        return sum(int(self.children**n) for n in range(1, self.rounds + 1))

    @property
    def pairs_to_a_tree(self) -> float:
        """The expected number of examples per tree, at the paper's rate of collection."""
        return _COLLECTED_FRACTION * self.nodes_in_a_tree

    @property
    def chosen_distance(self) -> str:
        """The distance to use. "auto" is the paper's cosine distance if there is a target.

        Without one it is squared L2, which fits the paper's threshold of 6 better.
        """
        automatic = "cosine" if self.target else "squared_l2"
        return automatic if self.distance == "auto" else self.distance

    @property
    def repeats_smaller_runs(self) -> bool:  # type: ignore[override]
        """Scores depend on the other trees, so only the same number of them grows the same."""
        return bool(self.trees and (self.target or self.distance != "auto"))

    @property
    def shortage(self) -> str:  # type: ignore[override]
        if self.grow_from:
            return "The seeds ran out.\nLower the target."
        trees = self.trees or ceil((self.target or 0) / self.pairs_to_a_tree)
        return (
            "The seeds ran out.\nGive more seeds, or lower the target and add "
            f"synth.trees={trees}, which reuses the trees that grew first."
        )

    def check_settings(self) -> None:
        super().check_settings()
        if self.target and self.threshold != TreeOfEvolution.threshold:
            warn_once("synth.threshold has no effect with a target. Add synth.target=null")

    def expected(self, seeds: int) -> int:
        return self.target or ceil(min(self.trees or seeds, seeds) * self.pairs_to_a_tree)

    def smallest_run(self) -> int:
        return max(1, int(self.pairs_to_a_tree))  # A tree is paid for however little is collected.

    def room_to_grow(self, seeds: DiskList, earlier: Earlier) -> int:
        """Count the nodes that were not collected, and those that the unused seeds could give."""
        spare = sum(dropped.reason == NOT_COLLECTED for dropped in earlier.dropped())
        return spare + self.nodes_in_a_tree * sum(1 for _ in earlier.unused(seeds, "question"))

    def waves(self) -> list[Wave]:
        """Return a wave per round and one for the answers.

        Between two waves, a single job builds the diversity index over all trees.
        """
        first, *later = *(f"round {n + 1}" for n in range(self.rounds)), "answers"
        return [Wave(first), *(Wave(name, lead="full") for name in later)]

    async def generate(self, seeds: DiskList, ctx: SynthContext) -> Outcomes:
        if (self.target or 0) > (most := len(seeds) * self.nodes_in_a_tree):
            raise UserError(
                f"{len(seeds):,} seeds give at most {most:,} examples, and the target is "
                f"{self.target:,}.\nGive more seeds, or set "
                f"synth.target={int(len(seeds) * self.pairs_to_a_tree)}."
            )
        rules = Rules(self.chosen_distance, self.beats, self.exact_up_to)
        unused, forest = seeds.draw(ctx.rng("roots")), Forest(ctx.disk_list())
        asked = replant(ctx.earlier, forest, rules, partial(ctx.embed, self.embedder))
        seen, missing, earlier_nodes = ctx.earlier.seen(), self.target or 0, len(forest.nodes)
        trees = self.trees or (ceil(missing / self.pairs_to_a_tree) if missing else len(seeds))
        if ctx.earlier.folder:
            unused = ctx.disk_list(ctx.earlier.unused(unused, "question"))
            trees = 0 if self.trees else trees  # A fixed number of trees has grown already.
        while True:
            roots, unused = unused[:trees], unused[trees:]
            async for dropped in self.grow(roots, forest, rules, ctx, missing):
                yield dropped
            threshold = self.threshold
            if self.target:
                threshold = threshold_for(forest.families, len(asked) + missing)
            ctx.notes.update(
                threshold=threshold, trees=len(seeds) - len(unused), nodes=len(forest.nodes)
            )
            collected = [node for node in collect(forest.families, threshold) if node not in asked]
            collected = collected[: missing or None]
            asked.update(collected)
            answering = (answer(ctx, forest.question(node)) for node in collected)
            async for outcome in ctx.collect_until(answering, None, seen, "answers"):
                missing -= isinstance(outcome, Sample)
                yield outcome
            # Failed answers are replaced by lowering the threshold or, once it is 0, by growing
            # more trees.
            trees = 0 if threshold else ceil(missing / self.pairs_to_a_tree)
            if missing <= 0 or ctx.tokens_left <= 0 or not (collected or (trees and unused)):
                break
        for node in forest.nodes[earlier_nodes:]:
            if node not in asked:
                reason = NOT_COLLECTED if rules.beats_parent(node) else NO_BETTER
                yield Dropped(forest.question(node), reason, by_choice=True)

    async def grow(
        self, roots: DiskList, forest: Forest, rules: Rules, ctx: SynthContext, answers: int = 0
    ) -> Outcomes:
        """Grow a tree from each root, add its nodes to `forest`, and yield the dropped children.

        Under `match.tokens`, the beam narrows if the tokens would not last for `answers` answers.
        """
        parents: Iterable[Sample] = roots
        # the beam: a parent's id -> its tree and its quality
        live: dict[str, tuple[int, float | None]]
        live = {root.id: (tree, None) for tree, root in enumerate(roots)}
        for round_ in range(1, self.rounds + 1):
            work = (
                self.branch(parent, number, round_, ctx)
                for parent in parents
                for number in range(self.children)
            )
            nodes, vectors, unembedded = list[Node](), DiskVectors(), list[str]()
            tokens_before = ctx.tokens_left
            async for child in ctx.each(f"round {round_}", work, len(live) * self.children):
                if isinstance(child, Dropped):
                    yield child
                    continue
                tree, parent_quality = live[child.parents[0]]
                challenge = child.scores["challenge"]
                nodes.append(Node(len(forest.questions), tree, challenge, parent_quality))
                forest.questions.append(child)
                unembedded.append(child.instruction)
                # Embed in batches while the teacher is still busy.
                if len(unembedded) == EMBEDDED_AT_ONCE:
                    vectors.extend(ctx.embed(self.embedder, unembedded))
                    unembedded.clear()
            if not nodes:
                return
            vectors.extend(ctx.embed(self.embedder, unembedded))
            nodes = rules.with_diversity(nodes, vectors, forest.earlier_entries.get(round_))
            forest.nodes.extend(nodes)
            forest.families.extend(rules.families(nodes, vectors))
            beam = rules.survivors(nodes, self.beam)
            if isfinite(tokens_before):  # A node takes two requests, and an answer one.
                per_node = max(1, tokens_before - ctx.tokens_left) / (len(live) * self.children)
                affordable = (ctx.tokens_left / per_node - answers / 2) / self.children
                beam = beam[: max(0, int(affordable))]
            live = {forest.question(node).id: (node.tree, node.quality) for node in beam}
            parents = map(forest.question, beam)

    async def branch(self, parent: Sample, number: int, round_: int, ctx: SynthContext) -> Sample:
        """Write one child question of `parent`, and return it with the judge's challenge score."""
        if round_ == 1:
            child = ctx.child("question", [parent], number)
            child = await write_question(ctx, child, parent.snippet)
        else:
            child = ctx.child("evolution", [parent], number, generation=round_)
            task = parent.instruction
            child = await write_task(ctx, "tree/evolve", child, task=task, **parent.scores)
            if (mention := _MENTIONS_PARENT.search(child.instruction)) and mention[0] not in task:
                raise Drop(child, "instructor: mentions its parent", mention[0])
        review = await ctx.ask("judge", "tree/challenge", child, task=child.instruction)
        if (challenge := score_in(review, 1, 10)) is None:
            raise Drop(child, "judge: no score", review)
        return child.scored(challenge=challenge)

    def demand(self, work: Workload) -> Iterator[Demand]:
        task, review = work.task_tokens, work.review_tokens
        trees = self.trees or round(work.examples / self.pairs_to_a_tree)
        if self.trees and self.grow_from:
            trees = 0  # They grew in the first run.
        first, *others = self.nodes_by_round(trees, work.usable)
        later = sum(others)
        for one in (
            Demand("instructor", "question", first, work.snippet_tokens, task + review),
            Demand("instructor", "tree/evolve", later, task, task + review),
            Demand("judge", "tree/challenge", (first + later) * work.usable, task, review),
            work.answering(),
        ):
            # The same forest grows whatever part of it is collected.
            yield one._replace(
                regardless_of=("target", "threshold", "trees", "distance"),
                part=(trees, self.chosen_distance),
            )

    def nodes_by_round(self, trees: float, usable: float) -> list[float]:
        """Return the questions asked for in each round, if the fraction `usable` can be used."""
        growth = self.children * self.beam * usable
        return [trees * self.children * growth**round_ for round_ in range(self.rounds)]
