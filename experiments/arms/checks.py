"""Refuse an arm's given data if its settings cannot take effect, or if it would flatter a score."""

from collections.abc import Iterator, Sequence

from core.data.importing import Import
from core.data.reading.layouts import read_samples, samples_in
from core.errors import UserError
from core.schema.record import Sample
from core.schema.settings import cache_identity
from core.store.steps import Source
from core.system.hashing import digest
from eval.benchmarks import Benchmark
from experiments.given.matching import Match
from synth.steps.screening import Screen, task_in
from train.mixing import Part

_passed: set[str] = set()  # Every arm and seed of an experiment asks the same question.


def check_given_data(
    *,
    data: Source | None,
    released: Source | None,
    mixed: Part,
    has_datasets: bool,
    match: Match,
    spoils: bool,
    only_scores: bool,
) -> None:
    """Raise UserError if one arm's settings contradict each other. `mixed` is its `mix.synth`."""
    given = data or mixed.data
    if released and (given or match.tokens):
        raise UserError(
            "released= is the arm's data, so data, mix.synth.data and match.tokens cannot be "
            "set beside it.\nRemove one of them."
        )
    if data and (mixed.data or not mixed.weight):
        key = "mix.synth.data" if mixed.data else "mix.synth.weight=0"
        raise UserError(
            f"{key} would leave out the data that {'datasets' if has_datasets else 'data'}= names."
            "\nRemove one of the two. To train on a further file, add mix.NAME.data=FILE."
        )
    if given and match.tokens and not only_scores:
        raise UserError(
            "match.tokens counts a teacher's tokens, and given data has no teacher.\n"
            "Set it only in arms that synthesize. To cut given data, take select.by=random "
            "select.top=N, or +exp=compare_data with match.by=pairs or training_tokens."
        )
    if match.by not in (None, "none") and not has_datasets:
        raise UserError(
            f"match.by={match.by} cuts the sets in datasets= to one size, and there are none.\n"
            "Use it with +exp=compare_data 'datasets=[a.jsonl,b.jsonl]'. Methods are matched by "
            "synth.target or match.tokens."
        )
    if spoils and has_datasets:
        raise UserError("spoil is for one data set.\nName it with data=FILE, in place of datasets.")
    if spoils and not given:
        raise UserError("There is no data to make spoiled copies of.\nAdd data=FILE.")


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
