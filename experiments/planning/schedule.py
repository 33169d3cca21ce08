"""Estimate how long a run takes from start to finish on a given number of GPUs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib import resources
from math import ceil
from typing import NamedTuple

import yaml

from core.cluster.settings import Slurm
from core.schema.settings import build
from core.store.steps import Step, inputs_of
from experiments.config import ExperimentConfig
from experiments.planning.estimates import Estimate

_GPUS_IN_A_NODE = 8


class Slot(NamedTuple):
    """A step's place in the schedule. Times are in hours from the start of the run."""

    gpus: int  # the GPUs that it holds, over all its array tasks
    gpus_per_job: int
    start: float
    hours: float


@dataclass(frozen=True)
class Hardware:
    """What a run may use: a number of GPUs, on one machine or on a cluster."""

    gpus: int
    cluster: Slurm | None  # None: the steps run one after another

    @classmethod
    def of(cls, experiment: ExperimentConfig) -> "Hardware":
        """Return the hardware that `assume.gpus`, the launcher or else the scale stands for."""
        gpus, cluster = experiment.assume.gpus, experiment.launcher
        if cluster:
            return cls(gpus or max(1, cluster.gpus_per_node), cluster)
        if not gpus:
            return cls(_GPUS_IN_A_NODE if experiment.scale == "paper" else 1, None)
        defaults = resources.files("conf").joinpath("launcher/slurm.yaml").read_text()
        cluster = build(Slurm, yaml.safe_load(defaults))
        return cls(gpus, replace(cluster, gpus_per_node=min(gpus, cluster.gpus_per_node)))

    def schedule(self, steps: Sequence[Step], estimates: Sequence[Estimate]) -> list[Slot]:
        """Place each step, in order, as early as its inputs and enough free GPUs allow.

        Steps that ask an API take turns, since they share its limits. Waiting in the cluster's
        queue, and work that needs only a CPU, are left out.
        """
        slots: list[Slot] = []
        free_at, api_free_at = [0.0] * self.gpus, 0.0
        for step, estimate in zip(steps, estimates, strict=True):
            per_job, tasks = self._gpus_per_job(step), self._tasks(step)
            at_once = max(1, min(tasks, self.gpus // per_job)) if per_job else tasks
            # An array with more tasks than fit at once runs in several turns.
            hours = estimate.hours / (per_job or 1) / tasks * ceil(tasks / at_once)
            hours += max(estimate.api_hours / tasks, estimate.rate_limited_hours)
            before = [slots[steps.index(one)] for one in inputs_of(step) if one in steps]
            ready = [slot.start + slot.hours for slot in (before if self.cluster else slots)]
            gpus = per_job * at_once
            start = max([0, *ready, *free_at[:gpus], api_free_at * bool(estimate.api_hours)])
            slots.append(Slot(gpus, per_job, start, hours))
            free_at = sorted([start + hours] * min(gpus, self.gpus) + free_at[gpus:])
            api_free_at = start + hours if estimate.api_hours else api_free_at
        return slots

    def _gpus_per_job(self, step: Step) -> int:
        per_node = max(1, self.cluster.gpus_per_node) if self.cluster else self.gpus
        return (per_node if step.needs.gpus is None else step.needs.gpus) * step.needs.nodes

    def _tasks(self, step: Step) -> int:
        """Return the number of array tasks among which the step's work is divided."""
        if not (self.cluster and step.waves()):
            return 1
        most = self.cluster.tasks.get(step.name, 1)
        return min(most, max(wave.parts or most for wave in step.waves()))
