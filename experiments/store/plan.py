"""Deciding which steps a prune must keep, and why."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from experiments.store.contents import REPLIES, Cache, Contents, StepFolder
from experiments.store.users import Run, running_steps

USED, RUNNING, NEEDED, PAID = "used", "running", "needed", "guards replies"
UNKNOWN, FOREIGN, UNUSED, SET_ASIDE = "unknown", "not a step", "unused", "set aside"
# The kinds of step that send the same requests whenever their inputs are the same. Another kind may
# not: which rows `clean` shows to a teacher can depend on which tests timed out before.
_REPLAYABLE = ("synthesize-", "generate-")


class Fate(NamedTuple):
    """Whether a step's folder stays, and why."""

    status: str
    because: Sequence[Run] | str = ""  # the runs that use it, or the step or cache that needs it

    @property
    def goes(self) -> bool:
        return self.status in (UNUSED, SET_ASIDE)


@dataclass(frozen=True)
class Plan:
    """What a prune does to a store, if `runs` stay, and the `forgotten` runs and `caches` go."""

    contents: Contents
    runs: Sequence[Run]
    forgotten: Sequence[Run] = ()
    caches: Sequence[Cache] = ()
    unknown: bool = False  # whether a step goes even if runs without a record may have used it

    @cached_property
    def running(self) -> set[str]:
        return running_steps(self.contents.root)

    @cached_property
    def fates(self) -> dict[StepFolder, Fate]:
        users = defaultdict[str, list[Run]](list)
        for run in self.runs:
            for name in run.steps:
                users[name].append(run)
        own = {step: self._own_fate(step, users) for step in self.contents.steps}
        needed = self._upstream(step.name for step, fate in own.items() if not fate.goes)
        return {
            step: Fate(NEEDED, needed[step.name]) if fate.goes and step.name in needed else fate
            for step, fate in own.items()
        }

    @property
    def going(self) -> list[StepFolder]:
        return [step for step, fate in self.fates.items() if fate.goes]

    @cached_property
    def paid(self) -> dict[str, str]:
        """For each step that may have read from a cache of replies that stays, that cache's name.

        Pruned steps count too. A local student's solutions do not, or no trained model could go.
        """
        teachers = {key: origin.teachers for key, origin in self.contents.origins.items()}
        local = {key for key in teachers if any(one["local"] for one in teachers[key].values())}
        return {
            key: cache.name
            for cache in self.contents.caches
            if cache.kind == REPLIES and cache not in self.caches
            for key in cache.payers | {key for key in teachers if cache.name in teachers[key]}
            if not (key.startswith("generate-") and key in local)
        }

    @cached_property
    def _guarding(self) -> dict[str, str]:
        """A cache's name for each folder without which its replies might be paid for again."""
        # An input that is made again, such as a tuned synthesizer or a selection, may differ in its
        # bytes. The requests would then differ too.
        inputs = self._upstream(self.paid, nearest=False)
        guarding = {name: self.paid[key] for name, key in inputs.items()}
        for step in (step for step in self.contents.steps if step.key in self.paid):
            may_differ = not (step.key.startswith(_REPLAYABLE) or step.is_set_aside)
            # An unfinished step holds what has been spent of the teacher's own budget.
            if may_differ or step.is_partial:
                guarding[step.name] = self.paid[step.key]
        return guarding

    def _own_fate(self, step: StepFolder, users: defaultdict[str, list[Run]]) -> Fate:
        using = users[step.name if step.is_set_aside else step.key] or users[step.name]
        if not step.key:
            return Fate(FOREIGN, using)
        if step.key in self.running:
            return Fate(RUNNING, using)
        if using:
            return Fate(USED, using)
        if cache := self._guarding.get(step.name):
            return Fate(PAID, cache)
        if step.is_set_aside:
            return Fate(SET_ASIDE)
        origin = self.contents.origins.get(step.key)
        return Fate(UNUSED if self.unknown or (origin and origin.tracked) else UNKNOWN)

    def _upstream(self, names: Iterable[str], *, nearest: bool = True) -> dict[str, str]:
        """Return all that the steps `names` were made from or link to, directly or not.

        Each is mapped to the step that needs it: the `nearest`, or else one of `names`.
        """
        links = {step.name: step.links for step in self.contents.steps}
        found: dict[str, str] = {}
        pending = [(name, name) for name in sorted(names)]
        while pending:
            name, root = pending.pop()
            origin = self.contents.origins.get(name.partition(".")[0])
            for other in {*(origin.inputs if origin else ()), *links.get(name, ())}:
                if other != name and other not in found:
                    found[other] = name if nearest else root
                    pending.append((other, root))
        return found
