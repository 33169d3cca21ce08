"""The settings of fine-tuning: the student model, LoRA and the hyperparameters."""

import math
from dataclasses import dataclass, field, replace
from importlib import resources
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field

from core.data.reading.rows import data_digest
from core.errors import UserError
from core.models.chat import Prompting
from core.models.hub import Model
from core.schema.settings import Count, HashedAs, HashedIfSet, NonNegative, NotHashed, Positive
from core.store.steps import Source
from core.system.precision import Hardware, has_bf16
from train.passthrough import check_arguments

Fraction = Annotated[float, Field(ge=0, lt=1)]
# A share of the training data, or a data set, of which a step's key has the contents.
ShareOrData = Annotated[
    float | Source | None,
    HashedAs(lambda value: value if isinstance(value, float) else data_digest(value)),
]


@dataclass(frozen=True, kw_only=True)
class Student:
    """The model to fine-tune, and how examples are formatted for it."""

    model: Model
    # "base" ignores any chat template that the model comes with. See `is_chat_model`.
    prompting: Prompting = "auto"


@dataclass(frozen=True, kw_only=True)
class Lora:
    """The settings of a LoRA adapter."""

    rank: Count = 16
    alpha: Positive = 32.0
    dropout: Fraction = 0.0
    # Layer names. Empty means every linear layer but the output layer.
    targets: tuple[str, ...] = ()
    # The 4-bit format of the frozen weights, which makes this QLoRA. None leaves them as they are.
    quantization: HashedIfSet[Literal["nf4", "fp4"] | None] = None


@dataclass(frozen=True, kw_only=True)
class TrainConfig:
    """The settings under `train.`.

    Fields marked `NotHashed` say how the work is laid out on the hardware. They are not part of the
    step's key, so changing one does not train the model again.
    """

    epochs: Positive = 3.0
    # An experiment chooses among several rates on its validation benchmark.
    learning_rate: Positive | tuple[Positive, ...] = 5e-6
    schedule: Literal["cosine", "linear"] = "cosine"
    warmup: Fraction = 0.03  # the fraction of all optimizer steps
    # The final learning rate, as a fraction of the peak rate.
    min_lr_ratio: Fraction = 0.1
    batch_size: Count = 256  # Global batch size: examples per optimizer step, across all GPUs.
    max_length: Count = 4096  # in tokens. Longer examples are dropped, not truncated.
    weight_decay: NonNegative = 0.0
    max_grad_norm: Positive = 1.0
    precision: Literal["auto", "bf16", "fp32"] = "auto"  # "auto" uses bf16 where it is fast.
    lora: Lora | None = None  # None trains all weights.
    # The examples on which the validation loss is measured.
    validation: HashedIfSet[ShareOrData] = None
    # How often it is measured after the start, evenly spaced.
    validation_points: HashedIfSet[Count] = 10
    # More arguments for `SFTConfig`.
    sft_config: HashedIfSet[dict[str, Any]] = field(default_factory=dict)

    micro_batch: NotHashed[Count] = 4  # the most examples per process in one forward pass
    # Whether to concatenate a micro-batch's examples instead of padding them. They do not attend to
    # each other. None packs where that is cheap: with FlashAttention, or train/loop/cpu.py.
    packing: NotHashed[bool | None] = None
    # None turns gradient checkpointing on if the memory estimate calls for it.
    gradient_checkpointing: NotHashed[bool | None] = None
    checkpoint_minutes: NotHashed[NonNegative] = 15.0  # the time between checkpoints for resuming

    parallel: NotHashed[Literal["ddp", "zero2", "zero3"] | None] = None  # None: one process
    processes: NotHashed[Count | None] = None  # per node. None starts one per GPU.
    nodes: NotHashed[Count] = 1
    deepspeed: NotHashed[str | None] = None  # a DeepSpeed config file to replace the built-in one

    def __post_init__(self) -> None:
        if not self.parallel and (self.nodes > 1 or (self.processes or 1) > 1):
            raise UserError(
                "Training in several processes needs a way to share the work.\n"
                "Add train.parallel=ddp, zero2 or zero3."
            )
        if self.deepspeed and not self.uses_zero:
            raise UserError("train.deepspeed is for ZeRO.\nAdd train.parallel=zero2 or zero3.")
        if self.quantization and self.uses_zero:
            raise UserError(
                "ZeRO cannot share out the 4-bit weights of QLoRA.\n"
                "Set train.parallel=ddp or null, or take train=lora."
            )
        if self.validation == "" or (
            isinstance(self.validation, int | float) and not 0 < self.validation < 1
        ):
            raise UserError(
                f"train.validation={self.validation} is neither a share nor a file.\n"
                "Give a number between 0 and 1, such as 0.05, a file, or null for no validation."
            )
        if not (rates := self.rates):
            raise UserError("train.learning_rate is an empty list.\nGive at least one rate.")
        # A list's order means nothing, and a list of one rate is that rate.
        object.__setattr__(self, "learning_rate", rates if rates[1:] else rates[0])
        check_arguments(self.sft_config, checkpointing=self.gradient_checkpointing)

    def on(self, hardware: Hardware) -> Self:
        """Return a copy that names the precision in which it trains on `hardware`."""
        if self.precision != "auto":
            return self
        return replace(self, precision="bf16" if has_bf16(hardware) else "fp32")

    @property
    def rates(self) -> tuple[float, ...]:
        """The distinct learning rates, from the lowest to the highest."""
        rates = self.learning_rate
        return tuple(sorted(set(rates))) if isinstance(rates, tuple | list) else (rates,)

    @property
    def validation_data(self) -> Source | None:
        """The validation file, if `validation` names one."""
        return None if isinstance(self.validation, float) else self.validation

    @property
    def quantization(self) -> str | None:
        return self.lora.quantization if self.lora else None

    @property
    def max_steps(self) -> int:
        """The number of optimizer steps that `sft_config` sets in place of `epochs`, or 0."""
        return max(0, int(self.sft_config.get("max_steps", 0)))

    @property
    def uses_zero(self) -> bool:
        return self.parallel in ("zero2", "zero3")

    def updates(self, pairs: float) -> int:
        """Return the number of optimizer steps in training on `pairs` examples."""
        by_epochs = math.ceil(self.epochs * math.ceil(pairs / self.batch_size))
        return self.max_steps or by_epochs

    def zero_config(self) -> Path:
        """Return the DeepSpeed config file: the user's, or the built-in one for the stage."""
        built_in = Path(str(resources.files("conf")), "deepspeed", f"{self.parallel}.json")
        return Path(self.deepspeed).expanduser() if self.deepspeed else built_in

    def split_batch(self, processes: int = 1) -> tuple[int, int]:
        """Return the micro-batch size and the gradient accumulation steps of each process.

        The size is the largest up to `micro_batch` that divides a process's part of the global
        batch. For example, a part of 6 with `micro_batch=4` gives (3, 2).
        """
        part = math.ceil(self.batch_size / processes)
        size = max(n for n in range(1, self.micro_batch + 1) if part % n == 0)
        return size, part // size
