"""Measure selection by agreement on CodeT's published solutions and tests for HumanEval.

python -m perf.codet FILE OUT [KEY=VALUE ...]

FILE has, for each task, `solutions` that continue its `prompt` and `tests` that continue the word
"assert ", as CodeT released them. The overrides go to `synth.clean`. A task for which no solution
is kept counts as failed.
"""

import argparse
import time
from pathlib import Path
from typing import Any

from codebreeder import CleanCommand, EvalCommand, configure
from core.data.reading.rows import read_rows
from core.llm.messages import Request
from core.system.files import write_jsonl
from synth.parsing.assertions import normal_form

_STOPS = Request(stop=("\nclass", "\ndef", "\n#", "\nif", "\nprint"))  # where CodeT cuts both
_ASSERTIONS_PER_SAMPLE = 5
# These tasks are the benchmark's own, so decontamination would drop them all.
_UNFILTERED = [f"clean.{name}.enabled=false" for name in ("overlap", "structure", "minhash")]


def as_row(task: dict[str, Any]) -> dict[str, Any]:
    tests = []
    for sample in task["tests"]:
        parts = (_STOPS.cut(part).strip() for part in sample.split("assert "))
        calling = (f"assert {part}" for part in parts if task["entry_point"] in part)
        tests += [test for test in calling if normal_form(test)][:_ASSERTIONS_PER_SAMPLE]
    candidates = [task["prompt"] + _STOPS.cut(solution) for solution in task["solutions"]]
    return {
        "id": task["task_id"],
        "instruction": task["prompt"],
        "candidates": candidates,
        "tests": tests,
    }


def main() -> None:
    parser = argparse.ArgumentParser("python -m perf.codet", description=__doc__)
    parser.add_argument("file")
    parser.add_argument("out", type=Path)
    parser.add_argument("overrides", nargs="*")
    options = parser.parse_args()
    out, common = options.out, ["scale=cpu", "wandb.mode=disabled", f"store={options.out}/store"]
    out.mkdir(parents=True, exist_ok=True)
    tasks = [as_row(row.values) for row in read_rows(options.file)]
    write_jsonl(out / "given.jsonl", tasks)

    began = time.monotonic()
    words = [f"data={out}/given.jsonl", "clean.agreement.enabled=true", *_UNFILTERED]
    words += ["clean.agreement.tester=null", *options.overrides]  # Some tasks have no valid test.
    configure(CleanCommand, *words, *common, f"out={out}/chosen").run()
    seconds = time.monotonic() - began

    kept = {
        row.values["id"]: row.values["response"] for row in read_rows(out / "chosen/data.jsonl")
    }
    samples = ({"task_id": task["id"], "solution": kept.get(task["id"], "")} for task in tasks)
    write_jsonl(out / "samples.jsonl", samples)
    words = ["benchmark=humaneval", f"samples={out}/samples.jsonl", f"out={out}/scored"]
    configure(EvalCommand, *words, *common).run()
    passed = sum(row.values["passed"] for row in read_rows(out / "scored/verdicts.jsonl"))
    print(f"\nChoosing took {seconds:.0f} s. Of {len(tasks)} tasks, {len(kept)} kept a solution.")
    print(f"{passed} pass: {passed / len(tasks):.1%} of all, {passed / len(kept):.1%} of the kept.")


if __name__ == "__main__":
    main()
