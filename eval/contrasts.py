"""The step that pairs each task's reference solution with a wrong program.

`eval.likelihood` uses the pairs to measure the margin: how much likelier a model finds the right
program than the wrong one.
"""

from dataclasses import dataclass
from typing import Annotated, Any

from core import sandbox
from core.schema.settings import HashedAs
from core.store.sharding import Needs
from core.store.steps import Step, Summary, Workspace
from core.system.files import write_jsonl
from core.system.hashing import rng
from eval.benchmarks import Benchmark, Reference, Task
from eval.execution.verdicts import WRONG
from eval.omissions import omissions
from eval.runner import ProgramRunner, RunnerConfig

CONTRASTS = "contrasts.jsonl"
_MAX_CANDIDATES = 4  # the most candidates that are tested for one task


def _without_sampling(benchmark: Benchmark) -> Any:
    return [benchmark.name, benchmark.fingerprint(), benchmark.terms(), benchmark.subset]


# The type of a benchmark field in a step that generates nothing. Sampling settings such as `n` and
# `temperature` are left out of the step's key.
Tasks = Annotated[Benchmark, HashedAs(_without_sampling)]


@dataclass(frozen=True, kw_only=True)
class Contrasts(Step):
    """Find a wrong program for each reference solution, and write both to contrasts.jsonl.

    A candidate counts only if it runs and gives a wrong answer, since one that crashes is too easy
    to tell from the reference. If no candidate does, the task's `wrong` is null.
    """

    name = "contrast"

    benchmark: Tasks
    runner_config: RunnerConfig = RunnerConfig()

    @property
    def needs(self) -> Needs:
        return Needs("score")

    def check(self) -> None:
        sandbox.check()
        self.benchmark.check()

    def run(self, workspace: Workspace) -> Summary:
        sandbox.warn_of_gaps()
        tasks = self.benchmark.chosen()
        references = {
            task_id: reference
            for task_id, task in tasks.items()
            if (reference := self.benchmark.reference_solution(task))
        }
        untried = {id_: self._candidates(id_, tasks[id_], ref) for id_, ref in references.items()}
        wrong: dict[str, str] = {}
        with ProgramRunner(self.benchmark, self.runner_config, workspace) as runner:
            while trying := {
                k: left.pop() for k, left in untried.items() if left and k not in wrong
            }:
                programs = [(id_, references[id_].given + code) for id_, code in trying.items()]
                for task_id, verdict in zip(trying, runner.verdicts(programs), strict=True):
                    if verdict.status == WRONG:
                        wrong[task_id] = trying[task_id]
        rows = [
            {"task_id": task_id, "given": given, "right": right, "wrong": wrong.get(task_id)}
            for task_id, (given, right) in references.items()
        ]
        write_jsonl(workspace.folder / CONTRASTS, rows)
        return {"references": len(rows), "wrong_programs": len(wrong)}

    def _candidates(self, task_id: str, task: Task, reference: Reference) -> list[str]:
        """Return the task's own wrong program, or else a few omissions from its reference."""
        if provided := self.benchmark.wrong_solution(task):
            return [provided]
        versions = omissions(*reference)
        return rng(task_id).sample(versions, min(_MAX_CANDIDATES, len(versions)))
