"""Growing a data set: a synthesis step keeps a smaller run's examples, and adds only the rest."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import aclosing
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import dropwhile, pairwise
from pathlib import Path
from types import NoneType
from typing import Any, get_args, get_type_hints

from core.data.disk import DiskDict, DiskList
from core.data.writer import DATA, DROPPED
from core.errors import UserError
from core.llm.messages import Completion
from core.schema.record import Dropped, Sample
from core.schema.settings import HashedIfSet
from core.store.steps import File, Step, resolved_path
from core.store.store import MANIFEST
from core.system.hashing import digest
from synth.method import Method
from synth.runtime.context import Outcomes, SynthContext
from synth.runtime.seen import Deduplicator, Earlier, id_bytes
from synth.runtime.usage import UsageTracker


@dataclass(frozen=True, kw_only=True)
class SmallerRun:
    """The files of the synthesis step that another one grows from."""

    data: File
    dropped: File
    is_pilot: HashedIfSet[bool] = False  # whether it was only made to measure what an example costs

    @classmethod
    def of(cls, step: Step, *, is_pilot: bool = False) -> "SmallerRun":
        return cls(data=step.output(DATA), dropped=step.output(DROPPED), is_pilot=is_pilot)

    @property
    def folder(self) -> Path:
        return Path(resolved_path(self.data)).parent

    def earlier(self, scratch: Path) -> Earlier:
        return Earlier(self.folder, scratch, is_pilot=self.is_pilot)


def before_growing(method: Method, key: str) -> Method:
    """Return the method's settings in the previous run. `key` is where they are in the config.

    Raises `UserError` unless the targets rise. Only the first runs may have had none.
    """
    if not method.grow_from:
        return method
    sizes = [*dropwhile(lambda size: size is None, [*method.grow_from, method.target])]
    if None in sizes:
        raise UserError(
            f"{key}.grow_from needs a target to grow to, and null can only start the list.\n"
            f"Set {key}.target=N."
        )
    if None in method.grow_from and NoneType not in get_args(
        get_type_hints(type(method))["target"]
    ):
        raise UserError(
            f"{method.name} always has a target, so null is no earlier one.\n"
            f"Give {key}.grow_from the earlier run's target."
        )
    for smaller, larger in pairwise(filter(None, sizes)):
        if larger < smaller:
            raise UserError(
                f"A data set cannot grow from {smaller:,} examples to {larger:,}.\n"
                f"List the earlier targets in {key}.grow_from from the smallest up, and make "
                f"{key}.target larger than the last."
            )
    return replace(method, target=method.grow_from[-1], grow_from=method.grow_from[:-1])


def check_room(method: Method, seeds: DiskList, earlier: Earlier) -> None:
    """Raise `UserError` if it is certain that `earlier` cannot grow to the method's target."""
    kept, target = len(earlier.pairs), method.target or 0
    cannot = f"{method.name} cannot grow from {kept:,} examples to {target:,}"
    if target < kept:
        raise UserError(f"{cannot}.\nRaise the target.")
    if (room := method.room_to_grow(seeds, earlier)) is not None and kept + room < target:
        raise UserError(
            f"{cannot}: its {len(seeds):,} seeds allow at most {room:,} more.\n"
            + (f"Lower the target to at most {kept + room:,}, or make" if room else "Make")
            + " a second data set from other seeds."
        )


class Growth:
    """Runs `method` so that it adds to `earlier`, and keeps the counts of the whole data set."""

    def __init__(self, method: Method, earlier: Earlier) -> None:
        self._method, self._earlier = method, earlier
        self._missing = (method.target or 0) - len(earlier.pairs)
        self._new_ids = DiskDict[bytes, int]()
        self._rows: defaultdict[tuple[int, str], Counter[str]] = defaultdict(Counter)

    def tracker(self, payer: str) -> UsageTracker:
        """Return a tracker that counts only the requests that the earlier steps did not."""
        if self._method.continues_earlier:
            return UsageTracker(payer)
        return _WithoutRepeats(payer, self._earlier)

    async def generate(self, seeds: DiskList, ctx: SynthContext) -> Outcomes:
        """Yield the new outcomes."""
        if not self._missing:
            return
        if self._method.continues_earlier:
            ctx.earlier = self._earlier
            new = replace(self._method, target=self._missing).generate(seeds, ctx)
        else:
            new = self._new_among(self._method.generate(seeds, ctx))
        async with aclosing(new):
            async for outcome in new:
                self._new_ids.update({id_bytes(_sample_of(outcome)): 1})
                yield outcome

    def still_dropped(self) -> Iterator[Dropped]:
        """Yield the earlier drops, except samples that were set aside and have now been used."""
        for dropped in self._earlier.dropped():
            if self._new_ids.get(id_bytes(sample := dropped.sample)):
                self._rows[sample.generation, sample.operation]["set_aside"] -= 1
            else:
                yield dropped

    def operations(self, own: list[dict[str, Any]]) -> list[dict[str, Any]]:
        """Add the earlier step's counts by generation and operation to this step's `own`."""
        assert self._earlier.folder
        summary = json.loads((self._earlier.folder / MANIFEST).read_bytes())["summary"]
        for row in map(dict, (*summary["operations"], *own)):
            self._rows[row.pop("generation"), row.pop("operation")].update(row)
        return [
            {"generation": generation, "operation": operation}
            | {name: max(0, count) for name, count in counts.items()}
            for (generation, operation), counts in sorted(self._rows.items())
        ]

    async def _new_among(self, outcomes: Outcomes) -> Outcomes:
        """Pass on what is new in a run from the start, and end it once the data set is full."""
        earlier, missing = self._earlier, self._missing
        # A method that has repeated an instruction does so on purpose, as for several answers.
        seen = Deduplicator()
        is_distinct = all(seen.admit(pair) is pair for pair in earlier.pairs)
        same = {digest(pair.row()) for pair in earlier.pairs}
        async with aclosing(outcomes):
            async for outcome in outcomes:
                if isinstance(outcome, Sample):
                    if digest(outcome.row()) in same:
                        continue
                    if earlier.has_kept(outcome):  # It has the same lineage, but another text.
                        outcome = replace(outcome, id=digest(outcome.id, len(earlier.pairs))[:16])
                    outcome = seen.branch().admit(outcome) if is_distinct else outcome
                if isinstance(outcome, Sample) or not earlier.has_tried(outcome.sample):
                    yield outcome
                if not (missing := missing - isinstance(outcome, Sample)):
                    return


class _WithoutRepeats(UsageTracker):
    """Leaves out the requests about samples of the earlier steps, which come from the cache."""

    def __init__(self, payer: str, earlier: Earlier) -> None:
        super().__init__(payer)
        self._earlier = earlier

    def charge(self, role: str, about: Sample, reply: Completion, whole: bool) -> None:
        # A request about a seed may prepare all of its children, or be for a new one.
        is_reused = reply.receipt[0] not in ("", self._payer)
        if not (self._earlier.has_tried(about) or (is_reused and about.id in self._used_seeds)):
            super().charge(role, about, reply, whole)

    @cached_property
    def _used_seeds(self) -> set[str]:
        firsts = (sample for sample in self._earlier.samples() if sample.generation == 1)
        return {parent for sample in firsts for parent in sample.parents}


def _sample_of(outcome: Sample | Dropped) -> Sample:
    return outcome if isinstance(outcome, Sample) else outcome.sample
