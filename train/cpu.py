"""Adjustments for training on a CPU: a cheaper loss, and DeepSpeed set-up. GPUs use neither."""

import os
import re
from collections.abc import Iterable
from statistics import fmean
from typing import Any

import torch
from trl import SFTTrainer

from core.llm.local.log_probabilities import cross_entropy_, logits_only_at
from core.models.chat import IGNORED

# The arguments of `SFTConfig` that are known to leave the forward pass and the loss as they are.
_BESIDE_THE_LOSS = re.compile("adam_.*|optim(_args)?|max_steps|neftune_noise_alpha|dataloader_.*")


def has_plain_loss(arguments: Iterable[str]) -> bool:
    """Return whether `LabelledLogits` honours these names from `train.sft_config`."""
    return all(map(_BESIDE_THE_LOSS.fullmatch, arguments))


class LabelledLogits(SFTTrainer):  # type: ignore[misc]
    """An SFTTrainer that computes logits only at the positions that have a label.

    Without Triton, TRL computes float32 logits at every position, and again for the gradient.
    """

    def __init__(self, **arguments: Any) -> None:
        super().__init__(**arguments)
        self._accuracies: list[float] = []  # of the micro-batches since the last log

    def log(self, logs: dict[str, float], *more: Any, **named: Any) -> None:
        if self._accuracies:
            logs["mean_token_accuracy"], self._accuracies = fmean(self._accuracies), []
        super().log(logs, *more, **named)

    def compute_loss(
        self, model: Any, inputs: Any, return_outputs: bool = False, num_items_in_batch: Any = None
    ) -> Any:
        if self.aux_loss_enabled:  # Leave a mixture of experts' auxiliary loss to TRL.
            return super().compute_loss(model, inputs, return_outputs, num_items_in_batch)
        logits, targets = self._labelled(model, inputs)
        likeliest = logits.detach().amax(-1) == logits.detach()[range(len(targets)), targets]
        counts = torch.tensor([likeliest.sum(), len(targets)])
        correct, total = self.accelerator.reduce(counts).tolist()
        self._accuracies.append(correct / max(total, 1))
        # `num_items_in_batch` already counts the tokens of all processes. Their gradients are then
        # averaged, so multiply by the number of processes to undo that.
        weight = float(self.accelerator.num_processes / num_items_in_batch)
        return _CrossEntropy.apply(logits, targets, weight)

    def summed_loss(self, model: Any, inputs: Any) -> Any:
        return _CrossEntropy.apply(*self._labelled(model, inputs), 1.0)

    def _labelled(self, model: Any, inputs: Any) -> tuple[Any, Any]:
        """Return the logits and the labels of the labelled positions."""
        next_labels = torch.nn.functional.pad(inputs["labels"][:, 1:], (0, 1), value=IGNORED)
        targets = next_labels[labelled := next_labels != IGNORED]
        model_inputs = {name: value for name, value in inputs.items() if name != "labels"}
        # Under mixed precision, accelerate's wrapper would copy the logits to float32.
        self.accelerator.unwrap_model(model, keep_fp32_wrapper=False)
        with logits_only_at(labelled, self.model), self.accelerator.autocast():
            return model(**model_inputs, use_cache=False).logits, targets


class _CrossEntropy(torch.autograd.Function):  # type: ignore[misc]
    """The summed loss times a weight. It overwrites the logits, which are the largest tensor."""

    @staticmethod
    def forward(ctx: Any, logits: Any, targets: Any, weight: float) -> Any:
        ctx.slopes = logits.data
        return cross_entropy_(ctx.slopes, targets, torch.full(targets.shape, weight)).sum()

    @staticmethod
    def backward(ctx: Any, grad: Any) -> tuple[Any, None, None]:
        slopes, ctx.slopes = ctx.slopes, None
        return slopes if grad == 1 else slopes.mul_(grad), None, None


def allow_deepspeed() -> dict[str, Any]:
    """Set up DeepSpeed on a CPU, and return the extra arguments that `SFTConfig` needs.

    Without this, accelerate treats DeepSpeed's CPU processes as separate runs.
    """
    os.environ["DS_ACCELERATOR"] = "cpu"
    import deepspeed
    from accelerate import DistributedType, PartialState

    # This op would take a minute and a half to compile, and only inference uses it.
    deepspeed.ops.__compatible_ops__["deepspeed_shm_comm"] = False
    deepspeed.init_distributed("gloo", auto_mpi_discovery=False, verbose=False)
    state = PartialState(cpu=True)
    state.distributed_type, state._cpu = DistributedType.DEEPSPEED, False
    return {"accelerator_config": {"use_configured_state": True}}
