"""The steps that turn stored gradients or losses into a score for each sample, in input order."""

import json
import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from typing import Annotated, Any

import numpy as np

from core.data.reading.layouts import Data, read_samples
from core.errors import UserError
from core.models.adapters import TRAINER_STATE, adapter_folder
from core.schema.settings import HashedAs
from core.store.steps import File, Folder, Source, Step, Summary, Workspace, resolved_path
from core.system.files import json_line
from influence.shards import read_shard, read_shards

INFLUENCE, PERPLEXITY, UNSCORED = "influence", "perplexity", "unscored"
_LARGEST_LOSS = 700.0  # losses are capped at this, so that exp() does not overflow


def checkpoint_weights(adapters: Sequence[Source]) -> list[float]:
    """Return each checkpoint's weight in the average, as in LESS. The weights sum to 1.

    A weight is proportional to the mean learning rate since the previous checkpoint. If that is
    unknown for any checkpoint, all weights are equal.
    """
    equal = [1 / len(adapters)] * len(adapters)
    try:
        states = [json.loads((adapter_folder(a) / TRAINER_STATE).read_bytes()) for a in adapters]
        ends = [state["global_step"] for state in states]
        rates = []
        for state, end in zip(states, ends, strict=True):
            start = max((other for other in ends if other < end), default=0)
            since = [point for point in state["log_history"] if point["step"] > start]
            rates.append(
                fmean(point["learning_rate"] for point in since if "learning_rate" in point)
            )
    except (FileNotFoundError, KeyError, TypeError, ValueError):
        return equal
    return [rate / sum(rates) for rate in rates] if sum(rates) else equal


@dataclass(frozen=True, kw_only=True)
class Cosines(Step):
    """Write influence.jsonl: each sample with its gradient's cosine to the reference set's mean.

    With several checkpoints, the cosines are averaged with `checkpoint_weights`.
    """

    name = INFLUENCE

    data: Data
    # Each of these three tuples has one item per checkpoint.
    adapters: Annotated[tuple[Source, ...], HashedAs(checkpoint_weights)]
    gradients: tuple[Folder, ...]
    means: tuple[File, ...]

    def run(self, workspace: Workspace) -> Summary:
        weights = checkpoint_weights(self.adapters)
        written = _write(self.data, self._scores(weights), INFLUENCE, workspace)
        return {**written, "checkpoint_weights": weights}

    def _scores(self, weights: list[float]) -> Iterator[float | str]:
        """Yield each sample's score, or the reason why it has none."""
        means = [_unit(read_shard(Path(resolved_path(mean)))["rows"])[0] for mean in self.means]
        for shards in zip(*map(read_shards, self.gradients), strict=True):
            cosines = [
                _unit(shard["rows"]) @ mean for shard, mean in zip(shards, means, strict=True)
            ]
            faults = zip(*(shard["faults"].tolist() for shard in shards), strict=True)
            for score, sample_faults in zip(
                np.dot(weights, cosines).clip(-1, 1), faults, strict=True
            ):
                yield max(sample_faults) or float(score)


@dataclass(frozen=True, kw_only=True)
class Perplexities(Step):
    """Write perplexity.jsonl: each sample with the perplexity of its response."""

    name = PERPLEXITY

    data: Data
    losses: Folder  # the shards that `ResponseLosses` wrote

    def run(self, workspace: Workspace) -> Summary:
        scores = (
            fault or math.exp(min(loss, _LARGEST_LOSS))
            for shard in read_shards(self.losses)
            for (loss,), fault in zip(shard["rows"].tolist(), shard["faults"].tolist(), strict=True)
        )
        return _write(self.data, scores, PERPLEXITY, workspace)


def _unit(rows: Any) -> Any:
    """Scale each row to length 1. A row of zeros is left as it is, so its cosine is 0."""
    rows = rows.astype(np.float64)
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    return rows / np.where(lengths, lengths, 1)


def _write(data: Source, scores: Iterable[float | str], name: str, workspace: Workspace) -> Summary:
    """Write NAME.jsonl: each sample with its score, or with null and a reason under `unscored`."""
    faults: Counter[str] = Counter()
    scored, total = 0, 0.0
    with (workspace.folder / f"{name}.jsonl").open("wb") as file:
        for sample, score in zip(read_samples(data, answered=True), scores, strict=True):
            row = {key: value for key, value in sample.row().items() if key != UNSCORED}
            if isinstance(score, str):
                faults[score] += 1
                file.write(json_line(row | {name: None, UNSCORED: score}))
            else:
                scored, total = scored + 1, total + score
                file.write(json_line(row | {name: score, UNSCORED: ""}))
    if not scored:
        why = ", ".join(f"{fault} ({count:,})" for fault, count in faults.items()) or "it is empty"
        raise UserError(
            f"No sample of the data could be scored: {why}.\n"
            "Check it, and influence.max_length against its pairs."
        )
    return {"scored": scored, UNSCORED: dict(faults), "mean": total / scored}
