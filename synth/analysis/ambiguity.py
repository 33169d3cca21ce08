"""Instruction Fusion's ambiguity analysis, which places each example on two axes.

- Prediction probability is 1 / the model's loss on the response.
- Instruction uncertainty is the mean absolute change in that loss when random words are dropped
  from the instruction.
"""

import heapq
import random
import re
import sys
from contextlib import closing
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any, Literal, Self

from core.data.reading.layouts import Data, read_samples
from core.models import hub
from core.models.chat import IGNORED, ChatFormat
from core.models.loading import context_length, load_model
from core.schema.record import Sample
from core.schema.settings import Count, HashedIfSet, Proportion
from core.store.journal import Journal
from core.store.steps import Step, Summary, Workspace
from core.system.console import Progress
from core.system.files import write_jsonl
from core.system.hardware import torch_device
from core.system.hashing import digest, rng
from core.system.precision import Hardware, this_hardware

POINTS = "ambiguity.jsonl"
_SMALLEST_LOSS = 1e-6  # keeps 1 / loss finite


@dataclass(frozen=True, kw_only=True)
class Probe:
    """How many examples are measured, in which precision, and how instructions are perturbed."""

    samples: Count | None = 200  # examples, chosen at random; None measures all
    drop: Proportion = 0.2  # the fraction of an instruction's words to drop
    repeats: Count = 5  # perturbations of each instruction
    # "auto": bf16 on a GPU that has it.
    precision: HashedIfSet[Literal["auto", "bf16", "fp32"]] = "fp32"

    def on(self, hardware: Hardware) -> Self:
        """Return a copy that names the precision in which it runs on `hardware`."""
        if self.precision != "auto":
            return self
        return replace(self, precision="bf16" if hardware == "gpu-bf16" else "fp32")


@dataclass(frozen=True, kw_only=True)
class Ambiguity(Step):
    """Measures prediction probability and instruction uncertainty on a random sample of `data`.

    Examples that do not fit the model's context are skipped, and counted as `too_long`.
    """

    name = "ambiguity"

    data: Data
    model: hub.Model
    probe: Probe = Probe()
    seed: int = 0

    @property
    def holds_model(self) -> bool:
        return True

    def check(self) -> None:
        hub.check_model(self.model)

    def run(self, workspace: Workspace) -> Summary:
        folder = hub.model_folder(self.model)
        chat = ChatFormat.for_training(folder, "auto")
        dtype = "bfloat16" if self.probe.on(this_hardware()).precision == "bf16" else "float32"
        model, max_tokens = load_model(folder, dtype).to(torch_device()), context_length(folder)
        examples = (
            replace(sample, messages=())
            for sample in read_samples(self.data, answered=True)
            if sample.instruction.strip() and sample.response.strip()
        )
        chosen = heapq.nsmallest(
            self.probe.samples or sys.maxsize,
            examples,
            key=lambda sample: digest(self.seed, sample.id),
        )
        fitting = [
            sample for sample in chosen if len(chat.labelled(sample.conversation())[0]) < max_tokens
        ]
        rows: list[Summary] = []
        # A whole data set takes hours, so a killed run keeps what it has measured.
        with (
            closing(Journal(workspace.scratch, workspace.key)) as journal,
            Progress("pairs", len(fitting)) as progress,
        ):
            for example in fitting:
                key = digest(example.id, example.texts())
                if not (row := journal.get(key, dict)):
                    journal.add(key, row := self._point(model, chat, example))
                rows.append(row)
                progress.advance()
        write_jsonl(workspace.folder / POINTS, rows)
        means = {
            key: fmean(row[key] for row in rows) for key in ("probability", "uncertainty") if rows
        }
        return {"samples": len(rows), "too_long": len(chosen) - len(rows), **means}

    def _point(self, model: Any, chat: ChatFormat, example: Sample) -> Summary:
        loss, draws = response_loss(model, chat, example), rng(self.seed, example.id)
        changes = (
            abs(response_loss(model, chat, altered(example, self.probe.drop, draws)) - loss)
            for _ in range(self.probe.repeats)
        )
        probability = 1 / max(loss, _SMALLEST_LOSS)
        return {"id": example.id, "probability": probability, "uncertainty": fmean(changes)}


def altered(pair: Sample, drop: float, draws: random.Random) -> Sample:
    """Drop the fraction `drop` of the instruction's words at random, keeping the rest's spacing."""
    words = re.findall(r"\S+\s*", pair.instruction)
    dropped = set(draws.sample(range(len(words)), round(drop * len(words))))
    if not dropped:
        return pair
    return replace(
        pair, instruction="".join(w for n, w in enumerate(words) if n not in dropped).strip()
    )


def response_loss(model: Any, chat: ChatFormat, pair: Sample) -> float:
    """Return the mean cross-entropy over the response and its end token, as in training."""
    import torch

    ids, labels = (
        torch.tensor(row, device=model.device) for row in chat.labelled(pair.conversation())
    )
    length = int((labels != IGNORED).sum())
    with torch.inference_mode():
        logits = model(ids[None, :-1], logits_to_keep=length, use_cache=False).logits[0]
        return float(torch.nn.functional.cross_entropy(logits.float(), ids[-length:]))
