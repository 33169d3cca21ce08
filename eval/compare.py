"""Test whether one run scores better than another, or whether the difference could be noise.

codebreeder eval.compare A B

A and B are output folders of eval.run or of experiments. Write FOLDER:ARM to choose an arm of an
experiment; the default is its tuned student. To compare over several seeds, give a side as
FOLDER,FOLDER or as a quoted 'PATTERN*'.
"""

import argparse
import glob
import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, get_args

from core.command.exits import short_errors
from core.data.reading.rows import read_rows
from core.errors import UserError, suggest
from core.store.outputs import RESULTS, RESULTS_FORMAT, SIMULATED
from core.system.files import check_format, write_json
from eval.comparison import (
    Design,
    Metric,
    Model,
    by_kind,
    compare,
    comparison_table,
    measures_in,
    unanswered,
)
from eval.steps.scoring import VERDICTS, Row

COMPARISON_FORMAT = 1


class _Run(NamedTuple):
    """One seed of one arm."""

    results: dict[str, Any]  # its folder's results.json
    scores: list[Row]
    verdicts: list[Row]

    @property
    def is_trained(self) -> bool:
        """Whether an experiment trained this model on an arm's data."""
        arm = self.verdicts[0].get("arm")
        records = self.results.get("arms", {}).get(arm) or [self.results]
        return any(record.get("arm") == arm and "training" in record for record in records)


def compare_folders(a: str, b: str, design: Design = Design()) -> dict[str, Any]:
    """Compare two sides, written as on the command line, and return what `--json` saves."""
    sides = [
        [run for place in _folders_and_arms(side) for run in _read_runs(*place)] for side in (a, b)
    ]
    runs = [run for side in sides for run in side]
    _check_alike(runs)
    first, second = (_model_of(name, side) for name, side in zip("AB", sides, strict=True))
    if not (rows := compare([(first, second)], design=design)):
        raise UserError(
            "A and B have no benchmark in common, no task of one, or no score on one that has "
            "most of its replies.\nScore both on the same tasks."
        )
    simulated = any(run.results.get("simulated") for run in runs)
    return {"format": COMPARISON_FORMAT, "A": a, "B": b, "simulated": simulated, **by_kind(rows)}


def _model_of(name: str, runs: Sequence[_Run]) -> Model:
    measures = [measures_in(run.verdicts) for run in runs]
    model = Model.of(name, measures, is_trained=any(run.is_trained for run in runs))
    return model.without_rates({name for run in runs for name in unanswered(run.scores)})


def _check_alike(runs: Sequence[_Run]) -> None:
    """Raise UserError if the runs differ in a benchmark's data, or in their models' precision."""
    editions: dict[str, dict[str, str]] = {}
    for score in (score for run in runs for score in run.scores):
        editions.setdefault(score["benchmark"], {})[score["sha256"]] = score["version"]
    for name, versions in editions.items():
        if len(versions) > 1:
            listed = " and ".join(f"{version} ({sha[:8]})" for sha, version in versions.items())
            raise UserError(
                f"The runs were scored on different data of {name}: {listed}.\n"
                "Score them on the same."
            )
    kinds = sorted({run.results.get("hardware") or "" for run in runs} - {""})
    if kinds[1:]:
        raise UserError(
            f"The runs' models ran in the precisions of {' and '.join(kinds)}, which changes their "
            f"scores.\nRun both with hardware={kinds[-1]}."
        )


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


def _read_runs(folder: Path, arm: str) -> list[_Run]:
    """Return each seed of an arm in a folder."""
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
        scores = [score for score in results["scores"] if score.get("arm", "") == (arm or arms[-1])]
        runs = [_Run(results, scores, rows) for rows in by_seed.values() if measures_in(rows)]
    except (OSError, LookupError, TypeError, ValueError):
        runs = []
    if not runs:
        raise UserError(
            f"{folder} holds no scores with their verdicts.\n"
            "Name the folder of a finished eval.run or experiment."
        )
    return runs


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
    parser.add_argument("--primary", choices=get_args(Metric), default=Design.primary)
    options = parser.parse_args()
    with short_errors():
        if options.json:
            _check_overwrite(options.json)
        comparison = compare_folders(options.A, options.B, Design(primary=options.primary))
        single = [*comparison["comparisons"], *comparison["likelihood_comparisons"]]
        rows = [*comparison["primary"], *(row for row in single if not row["primary"])]
        for name, seeds in zip("AB", rows[0]["seeds"], strict=True):
            print(f"{name}: {comparison[name]}" + f" (the mean of {seeds} runs)" * (seeds > 1))
        print(f"\n{comparison_table(rows)}\n")
        print("detectable: the smallest true difference that these tasks would likely show.")
        if unshared := sum(row["unshared_tasks"] for row in comparison["comparisons"]):
            print(f"Tasks that not every run has are left out: {unshared} over all rows.")
        if rows[0]["one_seed"]:
            print("One seed settles nothing about training data. Run both with repeats=3.")
        elif min(rows[0]["seeds"]) == 1:
            print("For a side with one run, a finding holds for that model and not for its data.")
        if comparison["simulated"]:
            print(f"({SIMULATED})")
        if options.json:
            write_json(options.json, comparison)


if __name__ == "__main__":
    main()
