"""Check that test results do not depend on the machine's load.

python -m perf.steadiness SAMPLES...

The samples and the reference solutions are tested three times, the last time with every core kept
busy. A file's name must contain its benchmark's name: "humaneval" or "mbpp".
"""

import argparse
import tempfile
from pathlib import Path

from core.data.reading.rows import read_rows
from core.store.steps import Workspace
from core.system.hardware import cpu_count
from eval.benchmarks.evalplus import EvalPlus, HumanEval, Mbpp
from eval.execution.verdicts import PASS, Verdict
from eval.steps.runner import ProgramRunner, RunnerConfig
from perf.busy import other_work

Programs = dict[tuple[str, str], str]  # by (file name or "reference", task id)


def programs_for(benchmark: EvalPlus, files: list[Path], first: int | None) -> Programs:
    tasks = benchmark.tasks()
    programs = {("reference", one.task_id): one.program for one in benchmark.task_texts()}
    for file in (file for file in files if benchmark.name in file.name):
        for _, row in read_rows(file):
            programs[file.name, row["task_id"]] = (
                benchmark.program(tasks[row["task_id"]], row) or ""
            )
    wanted = set(list(tasks)[:first])
    return {place: text for place, text in programs.items() if place[1] in wanted}


def judged(benchmark: EvalPlus, programs: Programs, busy: int) -> list[Verdict]:
    with tempfile.TemporaryDirectory() as folder, other_work(busy):
        workspace = Workspace("steadiness", Path(folder), Path(folder))
        with ProgramRunner(benchmark, RunnerConfig(), workspace) as runner:
            return runner.verdicts([(task_id, text) for (_, task_id), text in programs.items()])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("samples", nargs="*", type=Path)
    parser.add_argument("--tasks", type=int, help="only so many of each benchmark")
    options = parser.parse_args()
    for benchmark in (HumanEval(), Mbpp()):
        programs = programs_for(benchmark, options.samples, options.tasks)
        runs = (judged(benchmark, programs, busy) for busy in (0, 0, cpu_count()))
        found = dict(zip(programs, zip(*runs, strict=True), strict=True))
        unsteady = {place: verdicts for place, verdicts in found.items() if len(set(verdicts)) > 1}
        failing = [
            task_id
            for (origin, task_id), verdicts in found.items()
            if origin == "reference" and any(verdict.status != PASS for verdict in verdicts)
        ]
        print(f"{benchmark.name}: {len(found)} programs; unsteady {unsteady}; failing {failing}")


if __name__ == "__main__":
    main()
