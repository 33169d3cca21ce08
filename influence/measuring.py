"""The steps that run data through a model to get losses or gradients.

After an interruption, each step resumes from its last complete shard.
"""

import json
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from core.data.reading.layouts import Data
from core.errors import UserError
from core.models import hub
from core.models.adapters import OPTIMIZER, Adapter, adapter_folder, check_adapter
from core.store.sharding import Wave
from core.store.steps import File, Step, Summary, Workspace, resolved_path
from core.system.console import Progress
from core.system.files import write_json
from core.system.hardware import torch_device
from influence.settings import ForwardConfig, Projection
from influence.shards import SHARDS, read_shard, shard_path, write_shard
from train.examples import check_pairs

if TYPE_CHECKING:
    from influence.losses import LossModel, Shard

MEAN = "mean.npz"
_FACTS = "facts.json"  # keeps the measurer's summary fields, for a run that finds every shard done
# A function that returns an array with one row for each sample of a shard.
Rows = Callable[["Shard", Progress], Any]


@dataclass(frozen=True, kw_only=True)
class ModelPass(Step, ABC):
    """The base class of steps that run every sample of `data` through a model."""

    data: Data
    forward: ForwardConfig

    @property
    def holds_model(self) -> bool:
        return True

    def check(self) -> None:
        check_pairs(self.data)
        hub.check_model(self.forward.model)


@dataclass(frozen=True, kw_only=True)
class Sharded(ModelPass, ABC):
    """A pass that writes one row for each sample, in shards that array tasks can divide up."""

    def waves(self) -> list[Wave]:
        return [Wave(SHARDS)]

    @abstractmethod
    def measurer(self) -> tuple["LossModel", Rows, dict[str, int]]:
        """Load the model. Return it, the function that measures a shard, and summary fields."""

    def run(self, workspace: Workspace) -> Summary:
        from influence.losses import progress_through, shards

        done, measurer = 0, cache(self.measurer)
        with progress_through(self.data) as progress:
            for number, samples in enumerate(shards(self.data, self.forward.shard_size)):
                path = shard_path(workspace.folder / SHARDS, number)
                if workspace.takes(number) and not path.exists():
                    loss_model, rows_of, facts = measurer()
                    write_json(workspace.scratch / _FACTS, facts)
                    shard = loss_model.shard(samples)
                    write_shard(path, rows_of(shard, progress), shard.faults)
                progress.update(done := done + len(samples))
        facts_file = workspace.scratch / _FACTS
        return {
            "samples": done,
            **(json.loads(facts_file.read_bytes()) if facts_file.exists() else {}),
        }


@dataclass(frozen=True, kw_only=True)
class ResponseLosses(Sharded):
    """Write each sample's mean response loss, as shards with one column."""

    name = "losses"

    def measurer(self) -> tuple["LossModel", Rows, dict[str, int]]:
        import torch

        from influence.losses import LossModel, response_losses

        loss_model = LossModel(self.forward)

        @torch.inference_mode()  # type: ignore[untyped-decorator]
        def losses(shard: "Shard", progress: Progress) -> Any:
            values = torch.zeros(len(shard.faults), 1)
            for batch in shard.batches(self.forward.batch_tokens):
                values[batch.rows, 0] = response_losses(loss_model.model, batch).values.cpu()
                progress.update(progress.done + len(batch.rows))
            return values.numpy()

        return loss_model, losses, {}


@dataclass(frozen=True, kw_only=True)
class AtCheckpoint(ModelPass, ABC):
    """A pass that takes projected gradients at one checkpoint of the reference model."""

    adapter: Adapter
    projection: Projection = Projection()

    def check(self) -> None:
        super().check()
        check_adapter(self.adapter)


@dataclass(frozen=True, kw_only=True)
class MeanGradient(AtCheckpoint):
    """Write the projected mean gradient of the reference set to mean.npz.

    A random projection is linear, so only the mean needs projecting. The Adam form is never applied
    to the reference set. For the exact projection, the file also has the unprojected mean, under
    `whole`.
    """

    name = "reference"

    def run(self, workspace: Workspace) -> Summary:
        import torch

        from influence.losses import progress_through, shards
        from influence.projection import ExactProjector, random_projector
        from influence.sketching import Sketcher

        sketcher, device = Sketcher(self.forward, self.adapter), torch_device()
        total = torch.zeros(sketcher.per_sample.width, dtype=torch.float64, device=device)
        shards_done = used = seen = 0
        if (partial_sum := workspace.scratch / "sum.npz").exists():
            saved = read_shard(partial_sum)
            total += torch.from_numpy(saved["rows"][0]).to(device)
            shards_done, used = saved["counts"].tolist()
        with progress_through(self.data) as progress:
            for number, samples in enumerate(shards(self.data, self.forward.shard_size), 1):
                if number > shards_done:
                    for _, rows in sketcher.gradients(sketcher.reader.shard(samples), progress):
                        for gradient in (row for row in rows if row.sum().isfinite()):
                            total += gradient
                            used += 1
                    write_shard(partial_sum, total[None].cpu().numpy(), [""], counts=[number, used])
                progress.update(seen := seen + len(samples))
        if not total.any():
            raise UserError(
                f"None of the {seen:,} reference pairs has a gradient.\nCheck them against "
                f"influence.max_length ({self.forward.max_length}), "
                "or set influence.precision=fp32."
            )
        mean, unprojected = (total / used).float(), {}
        if self.projection.kind == "exact":
            row, unprojected = ExactProjector(mean)(mean[None]), {"whole": mean.cpu().numpy()}
        else:
            row = random_projector(self.projection, len(mean), device)(mean[None])
        write_shard(workspace.folder / MEAN, row.cpu().numpy(), [""], **unprojected)
        return {"samples": seen, "used": used}


@dataclass(frozen=True, kw_only=True)
class Gradients(AtCheckpoint, Sharded):
    """Write each sample's projected gradient, in shards.

    The step reads the reference set's mean only for the exact projection. With a random projection,
    another reference set can reuse the shards for the same checkpoint.
    """

    name = "gradients"

    optimizer: File | None = None  # the checkpoint's optimizer state, for the Adam form
    mean: File | None = None  # the output of `MeanGradient`, for the exact projection

    def check(self) -> None:
        super().check()
        if isinstance(self.optimizer, str) and not Path(self.optimizer).is_file():
            raise UserError(
                f"{adapter_folder(self.adapter)} lacks {OPTIMIZER}, which holds Adam's state.\n"
                "Give a checkpoint that has it, or set influence.form=plain."
            )

    def measurer(self) -> tuple["LossModel", Rows, dict[str, int]]:
        import torch

        from influence.projection import ExactProjector, Projector, random_projector
        from influence.sketching import Moments, Sketcher

        sketcher, device = Sketcher(self.forward, self.adapter), torch_device()
        shapes, width = sketcher.per_sample.shapes, sketcher.per_sample.width
        moments = None
        if self.optimizer:
            moments = Moments.load(Path(resolved_path(self.optimizer)), shapes, device)
        projector: Projector
        if self.mean:
            full_mean = np.asarray(read_shard(Path(resolved_path(self.mean)))["whole"])
            projector = ExactProjector(torch.from_numpy(full_mean).to(device))
        else:
            projector = random_projector(self.projection, width, device)

        def sketches(shard: "Shard", progress: Progress) -> Any:
            return sketcher.sketches(shard, projector, moments, progress)

        return sketcher.reader, sketches, {"weights": width}
