"""Saving checkpoints: timed ones for resuming a killed run, and kept ones for later steps."""

import math
import shutil
import time
from pathlib import Path
from typing import Any

import torch
from transformers import TrainerCallback

from core.errors import Stopped, UserError
from core.models.adapters import OPTIMIZER, TRAINER_STATE
from core.models.chat import ChatFormat
from core.store.steps import Workspace
from core.system.files import write_text
from core.system.ranks import Rank
from train.loop.parallel import adam_state, as_first_says, is_first, wait_for_all, whole_weights
from train.loop.weights import save_adapter, save_whole
from train.settings import TrainConfig

# A file that is written last, to mark a checkpoint as complete. It holds the `_layout`.
_COMPLETE_MARKER = "whole"


def last_whole(workspace: Workspace, recipe: TrainConfig) -> str | None:
    """Return the newest complete checkpoint, if any, and delete those that are half written.

    Raises `UserError` if the checkpoint was saved with another ZeRO stage or, under ZeRO, another
    number of processes.
    """
    complete = [
        marker.parent for marker in workspace.scratch.glob(f"checkpoint-*/{_COMPLETE_MARKER}")
    ]
    if is_first():
        for folder in set(workspace.scratch.glob("checkpoint-*")) - set(complete):
            shutil.rmtree(folder)
    last = max(complete, key=lambda folder: int(folder.name.rpartition("-")[2]), default=None)
    if last and (layout := (last / _COMPLETE_MARKER).read_text()) != _layout(recipe):
        raise UserError(
            f"Training left off with {layout}, and cannot go on with {_layout(recipe)}.\n"
            f"Go back to that, or remove {workspace.folder} to start again."
        )
    return str(last) if last else None


def _layout(recipe: TrainConfig) -> str:
    """Describe what must match to resume. ZeRO saves a separate shard for each process."""
    return f"{recipe.parallel} in {Rank.own().of} processes" if recipe.uses_zero else "no ZeRO"


class TimedCheckpoints(TrainerCallback):  # type: ignore[misc]
    """Saves a checkpoint every `checkpoint_minutes`, and when the job is asked to pause.

    Saving by the clock means that a kill loses the same few minutes for any model size. After
    saving for a pause, it raises `Stopped`.
    """

    def __init__(self, workspace: Workspace, recipe: TrainConfig) -> None:
        self._workspace, self._recipe, self._last = workspace, recipe, time.monotonic()

    def on_step_end(self, args: Any, state: Any, control: Any, **_: Any) -> None:
        due = time.monotonic() - self._last >= 60 * self._recipe.checkpoint_minutes
        due = as_first_says(due or self._workspace.pause.exists())
        control.should_save = due and state.global_step < state.max_steps

    def on_save(self, args: Any, state: Any, control: Any, **_: Any) -> None:
        wait_for_all()
        if is_first():
            folder = self._workspace.scratch / f"checkpoint-{state.global_step}"
            write_text(folder / _COMPLETE_MARKER, _layout(self._recipe))
        self._last = time.monotonic()
        if as_first_says(self._workspace.pause.exists()):
            raise Stopped(f"Training paused after update {state.global_step}.")


class KeptCheckpoints(TrainerCallback):  # type: ignore[misc]
    """Saves `count` evenly spaced checkpoints for later steps, such as SCoder's sampling.

    With LoRA, each is an adapter with its optimizer and trainer state, laid out like a checkpoint
    of the Trainer. Otherwise each is a full model.
    """

    def __init__(self, count: int, folder: Path, chat: ChatFormat, source: Path) -> None:
        self._count, self._folder, self._chat, self._source = count, folder, chat, source

    # This uses `on_log` because every optimizer step is logged, and only then does the state hold
    # that step's learning rate.
    def on_log(
        self, args: Any, state: Any, control: Any, logs: Any, model: Any, optimizer: Any, **_: Any
    ) -> None:
        for number in range(1, self._count + 1):
            due = math.ceil(number * state.max_steps / self._count)
            if "loss" not in logs or state.global_step != due:
                continue
            folder = self._folder / str(number)
            if hasattr(model, "peft_config"):
                save_adapter(model, self._chat, folder)
                moments = adam_state(model, optimizer)
                if is_first():
                    torch.save(moments, folder / OPTIMIZER)
                    state.save_to_json(folder / TRAINER_STATE)
            # The last checkpoint is the final model, which is saved anyway.
            elif number < self._count:
                save_whole(model, whole_weights(model), self._chat, self._source, folder)
