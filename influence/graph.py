"""The `influence` settings, and the steps that they build: reference model, gradients, scores."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

from core.data.reading.layouts import Data
from core.errors import UserError
from core.models.adapters import OPTIMIZER, Adapter
from core.schema.settings import Count, fields_of
from core.store.steps import Output, Source
from influence.measuring import MEAN, Gradients, MeanGradient, ResponseLosses
from influence.ranking import Cosines, Perplexities
from influence.settings import ForwardConfig, Projection
from influence.shards import SHARDS
from train.settings import Lora, Student, TrainConfig
from train.sft import FineTune

_ATTENTION = ("q_proj", "k_proj", "v_proj", "o_proj")


@dataclass(frozen=True, kw_only=True)
class Influence(ForwardConfig):
    """The `influence` config section: how to score data against a reference set.

    A sample's influence is the cosine between its gradient and the reference set's mean gradient.
    Gradients are taken over the LoRA weights of a reference model.
    """

    # LoRA checkpoints of `model` to use as the reference model. If there are none, one is trained
    # with `train`, `train_on` and `checkpoints`.
    adapters: tuple[Adapter, ...] = ()
    train: TrainConfig = TrainConfig(
        learning_rate=2e-5, batch_size=32, lora=Lora(rank=128, alpha=512, targets=_ATTENTION)
    )
    train_on: Data | None = None  # the reference model's training data; None: the reference set
    checkpoints: Count = 1  # how many evenly spaced checkpoints the scores are averaged over

    form: Literal["plain", "adam"] = "plain"  # "adam": see influence/sketching.py
    projection: Literal["sparse", "dense", "exact"] = "sparse"  # see influence/projection.py
    dimensions: Count = 8192  # of a gradient after a sparse or dense projection

    def __post_init__(self) -> None:
        if not (self.adapters or self.train.lora):
            raise UserError("Influence is taken over LoRA weights.\nKeep influence.train.lora set.")

    def reference_model(self, reference: Source, seed: int) -> FineTune:
        """Return the step that trains the reference model."""
        return FineTune(
            label="reference model",
            student=Student(model=self.model, prompting=self.prompting),
            data=self.train_on or reference,
            recipe=replace(self.train, max_length=self.max_length),
            seed=seed,
            checkpoints=self.checkpoints,
        )

    def scoring(self, data: Source, reference: Source, seed: int, label: str = "") -> Cosines:
        """Return the step that gives each sample of `data` its influence.

        Its inputs are, for each checkpoint, the mean gradient of `reference` and the gradients of
        `data`.
        """
        adapters = self.adapters or tuple(self.reference_model(reference, seed).kept())
        forward = self._forward_config()
        projection = Projection(kind=self.projection, dimensions=self.dimensions, seed=seed)
        means, stores = [], []
        for adapter in adapters:
            mean = MeanGradient(
                data=reference, forward=forward, adapter=adapter, projection=projection
            ).output(MEAN)
            store = Gradients(
                label=label,
                data=data,
                forward=forward,
                adapter=adapter,
                projection=projection,
                optimizer=_optimizer_of(adapter) if self.form == "adam" else None,
                mean=mean if self.projection == "exact" else None,
            ).output(SHARDS)
            means.append(mean)
            stores.append(store)
        return Cosines(
            label=label, data=data, adapters=adapters, gradients=tuple(stores), means=tuple(means)
        )

    def perplexities(self, data: Source, label: str = "") -> Perplexities:
        """Return the step that scores `data` by perplexity under `model`, without any adapter."""
        losses = ResponseLosses(label=label, data=data, forward=self._forward_config())
        return Perplexities(label=label, data=data, losses=losses.output(SHARDS))

    def _forward_config(self) -> ForwardConfig:
        return ForwardConfig(
            **{k: v for k, v in fields_of(self).items() if k in ForwardConfig.__annotations__}
        )


def _optimizer_of(adapter: Source) -> Source:
    if isinstance(adapter, Output):
        return adapter.step.output(f"{adapter.name}/{OPTIMIZER}")
    return str(Path(adapter, OPTIMIZER).expanduser())
