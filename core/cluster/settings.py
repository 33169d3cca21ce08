"""The settings of `launcher=slurm`, including the resources that each kind of job requests."""

from dataclasses import dataclass, field

from pydantic import NonNegativeInt

from core.errors import UserError
from core.schema.settings import Count
from core.store.sharding import Kind, Needs


@dataclass(frozen=True, kw_only=True)
class Resources:
    """What one kind of job requests, per node."""

    cpus: Count = 4
    memory_gb: Count = 16
    minutes: Count = 240  # The time limit. A job that reaches it saves and is requeued.
    options: dict[str, str] = field(default_factory=dict)  # further sbatch options, such as qos


@dataclass(frozen=True, kw_only=True)
class Slurm:
    """The settings under the config key `launcher`."""

    site: str = "slurm/site.sh"  # a shell script that is sourced before submitting and by each job
    gpus_per_node: NonNegativeInt = 8  # 0 for a cluster without GPUs
    resources: dict[Kind, Resources] = field(default_factory=dict)
    tasks: dict[str, Count] = field(default_factory=dict)  # the largest array size, by step name
    warning_seconds: Count = 300  # how long before its time limit a job is told to save
    dry_run: bool = False  # print the jobs without submitting them
    wait: bool = False  # block until the jobs have ended

    def gpus(self, needs: Needs) -> int:
        """Return the GPUs to request per node. On a cluster without any, models run on CPUs."""
        if needs.gpus is None or not self.gpus_per_node:
            return self.gpus_per_node
        if needs.gpus > self.gpus_per_node:
            raise UserError(
                f"A step needs {needs.gpus} GPUs on one node, and launcher.gpus_per_node is "
                f"{self.gpus_per_node}.\nCorrect that, or lower tensor_parallel or train.processes."
            )
        return needs.gpus

    def of(self, needs: Needs) -> Resources:
        """Return the resources for the kind of job that `needs` names."""
        return self.resources.get(needs.kind, Resources())
