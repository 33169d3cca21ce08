"""Find the requests that several steps have in common, which the response cache answers once."""

from collections.abc import Collection
from typing import Any

from core.data.writer import DATA
from core.schema.settings import fields_of
from core.store.steps import Output, Source
from experiments.arms.scoder.candidates import Gather
from experiments.arms.scoder.snippets import TakeSnippets
from experiments.planning.demand import Asking
from synth.runtime.component import LLMComponent
from synth.steps.cleaning import Clean
from synth.steps.synthesis import Synthesize


class PaidRequests:
    """Remembers the requests of the steps so far, so that a later step is not charged for them.

    For example, an arm that fuses 50,000 examples sends the first half of the requests of one that
    fuses 100,000.
    """

    def __init__(self) -> None:
        self._sequences: list[Any] = []
        self._lengths: list[float] = []

    def new_among(self, asking: Asking, component: LLMComponent, step: Synthesize | Clean) -> float:
        """Return how many of these requests no earlier step has sent, and remember them."""
        sequence = (
            (asking.role, asking.prompt, asking.part),
            _without(component, asking.regardless_of),
            _context(step),
        )
        if sequence not in self._sequences:
            self._sequences.append(sequence)
            self._lengths.append(0)
        number = self._sequences.index(sequence)
        new = max(0, asking.requests - self._lengths[number])
        self._lengths[number] += new
        return new


def _without(component: LLMComponent, names: Collection[str]) -> Any:
    return type(component), {k: v for k, v in fields_of(component).items() if k not in names}


def _context(step: Synthesize | Clean) -> Any:
    """Return what decides a step's requests besides its method or filter."""
    if isinstance(step, Clean):
        return step.role_models, _origin(step.data)
    return step.role_models, step.seed, _origin(step.seeds)


def _origin(source: Source) -> Any:
    """Return a value that is equal for two files of which one holds the first rows of the other."""
    match source.step if isinstance(source, Output) else None:
        case TakeSnippets(data=data, start=start) if start is not None:
            return data, start
        case Gather(parts=parts):
            return [_origin(part) for part in parts]
        case Synthesize(topped_up=Synthesize() as first):
            return _origin(first.output(DATA))
        case Synthesize(method=method) as step if method.name == "scoder":
            return _without(method, ()), _context(step)
    return source
