"""Finding the smaller runs of a command in the store, to say before it starts what they are worth.

What is found here only ever leads to a warning or a refusal. It never decides what a step does.
"""

import json
import shlex
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from core.data.disk import DiskList
from core.data.reading.layouts import read_samples
from core.errors import UserError
from core.migration.steps import kept_under_another_key
from core.store.steps import SEEDS, upstream
from core.store.store import MANIFEST, Store
from core.system.console import say, warn_once
from synth.runtime.seen import Earlier
from synth.steps.graph import WithSynthesis, key_of_stage
from synth.steps.growth import check_room
from synth.steps.synthesis import Synthesize

# A smaller run is worth a warning from this size, or this fraction of the target. A preview is not.
_WORTH_EXAMPLES, _WORTH_FRACTION = 100, 0.1
_SECONDS_TO_STOP = 10


class StoredRun(NamedTuple):
    """A finished synthesis step, as its manifest describes it."""

    key: str
    method: str  # the method's name
    history: tuple[int | None, ...]  # its `grow_from`, followed by its target
    kept: int


class StoredRuns:
    """The finished synthesis steps of `store`, the largest first."""

    def __init__(self, store: Store) -> None:
        self._store, self.runs = store, sorted(_stored_runs(store), key=lambda run: -run.kept)

    def kept(self, step: Synthesize) -> int:
        """Return the size of `step` if it has been paid for, and otherwise 0."""
        if folder := self._store.stored_at(step):
            return int(json.loads((folder / MANIFEST).read_bytes())["summary"]["kept"])
        return kept_under_another_key(self._store.root, step)


def _stored_runs(store: Store) -> Iterator[StoredRun]:
    for path in sorted(store.root.glob(f"steps/{Synthesize.name}-*/{MANIFEST}")):
        with suppress(OSError, LookupError, TypeError, ValueError, AttributeError):
            manifest = json.loads(path.read_bytes())
            method = manifest["identity"]["method"]
            yield StoredRun(
                path.parent.name,
                manifest["summary"]["method"],
                (*(method.get("grow_from") or ()), method["target"]),
                int(manifest["summary"]["kept"]),
            )


class SmallerRuns:
    """Compares the synthesis that `graphs` still have to do with what `store` holds."""

    def __init__(self, graphs: Sequence[WithSynthesis], store: Store) -> None:
        self._store, self._stored = store, StoredRuns(store)
        self._steps = upstream(step for graph in graphs for step in graph.steps())
        self._pays = not all(graph.simulated for graph in graphs)
        self.refusals: list[str] = []  # of a `grow_from` that is wrong, or that cannot grow so far
        self.warnings: list[str] = []
        # The stored steps whose requests a larger run will find in the response cache.
        self.repeated: list[Synthesize] = []
        for graph in graphs:
            self._examine(graph)

    def advise(self) -> None:
        """Raise the first refusal, or warn. At a terminal, leave time to stop a run that pays."""
        for refusal in self.refusals:
            raise UserError(refusal)
        for warning in self.warnings:
            warn_once(warning)
        is_watched = sys.stdin and sys.stdin.isatty() and sys.stderr.isatty()
        if self.warnings and self._pays and is_watched:
            say(f"Going on in {_SECONDS_TO_STOP} seconds. Ctrl-C stops, and nothing is spent.")
            time.sleep(_SECONDS_TO_STOP)

    def _examine(self, graph: WithSynthesis) -> None:
        stages = {n: s for n, s in graph.stages().items() if s in self._steps and not s.sized_by}
        due = {name: step for name, step in stages.items() if not self._stored.kept(step)}
        best, told = self._best_growth(graph) if due else graph, []
        for name, step in due.items():
            key, grown = key_of_stage(name), best.stages()[name]
            smaller = grown.grown_from
            if smaller and not step.smaller and smaller.method.repeats_smaller_runs:
                self.repeated.append(smaller)
            if loss := self._loss(step, smaller):
                loss += f"\n{_overrides(graph, best, name)}"
            if step.grown_from:
                wrong = f"{key}.grow_from is wrong: {loss}" if loss else self._unknown(key, step)
                self.refusals += filter(None, [wrong or self._lack_of_room(step)])
            if grown != step and (lack := self._lack_of_room(grown)):
                told.append(f"this run is likely to stop short of its target, since {lack}")
            elif loss:
                told.append(loss)
            elif step.grown_from and not self._stored.kept(step.grown_from):
                told.append(
                    f"{key}.grow_from names a run that {self._store.root} does not hold, so that "
                    "run is made first. If you have made it, check out= and store=."
                )
        self.warnings = [*dict.fromkeys([*self.warnings, *told])]

    def _best_growth(self, graph: WithSynthesis) -> WithSynthesis:
        """Return `graph` with the `grow_from` lists that keep the most stored examples."""
        options = [graph]
        for name in graph.stages():
            options += [other for one in options for other in self._growths(one, name)]
        return max(options, key=lambda one: sum(map(self._worth, one.stages().values())))

    def _growths(self, graph: WithSynthesis, name: str) -> Iterator[WithSynthesis]:
        """Yield `graph` with each `grow_from` by which the stage `name` keeps stored examples."""
        methods, step = graph.methods(), graph.stages()[name]
        if methods[name].grow_from == () or step.sized_by or not (target := step.method.target):
            return
        runs = (run for run in self._stored.runs if run.method == step.method.name)
        found = [r.history for r in runs if r.kept < target or r.history[1:][-1:] == (target,)]
        # In a chain, a stage repeats its last target for each run in which only others grew.
        repeats = range(3 if graph.chain else 1)
        for history in dict.fromkeys(one + one[-1:] * n for n in repeats for one in found):
            changed = methods | {name: replace(methods[name], grow_from=history)}
            with suppress(UserError):
                if self._worth((other := graph.with_methods(changed)).stages()[name]):
                    yield other

    def _worth(self, step: Synthesize) -> int:
        """Count the stored examples that `step` keeps."""
        kept = self._stored.kept
        return kept(step) or (kept(step.grown_from) if step.grown_from else 0)

    def _loss(self, step: Synthesize, smaller: Synthesize | None) -> str:
        """Describe what `step` wastes by not growing from `smaller`, if that is worth saying."""
        if not smaller or smaller in self._steps:  # An experiment may compare sizes on purpose.
            return ""
        kept, target = self._stored.kept(smaller), step.method.target or 0
        repeats = smaller.method.repeats_smaller_runs if smaller.seeds == step.seeds else False
        if repeats or kept < min(_WORTH_EXAMPLES, _WORTH_FRACTION * target):
            return ""
        return (
            f"the store holds {kept:,} examples that {step.method.name} made with these settings. "
            f"This run of {target:,} does not build on them, and "
            f"{'may' if repeats is None else 'will'} pay to replace many or all of them."
        )

    def _unknown(self, key: str, first: Synthesize) -> str:
        """Say so if the store lacks the first run of `grow_from`, and has others of the method."""
        while first.grown_from:
            first = first.grown_from
        own = {folder.name for one in self._steps if (folder := self._store.stored_at(one))}
        others = {run.method for run in self._stored.runs if run.key not in own}
        if self._stored.kept(first) or first.method.name not in others:
            return ""
        target = json.dumps(first.method.target)
        return (
            f"{key}.grow_from names a run of {target} that {self._store.root} does not hold. "
            f"Its runs of {first.method.name} have other targets or settings.\nCorrect the list "
            f"or the settings. To make that run on purpose, run {key}.target={target} first."
        )

    def _lack_of_room(self, step: Synthesize) -> str:
        """Say why `step` cannot reach its target. With new seeds, only the step itself can tell."""
        smaller = step.grown_from
        if smaller and smaller.seeds == step.seeds and (folder := self._store.stored_at(smaller)):
            seeds = DiskList(None, read_samples(folder / SEEDS))
            try:
                check_room(step.method, seeds, Earlier(folder))
            except UserError as error:
                return str(error)
        return ""


def _overrides(graph: WithSynthesis, best: WithSynthesis, stage: str) -> str:
    """Say which overrides turn `graph` into `best`, and which one declines that for `stage`."""

    def override(name: str, history: object) -> str:
        return shlex.quote(f"{key_of_stage(name)}.grow_from={json.dumps(history)}".replace(" ", ""))

    given = graph.methods()
    growing = (override(n, m.grow_from) for n, m in best.methods().items() if m != given[n])
    return (
        f"To keep them and pay only for the rest, add {' '.join(growing)}. "
        f"To start afresh on purpose, add {override(stage, ())}."
    )
