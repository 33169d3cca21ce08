"""Adjustments for training on a CPU: a cheaper loss, and DeepSpeed set-up. GPUs use neither."""

import os
import re
from collections.abc import Iterable
from statistics import fmean
from typing import Any

import torch
from trl import SFTTrainer

from core.llm.log_probabilities import logits_only_at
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
        loss, logits, targets = self._cross_entropy(model, inputs)
        counts = torch.tensor([(logits.argmax(-1) == targets).sum(), len(targets)])
        correct, total = self.accelerator.reduce(counts).tolist()
        self._accuracies.append(correct / max(total, 1))
        # `num_items_in_batch` already counts the tokens of all processes. Their gradients are then
        # averaged, so multiply by the number of processes to undo that.
        return loss / num_items_in_batch * self.accelerator.num_processes

    def summed_loss(self, model: Any, inputs: Any) -> Any:
        return self._cross_entropy(model, inputs)[0]

    def _cross_entropy(self, model: Any, inputs: Any) -> tuple[Any, Any, Any]:
        """Return the loss summed over the labelled positions, and their logits and labels."""
        next_labels = torch.nn.functional.pad(inputs["labels"][:, 1:], (0, 1), value=IGNORED)
        targets = next_labels[labelled := next_labels != IGNORED]
        model_inputs = {name: value for name, value in inputs.items() if name != "labels"}
        with logits_only_at(labelled, self.model):
            logits = model(**model_inputs, use_cache=False).logits
        loss = torch.nn.functional.cross_entropy(logits.float(), targets, reduction="sum")
        return loss, logits, targets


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
