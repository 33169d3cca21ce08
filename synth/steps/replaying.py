"""Keeping a saved run's responses within reach: by its stored seeds, or by stopping a command.

A response is cached under its request and the id of its seed. So a later fix to how seeds are read
or cleaned, like a later change of a default, would make the same command pay again.
"""

import shlex
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import zip_longest
from pathlib import Path
from typing import Any, TypeVar

from core import __version__
from core.command.base import Command
from core.command.replay import rebuilt
from core.command.saved import SavedRun, input_hashes
from core.config.overrides import assignment, for_hydra, key_of, sets_a_value
from core.errors import UserError
from core.migration.ids import needs_other_ids, numbered_copy, seeds_of_unfinished
from core.schema.settings import named_inputs, shallow_identity
from core.store.steps import SEEDS, Output, RequestTarget, Source, Step, parts_of, upstream
from core.store.store import Store
from synth.seeds import BUILT_IN, SHORT
from synth.steps.cleaning import Clean
from synth.steps.graph import WithSynthesis
from synth.steps.synthesis import Synthesize, has_fixed_ids, read_seeds

C = TypeVar("C", bound=Command)
G = TypeVar("G", bound=WithSynthesis)


def with_stored_seeds(command: C, graphs: Mapping[str, G], saved: SavedRun) -> tuple[C, list[G]]:
    """Give each of `graphs` the seeds that `saved` stored for it, if it would now read others.

    The command that is returned saves these files under the graphs' names, for the next `from=`.
    """
    assert command.replay
    finder = _StoredSeeds(command, saved)
    graphs = {name: _starting_from(graph, None) for name, graph in graphs.items()}
    files = {name: file for name, graph in graphs.items() if (file := finder.of(name, graph))}
    inside = f"{command.store_folder.absolute()}/"  # Such a file moves with the store.
    saved_as = {name: file.removeprefix(inside) for name, file in files.items()}
    command = replace(command, replay=replace(command.replay, seeds=saved_as))
    return command, [_starting_from(graph, files.get(name)) for name, graph in graphs.items()]


def refuse_to_pay_again(command: Command) -> None:
    """Stop if another release ran this command in its folder, and today it would ask anew."""
    if not (earlier := _as_other_release_ran_it(command)):
        return
    assert earlier.replay
    chose_teacher = "teacher" in map(key_of, shlex.split(command.words))
    store, paid = command.store_to_read(), [*_paid_steps(earlier)]
    for step in _paid_steps(command):
        related = [
            other
            for other in paid
            if other.request_family() == step.request_family()
            and not (chose_teacher and _teachers_of(other) != _teachers_of(step))
        ]
        is_same = any(_asks_the_same(step, other, store) for other in related)
        if related and not is_same and not store.holds(step):
            raise UserError(
                f"{command.home} has a run of release {earlier.replay.release}. With today's "
                f"defaults, {step.title} would send other requests, and you would pay again.\n"
                f"To finish or repeat that run, give from={command.home} in place of its settings. "
                "For a new run beside it, add tag=NAME."
            )


def _as_other_release_ran_it(command: Command) -> Command | None:
    """Return the run that another release left in the command's folder, with the typed values."""
    latest = next(iter(command.earlier_configs), None)
    if command.replay or not latest or latest.get("run", {}).get("release") == __version__:
        return None
    if latest["scale"] != command.scale or not (store := command.opened_store()).journals.exists():
        return None
    for step in () if command.launcher else _paid_steps(command):
        _make_seeds(step, store)
    overrides = map(for_hydra, shlex.split(command.words))
    typed = dict(map(assignment, filter(sets_a_value, overrides)))
    with suppress(UserError):  # It may be a run of another command, or of code that is gone.
        saved = SavedRun.at(str(command.home))
        earlier = rebuilt(type(command), saved, typed, exact=False)
        # Whoever edits a seed file wants the new rows, and the others keep their ids.
        if saved.edited(input_hashes(earlier.steps())) and not needs_other_ids(saved.notes):
            return earlier
        return earlier.with_stored_seeds(saved)
    return None


class _StoredSeeds:
    """Finds, among the steps of a saved run, the seeds that a method of `command` started from."""

    def __init__(self, command: Command, saved: SavedRun) -> None:
        self._saved, self._new_store = saved, command.store_folder
        self._store = replace(command, store=str(saved.store)).store_to_read()
        self._keys = saved.steps(command.name)
        self._step = cache(saved.step)
        assert command.replay
        changed = command.replay.changed
        self._keeps_source = not any(key.startswith(("seeds", "pool.")) for key in changed)

    def of(self, name: str, graph: WithSynthesis) -> str | None:
        """Return the file with the graph's stored seeds, unless it would read the same anyway."""
        if not any(isinstance(step, Synthesize) for step in upstream(graph.steps())):
            return None
        first = next(iter(graph.stages().values()))
        method = next(iter(graph.methods().values()))
        source = graph.first_seeds(method)
        today = _path_in(self._store, source)
        stored = self._stored(name, source, method.seed_type, today)
        is_drawn_from = not graph.chain and graph.drawn_from(source) != source
        is_numbered = needs_other_ids(self._saved.notes) and not is_drawn_from
        file = stored or today
        if is_numbered and file and not has_fixed_ids(file) and Path(file).expanduser().is_file():
            stored = numbered_copy(file, self._new_store)
        with suppress(UserError):
            if stored and today:
                probe = replace(first, method=method, seeds=today)
                left_out = {*probe.prepared(self._store.root, runs=False).left_out}
                read = (s for n, s in enumerate(read_seeds(today, method)) if n not in left_out)
                if all(a == b for a, b in zip_longest(read, read_seeds(stored, method))):
                    return None
        return stored

    def _stored(self, name: str, source: Source, seed_type: str, today: str | None) -> str | None:
        """Return the run's seeds as a synthesis read them, or else as the step before made them."""
        taken = self._saved.facts.get("seeds", {}).get(name) if self._keeps_source else None
        if taken and (self._store.root / taken).exists():
            return str(self._store.root / taken)
        for folder, step in self._steps_of_kind(Synthesize.name):
            assert isinstance(step, Synthesize)
            is_same = step.seeds == taken or _is_same(step.seeds, source)
            if is_same and step.method.seed_type == seed_type and (folder / SEEDS).exists():
                return str(folder / SEEDS)
        made = None
        if isinstance(source, Output):
            steps = self._steps_of_kind(source.step.name)
            folders = (at for at, step in steps if _is_same(step.output(source.name), source))
            made = next((str(at / source.name) for at in folders if not at.suffix), None)
        if not self._keeps_source:
            return made
        return seeds_of_unfinished(self._store.root, self._keys, made or today, seed_type) or made

    def _steps_of_kind(self, name: str) -> Iterator[tuple[Path, Step]]:
        for key in self._keys:
            if key.startswith(f"{name}-") and (step := self._step(key)):
                folder = self._store.root / "steps" / key
                yield folder if folder.exists() else folder.with_suffix(".partial"), step


def _starting_from(graph: G, file: str | None) -> G:
    return replace(graph, pool=replace(graph.pool, stored=file))


def _is_same(stored: Source, source: Source) -> bool:
    """Return whether two sources have the same settings and names, whatever they now hold."""
    if source in (BUILT_IN, SHORT):  # They move with the installation.
        return Path(str(stored)).parts[-3:] == Path(str(source)).parts[-3:]
    return bool(_description(stored) == _description(source))


def _description(source: Source) -> Any:
    steps = upstream([source.step]) if isinstance(source, Output) else []
    names = [name for step in steps for part in parts_of(step) for name, _ in named_inputs(part)]
    return shallow_identity(source), names


def _path_in(store: Store, source: Source) -> str | None:
    """Return the path of `source`, or None if that would take running a step."""
    if isinstance(source, str):
        return source
    folder = store.stored_at(source.step)
    return str(folder / source.name) if folder else None


def _paid_steps(command: Command) -> Iterator[Synthesize | Clean]:
    for step in upstream(command.steps()):
        if isinstance(step, Synthesize | Clean) and step.role_models.teachers:
            yield step


def _teachers_of(step: Synthesize | Clean) -> set[type]:
    return {*map(type, step.role_models.teachers.values())}


def _make_seeds(step: Step, store: Store) -> None:
    """Run the steps that make the seeds of `step`, if they cost nothing, so as to compare them."""
    if isinstance(step, Synthesize) and isinstance(step.seeds, Output):
        parts = (part for one in upstream([step.seeds.step]) for part in parts_of(one))
        if not any(isinstance(part, RequestTarget) for part in parts):
            store.run(step.seeds.step)


def _asks_the_same(step: Step, other: Step, store: Store) -> bool:
    if shallow_identity(step) != shallow_identity(other):
        return False
    if not (isinstance(step, Synthesize) and isinstance(other, Synthesize)) or other.screen:
        return True
    # The other run kept any benchmark tasks among its seeds, which this one would leave out.
    seeds = _path_in(store, step.seeds)
    return not (seeds and replace(step, seeds=seeds).prepared(store.root, runs=True).left_out)
