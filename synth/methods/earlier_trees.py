"""Rebuilding Tree-of-Evolution's forest from an earlier run's files, for a data set that grows."""

from collections.abc import Callable, Sequence
from itertools import chain

from core.data.disk import DiskVectors
from core.models.embedding import Vectors
from synth.methods.trees import Forest, Node, Rules, most_challenging
from synth.runtime.earlier import Earlier

# The reasons for which a node is dropped without being answered.
NOT_COLLECTED, NO_BETTER = "not collected", "no better than its parent"
EMBEDDED_AT_ONCE = 512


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
