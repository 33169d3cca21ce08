"""The step that measures how likely a model finds the reference solutions of a benchmark.

`bits_per_byte` is the negative log-likelihood of a reference, in bits per UTF-8 byte. `margin` is
its log-likelihood minus that of a wrong program, in nats. Both show changes that are too small for
pass@1, but neither shows that the model writes correct programs. See docs/evaluation.md.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from statistics import fmean
from typing import TYPE_CHECKING, Any, Literal, Self

from core.data.reading.rows import read_rows
from core.llm.local.transformers import TransformersTeacher
from core.llm.messages import Request
from core.llm.teacher import encode
from core.models import hub
from core.models.adapters import Adapter
from core.models.chat import ChatFormat, Prompting, shared_start
from core.models.loading import context_length
from core.schema.settings import HashedIfSet
from core.store.steps import File, Step, Summary, Workspace
from core.system.console import Progress
from core.system.files import write_jsonl
from core.system.hashing import digest
from core.system.precision import Hardware, is_gpu, this_hardware
from eval.benchmarks import Benchmark, Style
from eval.statistics import mean_interval
from eval.steps.contrasts import Tasks
from eval.steps.scoring import Row

if TYPE_CHECKING:
    from core.llm.local.log_probabilities import Continued

LIKELIHOODS = "likelihoods.jsonl"
# For each measure, whether a higher value is better.
MEASURES = {"bits_per_byte": False, "margin": True}
# The prompt styles that are tried for each value of `prompting`.
_STYLES: dict[Prompting, tuple[Style, ...]] = {
    "auto": ("base", "prefilled"),
    "base": ("base",),
    "chat": ("prefilled",),
}
_TASKS_THAT_CHOOSE_THE_PROMPT = 32


@dataclass(frozen=True, kw_only=True)
class Likelihood(Step):
    """Write each task's bits per byte and margin to likelihoods.jsonl.

    All benchmarks share the step, so that the model is loaded only once.
    """

    name = "likelihood"

    model: hub.Model
    adapters: tuple[Adapter, ...] = ()
    benchmarks: tuple[Tasks, ...]
    # Each benchmark's contrasts.jsonl, by its name.
    contrasts: dict[str, File] = field(default_factory=dict)
    prompting: Prompting = "auto"  # "auto" picks the style that makes the references likelier
    dtype: HashedIfSet[Literal["auto", "bfloat16", "float16", "float32"]] = "auto"

    def on(self, hardware: Hardware) -> Self:
        """Return a copy that names its type on `hardware`: that of generation on a GPU."""
        if self.dtype != "auto":
            return self
        on_gpu: Any = TransformersTeacher(model=self.model).on(hardware).dtype
        return replace(self, dtype=on_gpu if is_gpu(hardware) else "float32")

    @property
    def holds_model(self) -> bool:
        return True

    def check(self) -> None:
        hub.check_model(self.model)

    def run(self, workspace: Workspace) -> Summary:
        reader = _Reader(self)
        rows, prompts = [], {}
        for benchmark in self.benchmarks:
            contrasts = [row.values for row in read_rows(self.contrasts[benchmark.name])]
            style = prompts[benchmark.name] = self._best_style(reader, benchmark, contrasts)
            rows += reader.measure(benchmark, contrasts, style)
        write_jsonl(workspace.folder / LIKELIHOODS, rows)
        return {"prompting": prompts}

    def _best_style(self, reader: "_Reader", benchmark: Benchmark, contrasts: list[Row]) -> Style:
        """Return the style with the fewest bits per byte on a fixed random sample of tasks."""
        shuffled = sorted(contrasts, key=lambda row: digest(row["task_id"]))
        trial_rows = [row | {"wrong": None} for row in shuffled[:_TASKS_THAT_CHOOSE_THE_PROMPT]]

        def cost(style: Style) -> float:
            rows = reader.measure(benchmark, trial_rows, style)
            return fmean(row["bits_per_byte"] for row in rows) if rows else math.inf

        styles = _STYLES[self.prompting]
        return min(styles, key=cost) if len(styles) > 1 else styles[0]


class _Reader:
    """The loaded model, which computes the log-likelihoods of programs."""

    def __init__(self, step: Likelihood) -> None:
        teacher = TransformersTeacher(
            model=step.model,
            adapters=step.adapters[:1],
            dtype=step.on(this_hardware()).dtype,
        )
        self._chat = ChatFormat(teacher.tokenizer_folder())
        self._context = context_length(hub.model_folder(step.model))
        self._model = teacher.load(self._chat)

    def measure(self, benchmark: Benchmark, contrasts: Sequence[Row], style: Style) -> list[Row]:
        """Return a row of measures for each task whose reference fits in the model's context."""
        from core.llm.local.log_probabilities import log_probabilities

        tasks, texts = benchmark.tasks(), dict[tuple[str, str], "Continued"]()
        for row in contrasts:
            lead_in = benchmark.lead_in(tasks[row["task_id"]], style, row["given"])
            for kind in (kind for kind in ("right", "wrong") if row[kind]):
                if len((text := self._continued(lead_in, row[kind])).tokens) <= self._context:
                    texts[row["task_id"], kind] = text
        keys, nats = list(texts), {}
        with Progress("programs", len(texts)) as progress:
            for index, value in log_probabilities(self._model, list(texts.values())):
                nats[keys[index]] = value
                progress.advance()
        rows = []
        for row in contrasts:
            if (right := nats.get((row["task_id"], "right"))) is not None:
                size = len(row["right"].encode())
                measures = {"bits_per_byte": -right / math.log(2) / size}
                if (wrong := nats.get((row["task_id"], "wrong"))) is not None:
                    measures["margin"] = right - wrong
                rounded = {name: round(value, 6) for name, value in measures.items()}
                rows.append({"benchmark": benchmark.name, "task_id": row["task_id"], **rounded})
        return rows

    def _continued(self, lead_in: Request, solution: str) -> "Continued":
        """Tokenize a prompt and its solution as one text, and note where the solution starts.

        A token that spans the boundary counts as part of the solution.
        """
        from core.llm.local.log_probabilities import Continued

        whole = Request(messages=lead_in.messages, text=lead_in.text + solution)
        tokens = encode(self._chat, whole)
        return Continued(tokens, shared_start(tokens, encode(self._chat, lead_in)))


def summary_of(rows: Sequence[Mapping[str, Any]]) -> Row:
    """Return each measure's mean and 95% interval over tasks, as fields for a score row.

    A measure that fewer than two tasks have is left out.
    """
    values = {name: [row[name] for row in rows if name in row] for name in MEASURES}
    values = {name: per_task for name, per_task in values.items() if len(per_task) > 1}
    return {name: fmean(per_task) for name, per_task in values.items()} | (
        {
            "likelihood_intervals": {
                name: mean_interval(per_task) for name, per_task in values.items()
            }
        }
        if values
        else {}
    )
