"""The step that writes the demo's seeds: short tasks for methods to extend, and code snippets."""

from dataclasses import dataclass

from core.schema.settings import Count
from core.store.steps import Step, Summary, Workspace
from core.system.files import write_jsonl
from core.system.hashing import digest, rng
from experiments.demo.world import LONGEST, OPERATIONS, code_of, fenced, random_chain, task_of

_PAIRS = 96  # random two-operation tasks to draw, besides one task for each single operation


@dataclass(frozen=True, kw_only=True)
class MakeSeeds(Step):
    """Write both instruction seeds and snippet seeds. Each method reads the kind that it needs."""

    name = "seeds"

    programs: Count = 1500  # the number of code snippets

    def fingerprint(self) -> str:
        return digest(_rows(self.programs))

    def run(self, workspace: Workspace) -> Summary:
        write_jsonl(workspace.folder / "seeds.jsonl", rows := _rows(self.programs))
        return {"seeds": len(rows)}


def _rows(count: int) -> list[dict[str, str]]:
    generator = rng("demo seeds")
    short = [
        *((operation,) for operation in OPERATIONS),
        *(random_chain(generator, 2) for _ in range(_PAIRS)),
    ]
    programs = [
        code_of(random_chain(generator, generator.randint(3, LONGEST))) for _ in range(count)
    ]
    return [
        *(
            {"instruction": task_of(chain), "response": fenced(code_of(chain))}
            for chain in dict.fromkeys(short)
        ),
        *({"snippet": program} for program in programs),
    ]
