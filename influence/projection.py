"""Project gradients to fewer dimensions while nearly preserving the angles between them.

The random signs come from the raw bits of NumPy's PCG64, which are the same on every device and in
every version. No projection is normalised, since a cosine ignores scale.
"""

from typing import Any, Protocol

import numpy as np
import torch

from influence.settings import Projection


class Projector(Protocol):
    """A map from full gradients to vectors of `dimensions` numbers."""

    dimensions: int
    # Whether each call has a high fixed cost, so that it pays to pass many gradients at once.
    wants_many: bool

    def __call__(self, gradients: Any) -> Any:
        """Project each row of `gradients`."""


class SparseProjector:
    """A count sketch: each weight is added, with a random sign, to one random dimension."""

    wants_many = False

    def __init__(self, width: int, dimensions: int, seed: int, device: str) -> None:
        self.dimensions = dimensions
        # There are two buckets per dimension. Subtracting one from the other supplies the sign.
        buckets = np.random.PCG64(seed).random_raw(width) % np.uint64(2 * dimensions)
        self._buckets = torch.from_numpy(buckets.astype(np.int32)).to(device)

    def __call__(self, gradients: Any) -> Any:
        sums = gradients.new_zeros(len(gradients), 2 * self.dimensions)
        for row, gradient in zip(sums, gradients, strict=True):
            row.index_add_(0, self._buckets, gradient)
        return sums[:, : self.dimensions] - sums[:, self.dimensions :]


class DenseProjector:
    """SCoder's projection by a random matrix of +1 and -1 (a Rademacher matrix).

    The matrix is never stored. Each call generates it again, `block_entries` at a time.
    """

    wants_many = True

    def __init__(self, dimensions: int, seed: int, block_entries: int = 1 << 22) -> None:
        self.dimensions, self._seed = dimensions, seed
        self._block_rows = max(1, block_entries // dimensions)

    def __call__(self, gradients: Any) -> Any:
        device, words = gradients.device, -(-self.dimensions // 64)  # 64-bit words per matrix row
        signs_of_byte = torch.tensor(
            [[1.0 - 2 * (byte >> bit & 1) for bit in range(8)] for byte in range(256)],
            device=device,
        )
        bits = np.random.PCG64(self._seed)
        projected = gradients.new_zeros(len(gradients), self.dimensions)
        for part in gradients.split(self._block_rows, dim=1):
            raw = bits.random_raw(part.shape[1] * words).astype("<u8").view(np.uint8)
            block = signs_of_byte.index_select(0, torch.from_numpy(raw).to(device).int())
            projected.addmm_(part, block.view(part.shape[1], -1)[:, : self.dimensions])
        return projected


class ExactProjector:
    """Reduces a gradient to two numbers: its lengths along `direction` and orthogonal to it.

    These preserve the angle to that one direction exactly.
    """

    dimensions, wants_many = 2, False

    def __init__(self, direction: Any) -> None:
        self._unit = torch.nn.functional.normalize(direction.double(), dim=0, eps=1e-300)

    def __call__(self, gradients: Any) -> Any:
        rows = []
        for gradient in map(torch.Tensor.double, gradients):
            along = gradient @ self._unit
            across = (gradient @ gradient - along**2).clamp(min=0).sqrt()
            rows.append(torch.stack([along, across]))
        return torch.stack(rows).float()


def random_projector(projection: Projection, width: int, device: str) -> Projector:
    """Return the sparse or dense projector for gradients of `width` numbers."""
    if projection.kind == "dense":
        return DenseProjector(projection.dimensions, projection.seed)
    return SparseProjector(width, projection.dimensions, projection.seed, device)
