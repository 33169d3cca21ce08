"""Refusing the scored benchmark's tasks in data by which examples or settings are chosen."""

from collections.abc import Iterator, Sequence

from core.data.importing import Import
from core.data.reading.layouts import read_samples, samples_in
from core.errors import UserError
from core.schema.record import Sample
from core.schema.settings import cache_identity
from core.store.steps import Source
from core.system.hashing import digest
from eval.benchmarks import Benchmark
from synth.steps.screening import Screen, task_in

_passed: set[str] = set()  # Every arm and seed of an experiment asks the same question.


def check_not_scored(key: str, data: Source, scored: Sequence[Benchmark]) -> None:
    """Raise UserError if `data`, the value of the config key `key`, holds a task of `scored`."""
    named = data if isinstance(data, str) else data.step
    if not isinstance(named, str | Import):  # Data that the run makes is cleaned by the run.
        return
    screen = Screen(benchmarks=tuple(scored))
    named = Import(data=named) if isinstance(named, str) else named
    if (question := digest(cache_identity([screen, named]))) in _passed:
        return
    if found := [*filter(None, map(screen.matcher(), _samples(data, named)))]:
        raise UserError(
            f"{key} holds tasks of {screen.names} in {len(found):,} of its rows, such as "
            f"{task_in(found[0])}, so what is chosen by it would flatter the score.\nRemove them, "
            f"for example with `codebreeder synth.clean data={named.data}` and the same benchmark=."
        )
    _passed.add(question)


def _samples(data: Source, reading: Import) -> Iterator[Sample]:
    if isinstance(data, str):
        return read_samples(data)
    return (sample for row in reading.rows() for sample in samples_in(row, None))
