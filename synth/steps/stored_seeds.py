"""Finding the seeds that a saved run stored, so that `from=` starts from the same ones.

A response is cached under its request and the id of its seed. So a later fix to how seeds are read
or cleaned would otherwise make the same settings pay again.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache
from itertools import zip_longest
from pathlib import Path
from typing import Any, TypeVar

from core.command.base import Command
from core.command.saved import SavedRun
from core.errors import UserError
from core.migration.ids import needs_other_ids, numbered_copy, seeds_of_unfinished
from core.schema.settings import named_inputs, shallow_identity
from core.store.steps import SEEDS, Output, Source, Step, parts_of, upstream
from core.store.store import Store
from synth.method import Method
from synth.seeds import BUILT_IN, SHORT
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
    for name, file in files.items():
        if finder.differs(file, graphs[name]):
            graphs[name] = _starting_from(graphs[name], file)
    return replace(command, replay=replace(command.replay, seeds=saved_as)), [*graphs.values()]


class _StoredSeeds:
    """Finds, among the steps of a saved run, the seeds that a method of `command` started from."""

    def __init__(self, command: Command, saved: SavedRun) -> None:
        self._saved, self._new_store = saved, command.store_folder
        self._store = replace(command, store=str(saved.store)).store_to_read()
        self._keys = saved.steps(command.name)
        self._step = cache(saved.step)
        assert command.replay
        changed = command.replay.changed
        self._keeps_source = not any(
            key.startswith(("seeds", "pool.", "library.")) for key in changed
        )

    def of(self, name: str, graph: WithSynthesis) -> str | None:
        """Return the file with the graph's stored seeds, if the saved run has any."""
        if not any(isinstance(step, Synthesize) for step in upstream(graph.steps())):
            return None
        source = graph.first_seeds(method := _first_method(graph))
        today = path_in(self._store, source)
        stored = self._stored(self._taken(name, graph), source, method.seed_type, today)
        is_drawn_from = not graph.chain and graph.drawn_from(source) != source
        if needs_other_ids(self._saved.notes) and not is_drawn_from:
            file = stored or today or source
            if isinstance(file, Output) or not has_fixed_ids(file):
                copy = numbered_copy(file, self._new_store.absolute())
                return copy if isinstance(copy, str) and copy != file else stored
        return stored

    def differs(self, stored: str, graph: WithSynthesis) -> bool:
        """Return whether the graph would now start from other seeds than `stored`, or from none."""
        method, first = _first_method(graph), next(iter(graph.stages().values()))
        with suppress(UserError):
            if today := path_in(self._store, graph.first_seeds(method)):
                probe = replace(first, method=method, seeds=today)
                left_out = {*probe.prepared(self._store.root, runs=False).left_out}
                read = (s for n, s in enumerate(read_seeds(today, method)) if n not in left_out)
                return any(a != b for a, b in zip_longest(read, read_seeds(stored, method)))
        return True

    def _taken(self, name: str, graph: WithSynthesis) -> str | None:
        """Return the file that an earlier `from=` found for this arm."""
        taken: dict[str, str] = self._saved.facts.get("seeds", {})
        if graph.pool.published:  # These are drawn by the random seed.
            return taken.get(name)
        arm = name.partition(", seed ")[0]
        return next(
            (file for key, file in taken.items() if key.partition(", seed ")[0] == arm), None
        )

    def _stored(
        self, taken: str | None, source: Source, seed_type: str, today: str | None
    ) -> str | None:
        """Return the run's seeds as a synthesis read them, or else as the step before made them."""
        if not self._keeps_source:
            return None
        for name in (taken, taken.replace(".partial/", "/")) if taken else ():
            if (self._store.root / name).exists():
                return str(self._store.root / name)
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
        return seeds_of_unfinished(self._store.root, self._keys, made or today, seed_type) or made

    def _steps_of_kind(self, name: str) -> Iterator[tuple[Path, Step]]:
        for key in self._keys:
            if key.startswith(f"{name}-") and (step := self._step(key)):
                folder = self._store.root / "steps" / key
                yield folder if folder.exists() else folder.with_suffix(".partial"), step


def _first_method(graph: WithSynthesis) -> Method:
    return next(iter(graph.methods().values()))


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


def path_in(store: Store, source: Source) -> str | None:
    """Return the path of `source`, or None if that would take running a step."""
    if isinstance(source, str):
        return source
    folder = store.stored_at(source.step)
    return str(folder / source.name) if folder else None
