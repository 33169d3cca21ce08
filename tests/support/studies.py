"""Made-up folders of finished experiments, for testing reports without training anything."""

import json
from collections import Counter

from eval.statistics import pass_rates
from experiments.reporting.study import Study
from tests.support.commands import jsonl

STEPS = {"synthesize": 19.0, "train": 400.0, "generate": 60.0}  # of each arm, in seconds
BASE_SECONDS = 40.0  # for scoring the untuned student, which the arms share


def thrice(count):
    """The tasks that three seeds pass, which differ by one."""
    return [range(count + step) for step in (-1, 0, 1)]


def study_of(folder, solved, *, tasks=200, text="", usd=0.0, simulated=False, **table):
    """Write an experiment's files into `folder`, and read them back.

    `solved` maps "base" and each arm to a list with one entry per seed: the numbers of the tasks
    that it passes, or None if that run is unfinished. An entry may also map benchmarks to such
    numbers. The first arm is the baseline. `text` is added to each task, program and error.
    """
    (base,), arms = solved["base"], {name: runs for name, runs in solved.items() if name != "base"}
    baseline, rows = next(iter(arms)), [_row("base", None, [])]
    for number, (name, runs) in enumerate(arms.items()):
        places = [f"arms/{number}-seed={seed}" for seed in range(len(runs))]
        rows.append(_row(name, "base" if name == baseline else baseline, places))
        rows[0]["places"] += places
        for seed, (place, run) in enumerate(zip(places, runs, strict=True)):
            if run is not None:
                models, price = {"base": base, name: run}, usd * (number + 1)
                write_run(folder / place, name, seed, models, tasks, text, price)
    rows[1]["published"] = table.pop("published", None)
    outline = {"format": 2, "experiment": "made_up", "scale": "gpu", "simulated": simulated}
    outline |= {"command": "codebreeder +exp=made_up", "versions": {"torch": "2"}, "rows": rows}
    outline |= {"hardware": "gpu-bf16", "looks": 1, "budget_ended": False, "bills": {}}
    defaults = {"title": "A made-up study", "substitutions": {}, "primary": "pass@1", "gap": None}
    outline["table"] = defaults | table
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "experiment.json").write_text(json.dumps(outline))
    return Study.of([folder])


def _row(name, against, places):
    row = {"name": name, "model": "org/student", "own": name != "base", "against": against}
    return row | {"published": None, "as_published": False, "settings": name, "places": places}


def write_run(folder, name, seed, models, tasks, text, usd):
    verdicts, programs, scores = [], [], []
    for model, run in models.items():
        for benchmark, passed in (run if isinstance(run, dict) else {"humaneval": run}).items():
            rows = []
            for n in range(tasks):
                key = {"arm": model, "seed": seed, "benchmark": benchmark, "task_id": f"T/{n}"}
                key["sample"] = 0
                ending = {"status": "pass"} if n in passed else _failure(n, text)
                rows.append(key | {"passed": n in passed} | ending)
                program = (
                    f"def f(x):  # by {model}\n    return x + {n if n in passed else -1}{text}"
                )
                programs.append(key | {"solution": program, "problem": f"Add {n} to x.{text}"})
            failures = Counter(row["status"] for row in rows if not row["passed"])
            score = {"arm": model, "benchmark": benchmark, "failures": failures, "subset": False}
            score |= {"tasks": tasks, "of_tasks": tasks, "samples": tasks, "version": "v1"}
            score |= {"sha256": "0" * 64, "unanswered": 0}
            scores.append(score | pass_rates([r["passed"]] for r in rows))
            verdicts += rows
    steps = [_step(kind, f"{name}, {seed}", seconds) for kind, seconds in STEPS.items()]
    facts = {"pairs": 1000, "teacher-tokens": 2e6 + 1e5 * usd, "usd": usd, "seconds": 19.0}
    record = {"format": 2, "arm": name, "seed": seed, "scores": scores, "measures": {}}
    record |= {"steps": [*steps, _step("generate", "base", BASE_SECONDS)]}
    record |= {"facts": facts, "curve": [[1, 2.0], [5, 1.1], [9, 0.9]]}
    paid = {"tokens": facts["teacher-tokens"], "usd": usd}
    record |= {"bills": {steps[0]["key"]: {"paid": paid, "reused": {}}}, "provenance": {}}
    folder.mkdir(parents=True)
    (folder / "arm.json").write_text(json.dumps(record))
    jsonl(folder / "verdicts.jsonl", verdicts)
    jsonl(folder / "programs.jsonl", programs)


def _failure(n, text):
    if n % 10:
        return {"status": "wrong_answer", "input": "[1]", "expected": str(n + 1), "actual": "0"}
    return {"status": "exception", "error": f"NameError: task {n}{text}"}


def _step(kind, label, seconds):
    return {
        "step": kind,
        "title": f"{kind} ({label})",
        "key": f"{kind}-{label}",
        "seconds": seconds,
    }
