"""The step that measures how evenly instructions spread in embedding space, and maps them."""

from dataclasses import dataclass

import numpy as np

from core.data.reading.layouts import Data, read_samples
from core.models.embedding import Embedder, Vectors
from core.models.embedding.neighbours import nearest
from core.schema.record import Sample
from core.schema.settings import Count, HashedIfSet
from core.store.steps import Step, Summary, Workspace
from core.system.files import write_jsonl
from core.system.hashing import rng

MAP = "tsne.jsonl"
_EXACT_UP_TO = 200_000  # With more instructions, the nearest-neighbour search is approximate.
_PERPLEXITY = 30
_MIN_MAP_POINTS = 4


@dataclass(frozen=True, kw_only=True)
class Spread(Step):
    """Computes each data set's uniformity U, and one t-SNE map of a random sample from each."""

    name = "spread"
    version = 2

    datasets: dict[str, Data]
    embedder: Embedder
    points: Count = 2000  # the most points on the map from each data set
    # Whether the data are mixtures, whose `part` each point keeps.
    marks_parts: HashedIfSet[bool] = False
    seed: int = 0

    @property
    def holds_model(self) -> bool:
        return self.embedder.holds_model

    def check(self) -> None:
        self.embedder.check()

    def run(self, workspace: Workspace) -> Summary:
        summary, sampled_vectors, rows = {}, [], []
        for name, data in sorted(self.datasets.items()):
            marks, texts = zip(*((self._mark(s), s.task) for s in read_samples(data)), strict=True)
            vectors = self.embedder.embed(texts, workspace)
            summary[name] = uniformity(vectors)
            chosen = sorted(
                rng(self.seed, name).sample(range(len(marks)), min(self.points, len(marks)))
            )
            sampled_vectors.append(vectors[chosen])
            rows += [{"dataset": name, **marks[number]} for number in chosen]
        coordinates = self._map(np.concatenate(sampled_vectors))
        write_jsonl(
            workspace.folder / MAP,
            ({**row, "x": x, "y": y} for row, (x, y) in zip(rows, coordinates, strict=False)),
        )
        return summary

    def _mark(self, sample: Sample) -> dict[str, str]:
        """Return the columns that say which example a point of the map is."""
        return {"id": sample.id} | ({"part": sample.extra["part"]} if self.marks_parts else {})

    def _map(self, vectors: Vectors) -> list[list[float]]:
        """Run t-SNE on all data sets together, since separate t-SNE maps cannot be compared."""
        from sklearn.manifold import TSNE

        if len(np.unique(vectors, axis=0)) < _MIN_MAP_POINTS:
            return []
        perplexity = min(_PERPLEXITY, (len(vectors) - 1) / 3)
        return list(
            TSNE(perplexity=perplexity, random_state=self.seed).fit_transform(vectors).tolist()
        )


def uniformity(vectors: Vectors) -> dict[str, float | None]:
    """Return Instruction Fusion's uniformity U, and the mean distance to the nearest neighbour.

    U is the population variance of the Euclidean distance from each vector to its nearest
    neighbour. A lower U means a more even spread.
    """
    if len(vectors) < 2:
        return {"uniformity": None, "mean_nearest_distance": None}
    # Take the second nearest, because the nearest is the vector itself or a copy of it.
    distances = np.sqrt(nearest(vectors, vectors, 2, _EXACT_UP_TO)[0][:, 1].astype(np.float64))
    return {"uniformity": float(distances.var()), "mean_nearest_distance": float(distances.mean())}
