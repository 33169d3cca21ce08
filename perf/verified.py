"""Add up an experiment that is run in parts, on machines that do not keep its store.

python -m perf.verified FILE [RUN ...]

Each RUN is an experiment's folder, such as one seed of some arms of `+exp=verified`. Its finished
arms are added to FILE, with every task's result. The tables then cover all of FILE, with the same
tests as a report. Where the folders can be kept, `experiments.report` does this and more.
"""

import argparse
from collections.abc import Iterator
from itertools import combinations, groupby
from pathlib import Path
from statistics import fmean

from core.data.reading.rows import read_rows
from core.system.console import columns
from core.system.files import write_jsonl
from core.system.hashing import digest
from eval.comparison import PASS_RATE, Measure, Model, Values, compare, comparison_table
from eval.steps.scoring import Row
from experiments.reporting.study import Study

_FACTS = ("pairs", "matched-tokens", "training-tokens")


def runs_in(folder: Path) -> Iterator[Row]:
    """Yield a row for each arm and seed. A score's results are a string with a 0 or 1 per task."""
    study = Study.of([folder])
    settings = {row["name"]: row["settings"] for row in study.outlines[0]["rows"]}
    for line in study.lines.values():
        for record, measures in zip(line.records, line.measures, strict=True):
            rates = {name: tasks for (name, m), tasks in measures.items() if m == PASS_RATE}
            yield {
                "arm": line.name,
                "seed": record["seed"] if line.own else None,
                "settings": settings[line.name],
                "tasks": digest({name: sorted(tasks) for name, tasks in rates.items()}),
                "facts": {name: record["facts"].get(name, 0) for name in _FACTS if line.own},
                "passed": {
                    name: "".join("01"[tasks[task] == 1] for task in sorted(tasks))
                    for name, tasks in rates.items()
                },
                "likelihoods": {
                    " ".join(key): [round(tasks[task], 4) for task in sorted(tasks)]
                    for key, tasks in measures.items()
                    if key[1] != PASS_RATE
                },
            }


def measures_of(run: Row) -> dict[Measure, Values]:
    lists = {(name, PASS_RATE): results for name, results in run["passed"].items()}
    lists |= {tuple(key.split()): values for key, values in run["likelihoods"].items()}
    return {
        measure: {str(task): float(value) for task, value in enumerate(values)}
        for measure, values in lists.items()
    }


def means(arms: dict[str, list[Row]]) -> str:
    measures = [*measures_of(next(iter(arms.values()))[0])]
    rows = [["arm", "seeds", *_FACTS, *map(" ".join, measures)]]
    for name, runs in arms.items():
        facts = (fmean(run["facts"].get(fact, 0) for run in runs) for fact in _FACTS)
        rows.append([name, str(len(runs)), *(f"{fact:,.0f}" for fact in facts)])
        for measure in measures:
            mean = fmean(fmean(measures_of(run)[measure].values()) for run in runs)
            rows[-1].append(f"{100 * mean:.1f}" if measure[1] == PASS_RATE else f"{mean:.3f}")
    return columns(rows)


def tests_against(baseline: str, arms: dict[str, list[Row]]) -> Iterator[str]:
    """Yield a table for each pair that is planned or has a finding, as a report would test them."""
    models = {
        name: Model.of(name, [*map(measures_of, runs)], is_trained=name != "base")
        for name, runs in arms.items()
    }
    others = [model for name, model in models.items() if name not in (baseline, "base")]
    unplanned = [] if baseline == "base" else [*combinations(others, 2)]
    rows = compare([(models[baseline], other) for other in others], unplanned)
    for (a, b), group in groupby(rows, lambda row: row["arms"]):
        tests = [*group]
        if a == baseline or any(row["shown"] for row in tests):
            yield f"A is {a}, and B is {b}\n{comparison_table(tests)}"


def main() -> None:
    parser = argparse.ArgumentParser("python -m perf.verified", description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("runs", nargs="*", type=Path)
    parser.add_argument("--baselines", nargs="+", default=["base", "verified"])
    options = parser.parse_args()
    earlier = [row.values for row in read_rows(options.file)] if options.file.exists() else []
    added = [run for folder in options.runs for run in runs_in(folder)]
    runs = [*{(run["arm"], run["seed"]): run for run in (*earlier, *added)}.values()]
    if len({run["tasks"] for run in runs}) != 1:
        parser.error("there must be a finished arm, and all must be scored on the same tasks")
    arms: dict[str, list[Row]] = {}
    for run in runs:
        arms.setdefault(run["arm"], []).append(run)
        if run["settings"] != arms[run["arm"]][0]["settings"]:
            parser.error(f"the runs of {run['arm']} differ in more than their seed")
    write_jsonl(options.file, runs)
    baselines = (name for name in options.baselines if name in arms)
    print(
        means(arms), *(one for name in baselines for one in tests_against(name, arms)), sep="\n\n"
    )


if __name__ == "__main__":
    main()
