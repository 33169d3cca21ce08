"""Deciding which steps a prune must keep, and why."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

from experiments.housekeeping.contents import REPLIES, Contents, StepFolder
from experiments.housekeeping.runs import Run

USED, RUNNING, NEEDED, PAID = "used", "running", "needed", "guards replies"
UNKNOWN, FOREIGN, UNUSED, SET_ASIDE = "unknown", "not a step", "unused", "set aside"
# The kinds of step that send the same requests whenever their inputs are the same. Another kind may
# not: which rows `clean` shows to a teacher can depend on which tests timed out before.
_REPLAYABLE = ("synthesize", "generate")


@dataclass(frozen=True)
class Fate:
    """Whether a step's folder stays, and why."""

    step: StepFolder
    status: str
    runs: Sequence[Run] = ()  # the runs that use it
    because: str = ""  # the step that needs it, or the cache whose replies depend on it

    @property
    def goes(self) -> bool:
        return self.status in (UNUSED, SET_ASIDE)


def fates(
    contents: Contents, runs: Sequence[Run], dropped: Collection[str], *, unknown: bool
) -> list[Fate]:
    """Return the fate of each folder in `steps/`, if the caches named in `dropped` go.

    With `unknown`, a step counts as unused even though runs without a record may have used it.
    """
    users = defaultdict[str, list[Run]](list)
    for run in runs:
        for name in run.steps:
            users[name].append(run)
    guarding = _guarding(contents, dropped)

    def own_fate(step: StepFolder) -> Fate:
        key = step.name if step.is_set_aside else step.key
        origin = contents.origins.get(key)
        if not step.key:
            return Fate(step, FOREIGN, users[step.name])
        using = users[key] or users[step.name]
        if step.key in contents.running:
            return Fate(step, RUNNING, using)
        if using:
            return Fate(step, USED, using)
        if cache := guarding.get(step.name):
            return Fate(step, PAID, because=cache)
        if step.is_set_aside:
            return Fate(step, SET_ASIDE)
        return Fate(step, UNUSED if unknown or (origin and origin.tracked) else UNKNOWN)

    own = [own_fate(step) for step in contents.steps]
    needed = _upstream(contents, [fate.step.name for fate in own if not fate.goes])
    return [
        Fate(fate.step, NEEDED, because=needed[fate.step.name])
        if fate.goes and fate.step.name in needed
        else fate
        for fate in own
    ]


def paid_steps(contents: Contents, dropped: Collection[str]) -> dict[str, str]:
    """Return a cache's name for each step, even a pruned one, that may have read replies from it.

    A local student's solutions do not count, or no trained model could ever be pruned.
    """
    paid = {}
    for cache in contents.caches:
        if cache.kind == REPLIES and cache.name not in dropped:
            readers = {key for key, one in contents.origins.items() if cache.name in one.teachers}
            for key in cache.payers | readers:
                teachers = contents.origins[key].teachers if key in contents.origins else {}
                is_local = any(teacher["local"] for teacher in teachers.values())
                if not (_kind(key) == "generate" and is_local):
                    paid[key] = cache.name
    return paid


def _guarding(contents: Contents, dropped: Collection[str]) -> dict[str, str]:
    """Return a cache's name for each folder without which its replies might be paid for again."""
    paid = paid_steps(contents, dropped)
    # An input that is made again, such as a tuned synthesizer or a selection, may differ in its
    # bytes. The requests would then differ too.
    guarding = {name: paid[key] for name, key in _upstream(contents, paid, nearest=False).items()}
    for step in (step for step in contents.steps if step.key in paid):
        may_differ = _kind(step.key) not in _REPLAYABLE and not step.is_set_aside
        # An unfinished step holds what has been spent of the teacher's own budget.
        if may_differ or step.is_partial:
            guarding[step.name] = paid[step.key]
    return guarding


def _upstream(contents: Contents, names: Iterable[str], *, nearest: bool = True) -> dict[str, str]:
    """Return all that the steps `names` were made from or link to, directly or not.

    Each is mapped to the step that needs it: the `nearest`, or else one of `names`.
    """
    links = {step.name: step.links for step in contents.steps}
    found: dict[str, str] = {}
    pending = [(name, name) for name in sorted(names)]
    while pending:
        name, root = pending.pop()
        origin = contents.origins.get(name.partition(".")[0])
        for other in {*(origin.inputs if origin else ()), *links.get(name, ())}:
            if other != name and other not in found:
                found[other] = name if nearest else root
                pending.append((other, root))
    return found


def _kind(key: str) -> str:
    return key.partition("-")[0]
