"""Measuring the validation loss before, during and at the end of training."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from accelerate.utils import send_to_device
from transformers import TrainerCallback

from core.store.steps import Summary, Workspace
from core.system.ranks import Rank
from train.loop.parallel import is_first, summed

VALIDATION_LOSS = "validation_loss"


class Validator(TrainerCallback):  # type: ignore[misc]
    """Adds the validation loss to the logs, at step 0 and at `points` evenly spaced steps.

    The loss is the mean cross-entropy over all labelled tokens. The Trainer's own evaluation would
    average the means of batches, which depends on the micro-batch size and the processes. The curve
    is kept in the trainer's state, so a checkpoint restores it.
    """

    def __init__(
        self, trainer: Any, examples: Any, counts: Summary, points: int, workspace: Workspace
    ) -> None:
        self._trainer, self._examples = trainer, examples
        self._tokens: int = counts["labelled_tokens"]
        self._points, self._workspace = points, workspace

    def on_train_begin(self, args: Any, state: Any, control: Any, **_: Any) -> None:
        if not state.global_step:
            metrics = {VALIDATION_LOSS: self._loss()}
            state.log_history.append({"step": 0, **metrics})
            if is_first():
                self._workspace.log(0, metrics)

    def on_log(self, args: Any, state: Any, control: Any, logs: dict[str, float], **_: Any) -> None:
        step, last = state.global_step, state.max_steps
        if "loss" in logs and step * self._points // last > (step - 1) * self._points // last:
            logs[VALIDATION_LOSS] = state.log_history[-1][VALIDATION_LOSS] = self._loss()

    def _loss(self) -> float:
        trainer, model, total = self._trainer, self._trainer.model_wrapped, 0.0
        model.eval()  # The next training step switches the mode back.
        with torch.no_grad():
            for rows in self._batches():
                batch = trainer.data_collator([self._examples[row] for row in rows])
                batch = send_to_device(batch, trainer.args.device)
                total += trainer.summed_loss(model, batch).item()
        return summed(total) / self._tokens

    def _batches(self) -> Iterator[list[int]]:
        """Yield this process's micro-batches, longest first so that they need little padding.

        Under ZeRO-3, all processes must make the same number of forward passes. One that has run
        out of examples takes the filler row.
        """
        rank, size = Rank.own(), self._trainer.args.per_device_train_batch_size
        lengths = self._examples.data["length"].to_numpy()[:-1]
        order = np.argsort(-lengths, kind="stable").tolist()
        for turn in range(math.ceil(len(order) / (size * rank.of))):
            start = (turn * rank.of + rank.number) * size
            yield order[start : start + size] or [len(order)]


def curve_of(state: Any) -> dict[str, Any]:
    """Return the validation losses in a trainer's state, for the step's summary."""
    curve = [
        [entry["step"], entry[VALIDATION_LOSS]]
        for entry in state.log_history
        if VALIDATION_LOSS in entry
    ]
    return {"first_loss": curve[0][1], "last_loss": curve[-1][1], "curve": curve}
