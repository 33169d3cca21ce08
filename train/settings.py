"""Who is trained, and how."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from core.chat import Prompting
from core.hub import Model
from core.settings import Count, Incidental, NonNegative, Positive

Fraction = Annotated[float, Field(ge=0, lt=1)]


@dataclass(frozen=True, kw_only=True)
class Student:
    model: Model
    # base: ignore any chat template that the model comes with. See `core.chat.is_chat_model`.
    prompting: Prompting = "auto"


@dataclass(frozen=True, kw_only=True)
class Lora:
    rank: Count = 16
    alpha: Positive = 32.0
    dropout: Fraction = 0.0
    targets: tuple[str, ...] = ()  # Empty: every linear layer but the output.


@dataclass(frozen=True, kw_only=True)
class Recipe:
    epochs: Positive = 3.0
    learning_rate: Positive = 5e-6
    schedule: Literal["cosine", "linear"] = "cosine"
    warmup: Fraction = 0.03  # of all steps
    floor: Fraction = 0.1  # of the peak rate
    batch_size: Count = 256  # pairs to an update, whatever the hardware
    max_length: Count = 4096
    weight_decay: NonNegative = 0.0
    max_grad_norm: Positive = 1.0
    precision: Literal["auto", "bf16", "fp32"] = "auto"
    lora: Lora | None = None

    micro_batch: Incidental[Count] = 4  # at most this many pairs in memory at once
    gradient_checkpointing: Incidental[bool] = True
    checkpoint_minutes: Incidental[NonNegative] = 15.0

    def split_batch(self) -> tuple[int, int]:
        """The micro-batch size and the accumulation steps that make exactly `batch_size`."""
        size = max(n for n in range(1, self.micro_batch + 1) if self.batch_size % n == 0)
        return size, self.batch_size // size
