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
from itertools import islice, product

from core.data.disk import DiskList
from core.data.reading.layouts import read_samples
from core.errors import UserError
from core.store.steps import upstream
from core.store.store import Store
from core.system.console import say, warn_once
from synth.runtime.seen import Earlier
from synth.steps.graph import WithSynthesis, key_of_stage
from synth.steps.growth import check_room
from synth.steps.stored_runs import History, StoredRuns
from synth.steps.synthesis import SEEDS, Synthesize

# A smaller run is worth a warning from this size, or this fraction of the target. A preview is not.
_WORTH_EXAMPLES, _WORTH_FRACTION = 100, 0.1
_MAX_COMBINATIONS = 64  # of the stages' histories, to try against the store
_SECONDS_TO_STOP = 10


class SmallerRuns:
    """Compares the synthesis that `graphs` still have to do with what `store` holds."""

    def __init__(self, graphs: Sequence[WithSynthesis], store: Store) -> None:
        self._store, self._stored = store, StoredRuns(store)
        self._steps = upstream(step for graph in graphs for step in graph.steps())
        self._graphs = [graph for graph in graphs if self._due(graph)]

    def check(self) -> None:
        """Raise `UserError` if `grow_from` misses the stored run, or that cannot grow so far."""
        for graph in self._graphs:
            for name, step in self._due(graph).items():
                if step.grown_from:
                    self._check_history(graph, name, step)
                self._check_room(step)

    def warn(self) -> None:
        """Print the warnings. At a terminal, leave the user time to stop a run that would pay."""
        warnings = self.warnings()
        for warning in warnings:
            warn_once(warning)
        pays = not all(graph.simulated for graph in self._graphs)
        if warnings and pays and sys.stdin and sys.stdin.isatty() and sys.stderr.isatty():
            say(f"Going on in {_SECONDS_TO_STOP} seconds. Ctrl-C stops, and nothing is spent.")
            time.sleep(_SECONDS_TO_STOP)

    def warnings(self) -> list[str]:
        """Return what the user should know before the first request is sent."""
        return [*dict.fromkeys(text for graph in self._graphs for text in self._warnings(graph))]

    def repeated(self) -> Iterator[Synthesize]:
        """Yield the stored steps whose requests a larger run will find in the response cache."""
        for graph in self._graphs:
            if better := self._best_growth(graph):
                for name, step in self._due(graph).items():
                    smaller = better.stages()[name].grown_from
                    if smaller and not step.smaller and smaller.method.repeats_smaller_runs:
                        yield smaller

    def _warnings(self, graph: WithSynthesis) -> Iterator[str]:
        due, told = self._due(graph), False
        if better := self._best_growth(graph):
            for name, step in due.items():
                grown = better.stages()[name]
                try:
                    self._check_room(grown)
                except UserError as error:
                    yield f"this run is likely to stop short of its target, since {error}"
                    return
                if not told and (loss := self._loss(step, grown.grown_from)):
                    told = True
                    yield f"{loss}\n{_overrides(graph, better, name)}"
        for name, step in () if told else due.items():
            if (smaller := step.grown_from) and not self._stored.kept(smaller):
                yield (
                    f"{key_of_stage(name)}.grow_from names a run that {self._store.root} does not "
                    "hold, so that run is made first. If you have made it, check out= and store=."
                )

    def _loss(self, step: Synthesize, smaller: Synthesize | None) -> str | None:
        """Describe what `step` wastes by not growing from `smaller`, if that is worth saying."""
        if not smaller or smaller in self._steps:  # An experiment may compare sizes on purpose.
            return None
        kept, target = self._stored.kept(smaller), step.method.target or 0
        repeats = smaller.method.repeats_smaller_runs if smaller.seeds == step.seeds else False
        if repeats or kept < min(_WORTH_EXAMPLES, _WORTH_FRACTION * target):
            return None
        verb = "may" if repeats is None else "will"
        return (
            f"the store holds {kept:,} examples that {step.method.name} made with these settings. "
            f"This run of {target:,} does not build on them, and {verb} pay to replace many or "
            "all of them."
        )

    def _best_growth(self, graph: WithSynthesis) -> WithSynthesis | None:
        """Return `graph` with the `grow_from` lists that keep the most stored examples, if any."""
        methods, stages = graph.methods(), graph.stages()
        options = {name: self._histories(stages[name], methods[name].grow_from) for name in stages}
        best, most = None, self._worth(graph)
        for histories in islice(product(*options.values()), _MAX_COMBINATIONS):
            chosen = dict(zip(options, histories, strict=True))
            changed = {n: replace(method, grow_from=chosen[n]) for n, method in methods.items()}
            if changed != methods:
                with suppress(UserError):
                    if (worth := self._worth(other := graph.with_methods(changed))) > most:
                        best, most = other, worth
        return best

    def _histories(self, step: Synthesize, given: History | None) -> list[History | None]:
        """Return the values of `grow_from` that are worth trying for a stage, the given first."""
        if given == () or step.sized_by or not (target := step.method.target):
            return [given]
        runs = [
            run
            for run in self._stored.runs
            if run.kept < target or (run.history[1:] and run.history[-1] == target)
        ]
        found = [run.history for run in self._stored.like(step, runs)]
        # A stage repeats its last target for each run in which only other stages grew.
        padded = [(*history, *history[-1:] * n) for n in (0, 1, 2) for history in found]
        return [*dict.fromkeys([given, *padded])]

    def _worth(self, graph: WithSynthesis) -> int:
        """Count the stored examples that the stages of `graph` keep."""
        return sum(
            self._stored.kept(step)
            or (self._stored.kept(step.grown_from) if step.grown_from else 0)
            for step in graph.stages().values()
        )

    def _check_history(self, graph: WithSynthesis, name: str, step: Synthesize) -> None:
        """Refuse a `grow_from` list with which stored examples would be paid for again."""
        key, better = key_of_stage(name), self._best_growth(graph)
        if better and (loss := self._loss(step, better.stages()[name].grown_from)):
            raise UserError(f"{key}.grow_from is wrong: {loss}\n{_overrides(graph, better, name)}")
        first = step
        while first.grown_from:
            first = first.grown_from
        own = {folder.name for one in self._steps if (folder := self._store.stored_at(one))}
        others = (run for run in self._stored.runs if run.key not in own)
        if not self._stored.kept(first) and any(run.method == step.method.name for run in others):
            target = json.dumps(first.method.target)
            raise UserError(
                f"{key}.grow_from names a run of {target} that {self._store.root} does not hold. "
                f"Its runs of {step.method.name} have other targets or settings.\nCorrect the list "
                f"or the settings. To make that run on purpose, run {key}.target={target} first."
            )

    def _check_room(self, step: Synthesize) -> None:
        """Check the room early if the seeds are known. Otherwise the step does so as it starts."""
        smaller = step.grown_from
        if smaller and smaller.seeds == step.seeds and (folder := self._store.stored_at(smaller)):
            check_room(step.method, DiskList(None, read_samples(folder / SEEDS)), Earlier(folder))

    def _due(self, graph: WithSynthesis) -> dict[str, Synthesize]:
        stages = {name: step for name, step in graph.stages().items() if not step.sized_by}
        return {n: s for n, s in stages.items() if s in self._steps and not self._stored.kept(s)}


def _overrides(graph: WithSynthesis, better: WithSynthesis, stage: str) -> str:
    """Say which overrides turn `graph` into `better`, and which one declines that for `stage`."""

    def override(name: str, history: History | None) -> str:
        return shlex.quote(f"{key_of_stage(name)}.grow_from={json.dumps(history)}".replace(" ", ""))

    given = graph.methods()
    growing = [
        override(name, method.grow_from)
        for name, method in better.methods().items()
        if method.grow_from != given[name].grow_from
    ]
    return (
        f"To keep them and pay only for the rest, add {' '.join(growing)}. "
        f"To start afresh on purpose, add {override(stage, ())}."
    )
