"""Test whether one run scores better than another, or whether the difference could be noise.

codebreeder eval.compare A B

A and B are output folders of eval.run or of experiments. Write FOLDER:ARM to choose an arm of an
experiment; the default is its tuned student. To compare over several seeds, give a side as
FOLDER,FOLDER or as a quoted 'PATTERN*'.
"""

import argparse
import glob
import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from core.command.exits import short_errors
from core.data.rows import read_rows
from core.errors import UserError, suggest
from core.pipeline.results import RESULTS, RESULTS_FORMAT, SIMULATED
from core.system.files import check_format, write_json
from eval.comparison import compare, compare_likelihoods, comparison_table, likelihoods_in, rates_in
from eval.scoring import VERDICTS, Row

COMPARISON_FORMAT = 1


def compare_folders(a: str, b: str) -> dict[str, Any]:
    """Compare two sides, written as on the command line, and return what `--json` saves.

    Raises UserError if the runs were scored on different data of a benchmark.
    """
    sides = [
        [run for place in _folders_and_arms(side) for run in _read_runs(*place)] for side in (a, b)
    ]
    all_results = [results for side in sides for results, _ in side]
    rates = [[rates_in(verdicts) for _, verdicts in side] for side in sides]
    likelihoods = [[likelihoods_in(verdicts) for _, verdicts in side] for side in sides]
    rows = compare({("A", "B"): (rates[0], rates[1])})
    for row in rows:
        scores = [
            s
            for results in all_results
            for s in results["scores"]
            if s["benchmark"] == row["benchmark"]
        ]
        if len(editions := {s["sha256"]: s["version"] for s in scores}) > 1:
            listed = " and ".join(f"{version} ({sha[:8]})" for sha, version in editions.items())
            raise UserError(
                f"The runs were scored on different data of {row['benchmark']}: {listed}.\n"
                "Score them on the same."
            )
    simulated = any(results.get("simulated") for results in all_results)
    return {
        "format": COMPARISON_FORMAT,
        "A": a,
        "B": b,
        "simulated": simulated,
        "comparisons": rows,
        "likelihood_comparisons": compare_likelihoods(
            {("A", "B"): (likelihoods[0], likelihoods[1])}
        ),
    }


def _folders_and_arms(side: str) -> list[tuple[Path, str]]:
    """Return the (folder, arm) pairs that one side names. The arm is "" if none is given.

    The text is split at commas only as a last resort, since a sweep's folder may have a comma in
    its name.
    """
    for pattern, arm in ((side, ""), side.rpartition(":")[::2]):
        if pattern and (folder := Path(pattern).expanduser()).is_dir():
            return [(folder, arm)]
        matches = sorted(glob.glob(str(Path(pattern).expanduser()))) if pattern else []  # noqa: PTH207
        if folders := [Path(match) for match in matches if Path(match).is_dir()]:
            return [(folder, arm) for folder in folders]
    if "," in side:
        return list(
            dict.fromkeys(place for part in side.split(",") for place in _folders_and_arms(part))
        )
    raise UserError(f"There is no folder {side}.\nName one that a run left its results in.")


def _read_runs(folder: Path, arm: str) -> list[tuple[dict[str, Any], list[Row]]]:
    """Return, for each seed of an arm, the folder's results.json and that seed's test results."""
    try:
        results = json.loads((folder / RESULTS).read_bytes())
        check_format(results["format"], RESULTS_FORMAT, folder)
        arms = list(dict.fromkeys(score.get("arm", "") for score in results["scores"]))
        if arm and arm not in arms:
            raise UserError(f"{folder} has no arm called '{arm}'.\n{suggest(arm, arms)}")
        by_seed: dict[int, list[Any]] = {}
        for _, row in read_rows(folder / VERDICTS):
            if row.get("arm", "") == (arm or arms[-1]):
                by_seed.setdefault(row.get("seed", 0), []).append(row)
        runs = [rows for rows in by_seed.values() if rates_in(rows)]
    except (OSError, LookupError, TypeError, ValueError):
        runs = []
    if not runs:
        raise UserError(
            f"{folder} holds no scores with their verdicts.\n"
            "Name the folder of a finished eval.run or experiment."
        )
    return [(results, rows) for rows in runs]


def _check_overwrite(path: Path) -> None:
    """Raise UserError if `path` exists and holds anything but a saved comparison."""
    with suppress(AttributeError, ValueError):
        if not path.exists() or json.loads(path.read_bytes()).keys() >= {"A", "B", "comparisons"}:
            return
    raise UserError(f"{path} is no saved comparison, and would be replaced.\nName another file.")


def main() -> None:
    """Print the comparison table, and save the comparison if `--json` is given."""
    parser = argparse.ArgumentParser(
        "codebreeder eval.compare",
        description=__doc__,
        formatter_class=argparse.RawTextHelpFormatter,
    )
    parser.add_argument("A")
    parser.add_argument("B")
    parser.add_argument(
        "--json", type=Path, help="also write it, with the tasks won and lost, here"
    )
    options = parser.parse_args()
    with short_errors():
        if options.json:
            _check_overwrite(options.json)
        comparison = compare_folders(options.A, options.B)
        rows = comparison["comparisons"]
        for name, seeds in zip("AB", rows[0]["seeds"], strict=True):
            print(f"{name}: {comparison[name]}" + f" (the mean of {seeds} runs)" * (seeds > 1))
        print(f"\n{comparison_table([*rows, *comparison['likelihood_comparisons']])}\n")
        print("detectable: the smallest true difference that these tasks would likely show.")
        if unshared := sum(row["unshared_tasks"] for row in rows):
            print(f"Tasks that not every run has are left out: {unshared} over all rows.")
        if min(rows[0]["seeds"]) == 1:
            print("The luck of training is not accounted for on a side with one run.")
        if comparison["simulated"]:
            print(f"({SIMULATED})")
        if options.json:
            write_json(options.json, comparison)


if __name__ == "__main__":
    main()
