"""The step that writes the demo's seeds: short chains, from which longer ones must be bred."""

from dataclasses import dataclass

from core.digests import rng
from core.files import write_jsonl
from core.steps import Job, Step, Summary
from experiments.demo.world import OPERATIONS, random_chain, task_of

_PAIRS = 96


@dataclass(frozen=True, kw_only=True)
class MakeSeeds(Step):
    name = "seeds"

    def fingerprint(self) -> list[str]:
        return _tasks()

    def run(self, job: Job) -> Summary:
        tasks = _tasks()
        write_jsonl(job.folder / "seeds.jsonl", ({"instruction": task} for task in tasks))
        return {"seeds": len(tasks)}


def _tasks() -> list[str]:
    draws = rng("demo seeds")
    chains = [*((one,) for one in OPERATIONS), *(random_chain(draws, 2) for _ in range(_PAIRS))]
    return list(dict.fromkeys(map(task_of, chains)))
