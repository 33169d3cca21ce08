"""Compute a shard's sketches (projected gradients) at one checkpoint of the reference model."""

import pickle
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch

from core.errors import UserError
from core.models import hub
from core.models.adapters import with_adapters
from core.models.shape import Shape
from core.store.steps import Source
from core.system.console import Progress
from core.system.hardware import free_bytes, torch_device
from influence.gradients import PerSampleGradients
from influence.losses import LossModel, Shard
from influence.projection import Projector
from influence.settings import ForwardConfig

_MAX_ROWS = 256  # the most gradients that the buffer holds, however much memory is allowed
# A sample whose activations would take more of the free memory is computed twice instead.
_ACTIVATIONS_SHARE = 0.25
_EPSILON = 1e-8  # added inside the square root, as in LESS; torch adds it outside


@dataclass(frozen=True)
class Moments:
    """Adam's first and second moments, each flattened into one vector like a gradient.

    `influence.form=adam` uses them to turn a gradient into the step that Adam would take on it, as
    in LESS (Xia et al., 2024).
    """

    first: Any
    second: Any
    betas: tuple[float, float]

    @classmethod
    def load(cls, path: Path, shapes: Sequence[tuple[int, ...]], device: str) -> "Moments":
        """Read the moments from a saved torch optimizer.

        The file identifies weights only by their order, so their shapes must match `shapes`.
        """
        try:
            saved = torch.load(path, map_location=device, weights_only=True)
            (group,) = [group for group in saved["param_groups"] if group["params"]]
            first, second = (
                [saved["state"][weight][name] for weight in group["params"]]
                for name in ("exp_avg", "exp_avg_sq")
            )
            if [tuple(moment.shape) for moment in first] != list(shapes):
                raise ValueError
        except (EOFError, LookupError, RuntimeError, TypeError, ValueError, pickle.PickleError):
            raise UserError(
                f"{path} does not hold Adam's two moments for this adapter's weights.\n"
                "Give a checkpoint that torch's AdamW trained, or set influence.form=plain."
            ) from None
        first, second = (
            torch.cat([m.flatten() for m in moments]).float() for moments in (first, second)
        )
        return cls(first, second, group["betas"])

    def after(self, gradient: Any) -> "Moments":
        """Return the moments as they would be after one more step with `gradient`."""
        beta1, beta2 = self.betas
        return Moments(
            self.first.lerp(gradient, 1 - beta1),
            self.second.lerp(gradient.square(), 1 - beta2),
            self.betas,
        )

    def step(self) -> Any:
        """Return Adam's step direction, without the learning rate or bias correction."""
        return self.first * (self.second + _EPSILON).rsqrt_()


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
