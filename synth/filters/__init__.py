"""Filters: each takes samples, and gives every one back, kept or dropped with its reason."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

from core.record import Dropped, Sample
from eval.benchmarks import Benchmark


@dataclass(frozen=True)
class Context:
    """What a filter may consult."""

    benchmarks: Sequence[Benchmark] = ()


@dataclass(frozen=True, kw_only=True)
class Filter(ABC):
    reads_benchmarks: ClassVar[bool] = False

    @abstractmethod
    def sift(self, samples: Iterable[Sample], context: Context) -> Iterator[Sample | Dropped]: ...
