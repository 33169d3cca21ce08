"""How a step is spread over a cluster: the hardware it needs, and its work for SLURM arrays.

An array task runs the step like any other job, but does only its own parts of one wave. It leaves
the results in the journal or in the step's scratch folder, where the job that finishes the step
finds them.
"""

import os
from dataclasses import dataclass
from typing import Literal

from core.system.hardware import gpu_count, version_fault

Kind = Literal["plain", "model", "train", "score"]


@dataclass(frozen=True)
class Needs:
    """The hardware that a step needs."""

    kind: Kind = "plain"  # which entry of `launcher.resources` applies
    gpus: int | None = 0  # per node; None means all of the node's GPUs
    nodes: int = 1

    def lacking_here(self) -> str | None:
        """Return an error message if this machine cannot run the step, and otherwise None.

        A step that needs one GPU may run on the CPU instead. So may training in several processes,
        if the machine has no GPU at all. A GPU that torch cannot use is an error.
        """
        if self.nodes > 1 and "SLURM_JOB_ID" not in os.environ:
            return "Several nodes need SLURM.\nAdd launcher=slurm, or set train.nodes=1."
        if self.nodes > (allotted := int(os.environ.get("SLURM_JOB_NUM_NODES", self.nodes))):
            return (
                f"A step needs {self.nodes} nodes, and this job has {allotted}.\n"
                f"Submit it with --nodes={self.nodes}, add launcher=slurm, or lower train.nodes."
            )
        if self.gpus != 0 and (fault := version_fault()):
            return fault
        wanted = self.gpus or 0
        if (
            wanted > 1
            and wanted > (available := gpu_count())
            and (available or self.kind != "train")
        ):
            return (
                f"A step needs {wanted} GPUs, and this machine has {available}.\n"
                "Add launcher=slurm, or lower tensor_parallel or train.processes."
            )
        return None


@dataclass(frozen=True)
class Wave:
    """One round of independent parts, which the tasks of a SLURM array can share.

    The next wave starts only when all parts of this one are done.
    """

    name: str
    parts: int | None = None  # the number of parts; None if it is not known in advance
    # Whether a single job first does the work that precedes the wave, so that the tasks do not each
    # repeat it. That job gets the step's hardware ("full") or the default `Needs` ("plain").
    lead: Literal["full", "plain"] | None = None


@dataclass(frozen=True)
class ArrayTask:
    """The work of one SLURM array task. With `number=None`, only the setup before the array."""

    wave: str
    number: int | None = None
    of: int = 1  # the number of tasks in the array
    # The step's later waves. If the step skips `wave`, the task stops when it reaches one of these.
    later: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return f"{self.wave}, {'lead' if self.number is None else f'{self.number} of {self.of}'}"

    def ends_at(self, wave: str) -> bool:
        """Return whether the task goes no further than `wave`."""
        return wave == self.wave or wave in self.later

    def takes(self, part: int) -> bool:
        """Return whether this task does the given part. Parts are assigned round-robin."""
        return part % self.of == self.number


class ArrayTaskDone(Exception):
    """Raised from inside a step to end an array task once it has done its parts."""
