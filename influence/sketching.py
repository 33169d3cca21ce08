"""Compute a shard's sketches (projected gradients) at one checkpoint of the reference model."""

from collections.abc import Iterator
from typing import Any

import torch

from core.models import hub
from core.models.adapters import with_adapters
from core.models.shape import Shape
from core.store.steps import Source
from core.system.console import Progress
from core.system.hardware import free_bytes, torch_device
from influence.adam import Moments
from influence.batches import Shard
from influence.gradients import PerSampleGradients
from influence.losses import LossModel
from influence.projection import Projector
from influence.settings import ForwardConfig

_MAX_ROWS = 256  # the most gradients that the buffer holds, however much memory is allowed
# A sample whose activations would take more of the free memory is computed twice instead.
_ACTIVATIONS_SHARE = 0.25


class Sketcher:
    """A model with one LoRA checkpoint, and a buffer of about `gradients_gb` for its gradients."""

    def __init__(self, forward: ForwardConfig, adapter: Source) -> None:
        self.reader, self._tokens = LossModel(forward), forward.batch_tokens
        model = with_adapters(self.reader.model, [adapter], trainable=True)
        shape = Shape.read(hub.model_folder(forward.model))
        per_token = shape.layers * shape.layer_values() * model.dtype.itemsize
        fitting = int(_ACTIVATIONS_SHARE * free_bytes() / per_token)
        self.per_sample = PerSampleGradients(model, max(forward.batch_tokens, fitting))
        room = int(forward.gradients_gb * 2**30 / (4 * self.per_sample.width))
        rows = max(1, min(room, _MAX_ROWS))
        self._buffer = torch.empty(rows, self.per_sample.width, device=torch_device())

    def gradients(
        self, shard: Shard, progress: Progress, *, many: bool = False
    ) -> Iterator[tuple[list[int], Any]]:
        """Yield groups of samples, as their indices in the shard and their full gradients.

        A group is one batch or, with `many`, as many batches as fit in the buffer. The gradients
        are a view of that buffer, so the next group overwrites them.
        """
        rows: list[int] = []
        for batch in shard.batches(self._tokens, len(self._buffer)):
            if rows and not (many and len(rows) + len(batch.rows) <= len(self._buffer)):
                yield rows, self._buffer[: len(rows)]
                rows = []
            self.per_sample(batch, self._buffer[len(rows) : len(rows) + len(batch.rows)])
            rows += batch.rows
            progress.update(progress.done + len(batch.rows))
        if rows:
            yield rows, self._buffer[: len(rows)]

    def sketches(
        self, shard: Shard, projector: Projector, moments: Moments | None, progress: Progress
    ) -> Any:
        """Return each sample's projected gradient. With `moments`, apply the Adam form first."""
        sketches = torch.zeros(len(shard.faults), projector.dimensions)
        for rows, gradients in self.gradients(shard, progress, many=projector.wants_many):
            for gradient in gradients if moments else ():
                gradient.copy_(moments.after(gradient).step())  # type: ignore[union-attr]
            sketches[rows] = projector(gradients).cpu()
        return sketches.numpy()
