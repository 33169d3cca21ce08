"""Building TRL's SFTTrainer from a `TrainConfig`, with a fixed batch order and metrics logging."""

import copy
import math
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from torch.utils.data import DataLoader
from transformers import AutoConfig, PrinterCallback, TrainerCallback
from trl import SFTConfig, SFTTrainer

from core.errors import UserError, short_message
from core.models.chat import ChatFormat
from core.models.loading import has_flash_attention, has_plain_attention
from core.store.steps import Workspace
from core.system.console import Progress
from core.system.hardware import torch_device
from core.system.ranks import Rank
from train.loop import cpu
from train.loop.checkpoints import TimedCheckpoints
from train.loop.parallel import allow_deepspeed_on_cpu, is_first
from train.loop.validation import VALIDATION_LOSS
from train.loop.weights import uses_bf16
from train.settings import TrainConfig

_LOSSES = ("loss", VALIDATION_LOSS)
_LOGGED_METRICS = (*_LOSSES, "learning_rate", "grad_norm", "mean_token_accuracy", "epoch")
# transformers 5.23 renamed `gradient_checkpointing` to `activation_checkpointing`.
_RENAMED = hasattr(SFTConfig, "activation_checkpointing")
_CHECKPOINTING = "activation_checkpointing" if _RENAMED else "gradient_checkpointing"


def packs_cheaply(folder: Path, recipe: TrainConfig) -> bool:
    """Return whether attention over a packed micro-batch costs no more than over its examples."""
    if _takes_cpu_layers(recipe):
        return has_plain_attention(AutoConfig.from_pretrained(folder))
    return has_flash_attention()


def _takes_cpu_shortcuts(recipe: TrainConfig) -> bool:
    return torch_device() == "cpu" and cpu.has_plain_loss(recipe.sft_config)


def _takes_cpu_layers(recipe: TrainConfig) -> bool:
    # ZeRO-3 gathers a weight only when its own module is called.
    return _takes_cpu_shortcuts(recipe) and recipe.parallel != "zero3"


class _OneGpuConfig(SFTConfig):  # type: ignore[misc]
    """Keeps a process that sees several GPUs from multiplying the batch size by their number."""

    @property
    def n_gpu(self) -> int:
        return min(int(super().n_gpu), 1)


def make_config(recipe: TrainConfig, pairs: int, seed: int, workspace: Workspace) -> Any:
    """Return the `SFTConfig` for training on `pairs` examples.

    Call this before loading the model. Under ZeRO-3, a model is sharded across the processes only
    if it is loaded while this config exists.
    """
    micro_batch, accumulation = recipe.split_batch(Rank.own().of)
    on_gpu = torch_device() == "cuda"
    (learning_rate,) = recipe.rates
    hardware: dict[str, Any] = {"ddp_find_unused_parameters": False}
    if not on_gpu:
        hardware |= {"use_cpu": True, "dataloader_pin_memory": False, "pad_to_multiple_of": None}
        hardware |= allow_deepspeed_on_cpu() if recipe.uses_zero else {}
    schedule, schedule_kwargs = {
        "cosine": ("cosine_with_min_lr", {"min_lr_rate": recipe.min_lr_ratio}),
        "linear": (
            "polynomial",
            {"lr_end": recipe.min_lr_ratio * learning_rate, "power": 1.0},
        ),
    }[recipe.schedule]
    steps = recipe.updates(pairs)
    return _OneGpuConfig(
        output_dir=str(workspace.scratch),
        seed=seed,
        num_train_epochs=recipe.epochs,
        learning_rate=learning_rate,
        lr_scheduler_type=schedule,
        lr_scheduler_kwargs=schedule_kwargs,
        # The first step of a warm-up has a learning rate of 0, so it must not be the only step.
        warmup_steps=min(math.ceil(recipe.warmup * steps), steps - 1),
        weight_decay=recipe.weight_decay,
        max_grad_norm=recipe.max_grad_norm,
        per_device_train_batch_size=micro_batch,
        gradient_accumulation_steps=accumulation,
        **{_CHECKPOINTING: bool(recipe.gradient_checkpointing)},
        bf16=uses_bf16(recipe),
        padding_free=bool(recipe.packing),
        deepspeed=str(recipe.zero_config()) if recipe.uses_zero else None,
        **hardware | copy.deepcopy(recipe.sft_config),  # TRL edits the dicts that it is given.
        max_length=None,
        dataset_kwargs={"skip_prepare_dataset": True},
        logging_steps=1,
        logging_nan_inf_filter=False,
        save_strategy="no",
        save_total_limit=2,
        report_to="none",
        disable_tqdm=True,
    )


def make_trainer(
    model: Any,
    chat: ChatFormat,
    examples: Any,
    recipe: TrainConfig,
    config: Any,
    workspace: Workspace,
) -> Any:
    """Return the trainer for this device, with its sampler, metrics and timed checkpoints."""
    trainer = (_CpuTrainer if _takes_cpu_shortcuts(recipe) else _Trainer)(
        model=model,
        args=config,
        train_dataset=examples,
        processing_class=chat.tokenizer,
        callbacks=[_MetricsLogger(workspace), TimedCheckpoints(workspace, recipe)],
    )
    if recipe.quantization:  # TRL casts such a model's adapter to bfloat16, which loses updates.
        for weight in (weight for weight in model.parameters() if weight.requires_grad):
            weight.data = weight.data.float()
    if _takes_cpu_layers(recipe):
        cpu.speed_up(model)
    lengths = examples.data["length"].to_numpy()[:-1]  # without the filler row
    order = BatchOrderSampler(
        lengths, recipe, Rank.own().of, config.seed, lambda: trainer.state.global_step
    )
    trainer.sampler = order
    trainer.remove_callback(PrinterCallback)
    return trainer


@contextmanager
def explained(recipe: TrainConfig) -> Iterator[None]:
    """Turn a library's objection to `train.sft_config` into a `UserError`."""
    try:
        yield
    except (ImportError, NotImplementedError, TypeError, ValueError) as error:
        if not recipe.sft_config:
            raise
        raise UserError(
            f"Training failed: {short_message(error)}\n"
            f"Check what train.sft_config passes to TRL: {', '.join(recipe.sft_config)}."
        ) from None


@dataclass(frozen=True)
class BatchOrderSampler:
    """A sampler that shuffles the examples each epoch, and sorts each global batch by length.

    accelerate cuts the indices into micro-batches, and deals those to the processes in turn. The
    global batches are the same for any number of processes.
    """

    # The tokens of each example. The index after the last example is that of the filler row.
    lengths: NDArray[np.int32]
    recipe: TrainConfig
    processes: int
    seed: int
    # Returns the optimizer steps taken so far. They give the epoch, in a resumed run too.
    updates_done: Callable[[], int]

    def __len__(self) -> int:
        full_batches, rest = divmod(len(self.lengths), self.recipe.batch_size)
        return full_batches * self._padded_size(self.recipe.batch_size) + self._padded_size(rest)

    def __iter__(self) -> Iterator[int]:
        count, size = len(self.lengths), self.recipe.batch_size
        epoch = self.updates_done() // math.ceil(count / size)
        shuffled = np.random.default_rng([self.seed, epoch]).permutation(count)
        for start in range(0, count, size):
            batch = shuffled[start : start + size]
            # The order within an optimizer step does not matter, and examples of similar length
            # need little padding.
            yield from batch[np.argsort(-self.lengths[batch], kind="stable")].tolist()
            yield from [count] * (self._padded_size(len(batch)) - len(batch))

    def _padded_size(self, pairs: int) -> int:
        """Return the size of a batch of `pairs` examples after filler rows are added.

        Without the filler, accelerate would repeat examples to give every process the same number.
        """
        multiple = self.recipe.split_batch(self.processes)[0] * self.processes
        return pairs if self.processes == 1 else math.ceil(pairs / multiple) * multiple


class _Trainer(SFTTrainer):  # type: ignore[misc]
    """An SFTTrainer that takes its examples in the order of a `BatchOrderSampler`."""

    sampler: BatchOrderSampler

    def get_train_dataloader(self) -> Any:
        loader = DataLoader(
            self.train_dataset.select_columns(["input_ids", "labels"]),
            batch_size=self.args.per_device_train_batch_size,
            sampler=self.sampler,
            collate_fn=self.data_collator,
            pin_memory=self.args.dataloader_pin_memory,
            num_workers=self.args.dataloader_num_workers,
            persistent_workers=self.args.dataloader_persistent_workers,
            prefetch_factor=self.args.dataloader_prefetch_factor,
            multiprocessing_context=getattr(self.args, "dataloader_multiprocessing_context", None),
        )
        return self.accelerator.prepare(loader)

    def summed_loss(self, model: Any, inputs: Any) -> Any:
        """Return the cross-entropy of a micro-batch, summed over its labelled tokens."""
        return -model(**inputs, use_cache=False, fused_lm_head=True).log_probs.float().sum()

    def save_model(self, *arguments: Any, **named: Any) -> None:
        """Leave the model out of a ZeRO checkpoint, which resumes from DeepSpeed's own files.

        Under ZeRO-3, transformers would write all those files here, and then write them again.
        """
        if not self.is_deepspeed_enabled:
            super().save_model(*arguments, **named)


class _CpuTrainer(cpu.LabelledLogits, _Trainer):
    """A `_Trainer` with the loss computation that is faster on a CPU."""


class _MetricsLogger(TrainerCallback):  # type: ignore[misc]
    """Logs each step's metrics, shows progress, and stops the run if the loss is not finite."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace, self._exits = workspace, ExitStack()

    def on_train_begin(self, args: Any, state: Any, control: Any, **_: Any) -> None:
        if is_first():
            progress = Progress("updates", state.max_steps, state.global_step)
            self._progress = self._exits.enter_context(progress)

    def on_log(self, args: Any, state: Any, control: Any, logs: dict[str, float], **_: Any) -> None:
        if "loss" not in logs or not is_first():
            return
        for name in (name for name in _LOSSES if not math.isfinite(logs.get(name, 0))):
            self._exits.close()
            raise UserError(
                f"The {name.replace('_', ' ')} is {logs[name]} at update {state.global_step}, with "
                f"a peak learning rate of {args.learning_rate:g}.\n"
                "Lower that rate in train.learning_rate, or set train.precision=fp32."
            )
        self._workspace.log(
            state.global_step, {name: logs[name] for name in _LOGGED_METRICS if name in logs}
        )
        self._progress.update(state.global_step)

    def on_train_end(self, *_: Any, **__: Any) -> None:
        self._exits.close()
