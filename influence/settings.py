"""Settings shared by the influence steps: how the model is run, and how gradients are projected."""

from dataclasses import dataclass, replace
from typing import Literal, Self

from core.models.chat import Prompting
from core.models.hub import Model
from core.schema.settings import Count, NotHashed, Positive, Seed
from core.system.precision import Hardware


@dataclass(frozen=True, kw_only=True)
class ForwardConfig:
    """A model, and how samples are tokenized and batched for it."""

    model: Model
    prompting: Prompting = "auto"
    max_length: Count = 4096  # in tokens; a longer sample gets no score
    precision: Literal["auto", "bf16", "fp32"] = "auto"  # "auto": bf16 on a GPU that has it
    shard_size: Count = 256  # samples per file, and so the most work that an interruption loses

    batch_tokens: NotHashed[Count] = 1024  # tokens per batch, including padding
    gradients_gb: NotHashed[Positive] = 1.0  # memory for gradients that are not yet projected

    def on(self, hardware: Hardware) -> Self:
        """Return a copy that names the precision in which it runs on `hardware`."""
        if self.precision != "auto":
            return self
        # bfloat16 rounds differently in batches of different shapes, so it is for GPUs only.
        return replace(self, precision="bf16" if hardware == "gpu-bf16" else "fp32")


@dataclass(frozen=True, kw_only=True)
class Projection:
    """How gradients are reduced before they are stored. See influence/projection.py."""

    kind: Literal["sparse", "dense", "exact"] = "sparse"
    dimensions: Count = 8192  # ignored by "exact", which always has two
    seed: Seed = 0  # for the random signs and buckets
