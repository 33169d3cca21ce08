"""Compare the ways of verifying a teacher's answers, on tasks whose true tests it never sees.

python -m perf.verifiers FILE OUT [KEY=VALUE ...] [--tasks START END] [--counts COUNTS] [--example]

FILE has MBPP's fields. The teacher gets each task's text and signature, and answers it once. Each
verifier then filters those answers, and the true tests judge what it keeps. The overrides go to
every command that asks the teacher. `--tasks` takes a part of the tasks, in a fixed random order,
and `--counts` names a file in which the parts add up. With `--example`, a task also shows the first
of its three true tests, as in MBPP+'s prompt. Many tasks say nowhere else what to return.
"""

import argparse
import ast
import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from codebreeder import CleanCommand, EvalCommand, SynthCommand, code_in, configure
from core.data.reading.layouts import read_samples
from core.data.reading.rows import read_rows
from core.llm.code_blocks import parse_python
from core.system.console import columns
from core.system.files import write_json, write_jsonl
from core.system.hashing import rng
from eval.benchmarks.custom import Custom
from eval.statistics import interval

_UNFILTERED = [
    f"clean.{name}.enabled=false" for name in ("overlap", "structure", "exact", "minhash")
]
_AGREEMENT = ["clean.agreement.enabled=true"]
# The judge is Genetic-Instruct's. It marks each row as accepted or not, and is shown only the code.
_VERIFIERS = {
    "no filter": [],
    "judge": [
        "clean.judge._target_=synth.steps.auditing.Judge",
        "clean.judge.judge={temperature:0,max_tokens:192}",
    ],
    "execution": ["clean.execution.enabled=true"],
    "agreement": _AGREEMENT,
    "agreement with repair": [*_AGREEMENT, "clean.agreement.repairs=2"],
    "agreement on outputs": [*_AGREEMENT, "clean.agreement.by=outputs"],
}


def questions(file: str, start: int, end: int | None, example: bool) -> Iterator[dict[str, str]]:
    rows = {str(row.values["task_id"]): row.values for row in read_rows(file)}
    tasks = Custom(name="hidden", file=file).tasks()
    for task_id in rng("verifiers").sample(sorted(tasks), len(tasks))[start:end]:
        tree, name = parse_python(tasks[task_id]["reference"]), tasks[task_id]["entry_point"]
        assert tree
        functions = (node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef))
        arguments = {function.name: ast.unparse(function.args) for function in functions}
        signature = f"{name}({arguments.get(name, '')})"
        text = f"{rows[task_id]['text']} Its signature is `{signature}`."
        if example:
            text += f" For example: `{rows[task_id]['test_list'][0]}`"
        yield {"id": task_id, "instruction": text}


def tokens_in(summary: dict[str, Any]) -> int:
    return sum(
        used["prompt_tokens"] + used["completion_tokens"] for used in summary["usage"].values()
    )


def right_among(programs: dict[str, str], file: str, out: Path, common: list[str]) -> set[str]:
    """Return the tasks whose program passes the true tests."""
    out.mkdir(parents=True, exist_ok=True)
    tasks = (row.values for row in read_rows(file) if str(row.values["task_id"]) in programs)
    write_jsonl(out / "tasks.jsonl", tasks)
    write_jsonl(out / "samples.jsonl", ({"task_id": k, "solution": v} for k, v in programs.items()))
    words = [
        "benchmark=custom",
        f"benchmark.file={out}/tasks.jsonl",
        f"samples={out}/samples.jsonl",
    ]
    configure(EvalCommand, *words, *common, f"out={out}/scored").run()
    verdicts = (row.values for row in read_rows(out / "scored/verdicts.jsonl"))
    return {str(verdict["task_id"]) for verdict in verdicts if verdict["passed"]}


def measure(options: argparse.Namespace) -> Iterator[tuple[str, dict[str, int]]]:
    """Yield each verifier's counts."""
    out = options.out
    common = ["scale=cpu", "wandb.mode=disabled", f"store={out}/store"]
    out.mkdir(parents=True, exist_ok=True)
    start, end = options.tasks
    asked = [*questions(options.file, start, end, options.example)]
    write_jsonl(out / "questions.jsonl", asked)
    of_teacher = [word for word in options.overrides if not word.startswith("clean.")]
    words = ["synth=answers", "synth.target=null", f"seeds={out}/questions.jsonl", *of_teacher]
    made = configure(SynthCommand, *words, *common, f"out={out}/answers").run()
    answers = [replace(one, id=one.parents[0]) for one in read_samples(out / "answers/data.jsonl")]
    bare = (replace(one, response=code_in(one.response) or "") for one in answers)
    write_jsonl(out / "answers.jsonl", (one.row() for one in answers))
    write_jsonl(out / "code.jsonl", (one.row() for one in bare))
    right_at_first: set[str] | None = None
    for name in options.only or _VERIFIERS:
        folder, data = out / name.replace(" ", "-"), "code" if name == "judge" else "answers"
        words = [f"data={out}/{data}.jsonl", *_UNFILTERED, *_VERIFIERS[name], *options.overrides]
        cleaned = configure(CleanCommand, *words, *common, f"out={folder}").run()
        kept = (s for s in read_samples(folder / "data.jsonl") if s.extra.get("accepted", True))
        programs = {sample.id: code_in(sample.response) or "" for sample in kept}
        right = right_among(programs, options.file, folder / "hidden", common)
        right_at_first = right if right_at_first is None else right_at_first
        yield (
            name,
            {
                "tasks": len(asked),
                "kept": len(programs),
                "right": len(right),
                "right_at_first": len(right_at_first),
                "still_right": len(right & right_at_first),
                "tokens": tokens_in(made["synthesis"]) + tokens_in(cleaned["cleaning"]),
            },
        )


def table_of(parts: dict[str, dict[str, dict[str, int]]]) -> str:
    rows = [["verifier", "tasks", "kept", "right", "precision", "recall", "tokens per right pair"]]
    for name in _VERIFIERS:
        if total := sum((Counter(part.get(name, {})) for part in parts.values()), Counter[str]()):
            right, kept = total["right"], total["kept"]
            low, high = interval([1.0] * right + [0.0] * (kept - right))
            precision = f"{right / kept:.1%} ({low:.1%} to {high:.1%})"
            recall = f"{total['still_right'] / max(1, total['right_at_first']):.1%}"
            cost = f"{total['tokens'] / max(1, right):,.0f}"
            rows.append([name, *map(str, (total["tasks"], kept, right)), precision, recall, cost])
    return columns(rows)


def main() -> None:
    parser = argparse.ArgumentParser("python -m perf.verifiers", description=__doc__)
    parser.add_argument("file")
    parser.add_argument("out", type=Path)
    parser.add_argument("overrides", nargs="*")
    parser.add_argument("--tasks", nargs=2, type=int, default=[0, None])
    parser.add_argument("--only", nargs="+", choices=_VERIFIERS, help='begin with "no filter"')
    parser.add_argument("--counts", type=Path)
    parser.add_argument("--example", action="store_true")
    options = parser.parse_args()
    file = options.counts or options.out / "counts.json"
    parts = json.loads(file.read_bytes()) if file.exists() else {}
    for name, counts in measure(options):
        parts.setdefault("tasks {} to {}".format(*options.tasks), {})[name] = counts
        write_json(file, parts)
    print(f"\n{table_of(parts)}")


if __name__ == "__main__":
    main()
