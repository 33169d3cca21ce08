"""What an arm's record says of its library: what was read, and the scores by API."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

from core.data.reading.rows import read_rows
from core.llm.code_blocks import parse_python
from core.store.steps import with_outputs
from core.store.store import Store
from core.system.files import write_jsonl
from eval.benchmarks import Benchmark
from eval.steps.scoring import Row
from experiments.library.benchmark import TASKS, LibraryTasks
from synth.library.api import Api
from synth.library.programs import calls_spelled_in
from synth.library.reading import LEFT_OUT, Library, description_of


def library_findings(
    library: Library, benchmarks: Sequence[Benchmark], verdicts: Sequence[Row], store: Store
) -> dict[str, Any]:
    """Return the record's entry `library`. `verdicts` are those of the arm's own model."""
    assert library.api
    read, api = store.run(library.step), Api.at(store.path(library.api))
    own = [one for one in benchmarks if isinstance(one, LibraryTasks)]
    passed = defaultdict[str, list[Row]](list)
    for benchmark in own:
        tasks = with_outputs(benchmark, lambda output: str(store.path(output))).tasks()
        for row in verdicts:
            if row["benchmark"] == benchmark.name and "broken_task" not in row:
                for path in _used_in(tasks[row["task_id"]], api):
                    passed[path].append(row)
    return {
        **read.summary,
        "description": description_of(read.summary),
        "left_out_names": [row.values for row in read_rows(read.folder / LEFT_OUT)],
        "benchmarks": {one.name: "synthetic" if one.is_synthetic else "given" for one in own},
        "by_api": {
            path: {
                "tasks": len({(row["benchmark"], row["task_id"]) for row in rows}),
                "pass@1": fmean(row["passed"] for row in rows),
            }
            for path, rows in passed.items()
        },
    }


def save_tasks(benchmarks: Sequence[Benchmark], store: Store, folder: Path) -> None:
    """Write the benchmark that the run made into its `folder`, if it made one."""
    for benchmark in benchmarks:
        if isinstance(benchmark, LibraryTasks) and benchmark.is_synthetic:
            write_jsonl(
                folder / TASKS, (row.values for row in read_rows(store.path(benchmark.file)))
            )


def _used_in(task: Mapping[str, Any], api: Api) -> list[str]:
    """Return the library's names that a task's reference solution calls."""
    tree = parse_python(task["reference"])
    spelled = calls_spelled_in(tree) if tree else set()
    names = (name for called in sorted(spelled) for name in api.called(called))
    return [name.path for name in names if name.imported in task["reference"]]
