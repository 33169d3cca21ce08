"""The base class of every synthesis method."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

from core.data.disk import DiskList
from core.schema.settings import Count, HashedIfSet, NotHashed, Proportion
from core.store.sharding import Wave
from synth.runtime.component import InLanguage
from synth.runtime.context import Outcomes, SynthContext
from synth.runtime.seen import Earlier

SeedKind = Literal["instructions", "snippets"]


@dataclass(frozen=True, kw_only=True)
class Method(InLanguage, ABC):
    """An algorithm that turns seeds into training examples, together with its settings.

    A subclass is a frozen dataclass whose fields are the keys under `synth.`. It sets `name` and
    `prompt_names`, and implements `generate`. See docs/how-to/add-a-method.md.
    """

    name: ClassVar[str]
    seed_type: ClassVar[SeedKind] = "instructions"  # whether it starts from tasks or from code
    # The error message for when `generate` ends short of the target: the cause, then the remedy.
    shortage: ClassVar[str] = "The seeds ran out.\nGive more seeds, or lower the target."
    # False if a response is only a part of what the teacher wrote, and so has no trace of its own.
    can_keep_reasoning: ClassVar[bool] = True
    # Whether a larger target sends all the requests of this one, so that merely raising it wastes
    # no response. None: not known.
    repeats_smaller_runs: ClassVar[bool | None] = None
    # True if `generate` goes on from `ctx.earlier` when a data set grows. Its `target` is then the
    # number of examples to add. Otherwise it runs from its start, and what is new is kept.
    continues_earlier: ClassVar[bool] = False

    # The number of examples to make. None: as many as one pass over the seeds gives.
    target: Count | None = None
    # The targets of the earlier runs whose examples are kept, oldest first.
    grow_from: HashedIfSet[tuple[Count | None, ...] | None] = None
    # The run stops if the fraction of recent samples that are kept falls below this.
    min_acceptance: NotHashed[Proportion] = 0.02

    @abstractmethod
    def generate(self, seeds: DiskList, ctx: SynthContext) -> Outcomes:
        """Yield a `Sample` for each finished example, and a `Dropped` for each discarded one."""

    def waves(self) -> Sequence[Wave]:
        """Return the phases of `generate` that can run as SLURM arrays, in order.

        A wave's name is the one that `generate` passes to `ctx.collect_until`, `ctx.run_sharded` or
        `ctx.each`. A method without waves runs as one job.
        """
        return ()

    def room_to_grow(self, seeds: DiskList, earlier: Earlier) -> int | None:
        """Return the most examples that can be added to `earlier`, or None if there is no limit."""
        return None

    def smallest_run(self) -> int:
        """Return the fewest examples from which the cost of one can be told."""
        return 1

    def expected(self, seeds: int) -> int:
        """Estimate how many examples come from this number of seeds, as for the progress bar."""
        return self.target or seeds
