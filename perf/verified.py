"""Add up an experiment that is run in parts, on machines that do not keep its store.

python -m perf.verified FILE [RUN ...]

Each RUN is an experiment's folder, such as one seed of some arms of `+exp=verified`. Its finished
arms are added to FILE, with every task's result. The tables then cover all of FILE, with the same
tests as a report. Where the folders can be kept, `experiments.report` does this and more.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from statistics import fmean

from core.data.rows import read_rows
from core.system.console import columns
from core.system.files import write_jsonl
from core.system.hashing import digest
from eval.comparison import Likelihoods, Rates, compare, compare_likelihoods, comparison_table
from eval.scoring import Row
from experiments.reporting.study import Study

_FACTS = ("pairs", "matched-tokens", "training-tokens")


def runs_in(folder: Path) -> Iterator[Row]:
    """Yield a row for each arm and seed. A score's results are a string with a 0 or 1 per task."""
    study = Study.of([folder])
    settings = {row["name"]: row["settings"] for row in study.outlines[0]["rows"]}
    for line in study.lines.values():
        runs = zip(line.records, line.rates, line.likelihoods, strict=line.own)
        for record, rates, measures in runs:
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
                },
            }


def rates_of(run: Row) -> Rates:
    return {
        name: {str(task): float(passed) for task, passed in enumerate(results)}
        for name, results in run["passed"].items()
    }


def likelihoods_of(run: Row) -> Likelihoods:
    return {
        tuple(key.split()): {str(task): value for task, value in enumerate(values)}
        for key, values in run["likelihoods"].items()
    }


def means(arms: dict[str, list[Row]]) -> str:
    first = next(iter(arms.values()))[0]
    scores, measures = [*first["passed"]], [*first["likelihoods"]]
    rows = [["arm", "seeds", *_FACTS, *scores, *measures]]
    for name, runs in arms.items():
        facts = (fmean(run["facts"].get(fact, 0) for run in runs) for fact in _FACTS)
        rates = (fmean(fmean(rates_of(run)[score].values()) for run in runs) for score in scores)
        finer = (fmean(fmean(run["likelihoods"][key]) for run in runs) for key in measures)
        rows.append([name, str(len(runs)), *(f"{fact:,.0f}" for fact in facts)])
        rows[-1] += [f"{100 * rate:.1f}" for rate in rates] + [f"{mean:.3f}" for mean in finer]
    return columns(rows)


def tests_against(baseline: str, arms: dict[str, list[Row]]) -> Iterator[str]:
    """Yield the table for pass@1 and the one for the likelihoods, each with its own correction."""
    others = [name for name in arms if name not in (baseline, "base")]
    rates = {name: [*map(rates_of, runs)] for name, runs in arms.items()}
    finer = {name: [*map(likelihoods_of, runs)] for name, runs in arms.items()}
    for rows in (
        compare({(baseline, name): (rates[baseline], rates[name]) for name in others}),
        compare_likelihoods({(baseline, name): (finer[baseline], finer[name]) for name in others}),
    ):
        if named := [row | {"benchmark": f"{row['arms'][1]}: {row['benchmark']}"} for row in rows]:
            yield f"A is {baseline}\n{comparison_table(named)}"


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
