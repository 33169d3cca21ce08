"""The step that counts the tokens of instructions and responses."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from core.data.reading.layouts import Data, read_samples
from core.errors import UserError
from core.models import hub
from core.models.tokenizer import load_tokenizer
from core.schema.settings import NotHashed
from core.store.steps import Step, Summary, Workspace
from synth.filters.overlap import tokens

_BINS = 40


@dataclass(frozen=True, kw_only=True)
class Lengths(Step):
    """Summarizes the token counts of instructions and of responses, each with a histogram."""

    name = "lengths"
    version = 2

    data: Data
    tokenizer: NotHashed[str | None] = None  # None: count words and punctuation marks.

    def fingerprint(self) -> str | None:
        return self.tokenizer and hub.tokenizer_digest(self.tokenizer)

    def check(self) -> None:
        self.fingerprint()
        if isinstance(self.data, str) and not any(read_samples(self.data)):
            raise UserError(f"{self.data} holds no sample.")

    def run(self, workspace: Workspace) -> Summary:
        count = self._counter()
        lengths = np.array([(count(s.task), count(s.response)) for s in read_samples(self.data)])
        return {
            "samples": len(lengths),
            "tokens": {
                "tokenizer": self.tokenizer or "words and marks",
                "instruction": _describe(lengths[:, 0]),
                "response": _describe(lengths[:, 1]),
            },
        }

    def _counter(self) -> Callable[[str], int]:
        if not self.tokenizer:
            return lambda text: len(tokens(text))
        tokenizer = load_tokenizer(hub.tokenizer_folder(self.tokenizer))
        return lambda text: len(
            tokenizer.encode(
                text.encode(errors="replace").decode(), add_special_tokens=False, verbose=False
            )
        )


def _describe(lengths: NDArray[np.int64]) -> Summary:
    # The width is an integer, or some bins would cover more possible lengths than others.
    width = int(lengths.max()) // _BINS + 1
    counts, edges = np.histogram(lengths, range(0, int(lengths.max()) + width + 1, width))
    return {
        "mean": float(lengths.mean()),
        "median": float(np.median(lengths)),
        "p95": float(np.percentile(lengths, 95)),
        "max": int(lengths.max()),
        "histogram": {"counts": counts.tolist(), "edges": edges.tolist()},
    }
