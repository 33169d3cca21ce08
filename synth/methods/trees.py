"""Tree-of-Evolution's forest, and its rules for diversity, the beam and collecting nodes."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import chain
from math import ceil
from typing import NamedTuple

import numpy as np

from core.data.disk import DiskList, DiskVectors
from core.models.embedding import Vectors
from core.models.embedding.neighbours import nearest
from core.schema.record import Sample
from synth.runtime.seen import Earlier

# Factors from the squared L2 distance of unit vectors to the paper's scale, which is 10 times the
# chosen distance. Cosine distance is half of squared L2.
_SCALES = {"squared_l2": 10.0, "cosine": 5.0}
_MAX_DISTANCE = 40.0  # on that scale: the squared L2 distance of unit vectors is at most 4
_BISECTION_STEPS = 20
# The reasons for which a node is dropped without being answered.
NOT_COLLECTED, NO_BETTER = "not collected", "no better than its parent"
EMBEDDED_AT_ONCE = 512


class Node(NamedTuple):
    """A question's place in its tree, and its scores. Its text and its embedding are on disk."""

    number: int  # its position among the questions of all trees and rounds
    tree: int  # the number of its tree, among those that grew together
    challenge: float
    parent_quality: float | None  # None in round 1, where the parent is an unscored snippet
    diversity: float = 0.0

    @property
    def quality(self) -> float:
        return round(self.challenge + self.diversity, 3)


class Family(NamedTuple):
    """The nodes of one tree and round that beat their parents, best first."""

    nodes: list[Node]
    distances: Vectors  # between every two nodes, on the paper's scale

    def spread(self, threshold: float) -> list[Node]:
        """Keep each node that is further than `threshold` from all nodes kept before it."""
        kept: list[int] = []
        for number, distances in enumerate(self.distances.tolist()):
            if all(distances[other] > threshold for other in kept):
                kept.append(number)
        return [self.nodes[number] for number in kept]


@dataclass(frozen=True)
class Rules:
    """The selection rules. The fields mean the same as those of `TreeOfEvolution`."""

    distance: str = "squared_l2"
    beats: str = "higher"
    exact_up_to: int | None = None

    def with_diversity(
        self, round_: Sequence[Node], vectors: Vectors | DiskVectors, more: Vectors | None = None
    ) -> list[Node]:
        """Return one round's nodes with their diversity. `vectors` has a row for each node.

        The round's index holds the most challenging node of each tree. A node's diversity is its
        scaled distance to the nearest entry from another tree, or 0 if there is no other tree. Its
        quality is challenge plus diversity. `more` holds the entries of trees from earlier runs.
        """
        entries = most_challenging(round_)
        trees, index = list(entries), vectors[list(entries.values())]
        if more is not None:
            trees, index = trees + [-1] * len(more), np.concatenate([index, more])
        scored = []
        # At most one of the two nearest is from the node's own tree.
        for node, distances, rows in zip(
            round_, *nearest(index, vectors, 2, self.exact_up_to), strict=True
        ):
            others = (d for d, row in zip(distances, rows, strict=True) if trees[row] != node.tree)
            diversity = round(_SCALES[self.distance] * float(next(others, 0)), 3)
            scored.append(node._replace(diversity=diversity))
        return scored

    def beats_parent(self, node: Node) -> bool:
        """Return whether a node's quality beats its parent's, which is always so in round 1."""
        if node.parent_quality is None:
            return True
        tied = node.quality == node.parent_quality
        return node.quality > node.parent_quality or (tied and self.beats == "at_least")

    def survivors(self, round_: Sequence[Node], beam: float) -> list[Node]:
        """Return the next beam: the round's top `beam` fraction, if they beat their parents."""
        return list(filter(self.beats_parent, _best_first(round_)[: ceil(beam * len(round_))]))

    def families(self, round_: Sequence[Node], vectors: Vectors | DiskVectors) -> list[Family]:
        """Group one round's nodes by tree, for `collect`. `vectors` has a row for each node."""
        members = defaultdict(list)
        for row in sorted(range(len(round_)), key=lambda row: -round_[row].quality):
            if self.beats_parent(round_[row]):
                members[round_[row].tree].append(row)
        families = []
        for rows in members.values():
            own = vectors[rows]
            squared = np.square(own[:, None] - own).sum(axis=-1)
            families.append(Family([round_[row] for row in rows], _SCALES[self.distance] * squared))
        return families


def most_challenging(round_: Sequence[Node]) -> dict[int, int]:
    """Return the position in `round_` of each tree's most challenging node, by tree."""
    rows: dict[int, int] = {}
    for row in sorted(range(len(round_)), key=lambda row: -round_[row].challenge):
        rows.setdefault(round_[row].tree, row)
    return rows


def collect(families: Sequence[Family], threshold: float) -> list[Node]:
    """Return the nodes for the data set, best first.

    Within one tree and round, the nodes that beat their parents are visited from best to worst. A
    node is kept if it is further than `threshold` from every node kept there so far.
    """
    # This order breaks ties in quality, and so decides which nodes a target cuts off.
    ordered = sorted(families, key=lambda f: (-f.nodes[0].quality, f.nodes[0].number))
    return _best_first([node for family in ordered for node in family.spread(threshold)])


def threshold_for(families: Sequence[Family], size: int) -> float:
    """Bisect for the highest threshold that collects `size` nodes. Return 0 if none does."""
    low, high = 0.0, _MAX_DISTANCE
    for _ in range(_BISECTION_STEPS):
        middle = (low + high) / 2
        enough = sum(len(family.spread(middle)) for family in families) >= size
        low, high = (middle, high) if enough else (low, middle)
    return low


@dataclass(frozen=True)
class Forest:
    """All nodes that have grown so far. Only their scores and distances are held in memory."""

    questions: DiskList  # by the node's number
    nodes: list[Node] = field(default_factory=list)
    families: list[Family] = field(default_factory=list)
    # The index entries of the trees from earlier runs, by round.
    earlier_entries: dict[int, Vectors] = field(default_factory=dict)

    def question(self, node: Node) -> Sample:
        """Read a node's question from disk, and return it with its three scores."""
        question: Sample = self.questions[node.number]
        return question.scored(diversity=node.diversity, quality=node.quality)


def _best_first(nodes: Sequence[Node]) -> list[Node]:
    return sorted(nodes, key=lambda node: -node.quality)


def replant(
    earlier: Earlier, forest: Forest, rules: Rules, embed: Callable[[Sequence[str]], Vectors]
) -> set[Node]:
    """Put the nodes of `earlier` into the empty `forest`, and return those that were answered.

    Every node is a row of the data or of the dropped samples, with its parent and its scores. Its
    embedding is in the cache.
    """
    numbers_by_round: dict[int, list[int]] = {}
    was_answered: list[bool] = []
    for sample, reason in chain(
        ((pair, "") for pair in earlier.pairs),
        ((dropped.sample, dropped.reason) for dropped in earlier.dropped()),
    ):
        if "quality" in sample.scores:
            numbers_by_round.setdefault(sample.generation, []).append(len(forest.questions))
            forest.questions.append(sample)
            was_answered.append(reason not in (NOT_COLLECTED, NO_BETTER))
    parents: dict[str, tuple[int, float | None]] = {}  # by id: the tree and the quality
    for round_, numbers in sorted(numbers_by_round.items()):
        nodes, vectors = list[Node](), DiskVectors()
        for start in range(0, len(numbers), EMBEDDED_AT_ONCE):
            batch = {n: forest.questions[n] for n in numbers[start : start + EMBEDDED_AT_ONCE]}
            vectors.extend(embed([question.instruction for question in batch.values()]))
            for number, question in batch.items():
                # A parent that is no node is a root, and starts a tree.
                tree, to_beat = parents.setdefault(question.parents[0], (len(parents), None))
                scores = question.scores
                nodes.append(Node(number, tree, scores["challenge"], to_beat, scores["diversity"]))
                parents[question.id] = tree, nodes[-1].quality
        forest.nodes.extend(nodes)
        forest.families.extend(rules.families(nodes, vectors))
        forest.earlier_entries[round_] = vectors[list(most_challenging(nodes).values())]
    return {node for node in forest.nodes if was_answered[node.number]}
