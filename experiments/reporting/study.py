"""Read the results of one or more runs, average them over seeds, and compare the arms."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from statistics import fmean
from typing import Any

from core.data.rows import read_rows
from eval.comparison import (
    Likelihoods,
    Rates,
    compare,
    compare_likelihoods,
    likelihoods_in,
    rates_in,
)
from eval.likelihood import summary_of
from eval.scoring import VERDICTS, Row
from eval.statistics import interval
from experiments.provenance import merged
from experiments.reporting.records import OUTLINE, RECORD, read
from experiments.reporting.verdict import verdict_of

# Entries of an arm's record that are not copied into results.json.
_NOT_IN_RESULTS = ("format", "curve", "samples", "scores", "steps")


@dataclass
class Line:
    """One row of the results table: a model or a data set, with its results under every seed."""

    name: str
    model: str
    own: bool  # whether this is an arm's result, rather than a base or first-phase model
    against: str | None  # the row that this one is tested against
    published: str | None  # the name of the matching row in published.csv
    as_published: bool  # whether it has the same settings as at scale=paper
    records: list[dict[str, Any]] = field(default_factory=list)  # the arm.json of each seed
    verdicts: list[list[Row]] = field(default_factory=list)  # the test results of each seed
    by_seed: list[list[Row]] = field(default_factory=list)  # the benchmark scores of each seed
    # For each seed, the folder that it was read from, and what this row is called in its files.
    sources: list[tuple[Path, str]] = field(default_factory=list)
    lacking: int = 0  # the number of runs that have not finished

    def add(self, folder: Path, name: str) -> None:
        """Add one run from an arm's `folder`, in whose files this row is called `name`.

        A seed that was already added is skipped.
        """
        if not (folder / RECORD).exists():
            self.lacking += 1
            return
        record = read(folder / RECORD)
        rows = (row.values for row in read_rows(folder / VERDICTS))
        verdicts = [row | {"arm": self.name} for row in rows if row["arm"] == name]
        if any(other["seed"] == record["seed"] for other in self.records):
            return
        # If the seed does not affect a base model, it was scored once and is one observation.
        if not self.own and any(
            _without_seed(verdicts) == _without_seed(other) for other in self.verdicts
        ):
            return
        self.records.append(record)
        self.sources.append((folder, name))
        self.verdicts.append(verdicts)
        self.by_seed.append([score for score in record["scores"] if score["arm"] == name])

    @property
    def state(self) -> str:
        """A note for the table, such as "unfinished" or "mean of 3 seeds"."""
        if not self.records:
            return "unfinished"
        seeds = len(self.records)
        if self.lacking and self.own:
            return f"unfinished: {seeds} of {seeds + self.lacking} seeds"
        return f"mean of {seeds} seeds" if seeds > 1 else ""

    @cached_property
    def rates(self) -> list[Rates]:
        """The pass rate of each task on each benchmark, for each seed."""
        return [rates_in(rows) for rows in self.verdicts if rows]

    @cached_property
    def likelihoods(self) -> list[Likelihoods]:
        """The likelihood measures of each task, for each seed."""
        runs = [likelihoods_in(rows) for rows in self.verdicts]
        # An untuned model has the same likelihoods under every seed, so they count once.
        return runs if self.own else [run for n, run in enumerate(runs) if run not in runs[:n]]

    @cached_property
    def scores(self) -> dict[str, Row]:
        """The scores on each benchmark, averaged over seeds."""
        means = [self._mean(runs) for runs in zip(*self.by_seed, strict=True)]
        return {score["benchmark"]: score for score in means}

    @cached_property
    def facts(self) -> dict[str, float]:
        """The statistics of the arm's data (see facts.py), averaged over seeds."""
        runs = [record["facts"] for record in self.records if self.own]
        names = dict.fromkeys(name for run in runs for name in run)
        if len({run.get("learning-rate") for run in runs}) > 1:
            del names["learning-rate"]  # No model was trained at the mean of the seeds' choices.
        return {name: fmean(run[name] for run in runs if name in run) for name in names}

    def _mean(self, runs: Sequence[Row]) -> Row:
        """Average one benchmark's scores over seeds, and recompute the interval over tasks."""
        score = runs[0] | {"arm": self.name}
        if len(runs) == 1:
            return score
        by_task = [rates[score["benchmark"]] for rates in self.rates]
        tasks = [fmean(run[task] for run in by_task if task in run) for task in by_task[0]]
        return {
            **{key: value for key, value in score.items() if key != "by_difficulty"},
            **{key: fmean(run[key] for run in runs) for key in score["intervals"]},
            "intervals": {"pass@1": interval(tasks)},
            **summary_of(self._mean_likelihoods(score["benchmark"])),
            "samples": sum(run["samples"] for run in runs),
            "failures": dict(sum((Counter(run["failures"]) for run in runs), Counter[str]())),
            "by_seed": {
                record["seed"]: run["pass@1"]
                for record, run in zip(self.records, runs, strict=True)
            },
        }

    def _mean_likelihoods(self, benchmark: str) -> list[Row]:
        """Return a row for each task, with its likelihood measures averaged over seeds."""
        rows: dict[str, Row] = {}
        for key in (key for key in self.likelihoods[0] if key[0] == benchmark):
            runs = [run[key] for run in self.likelihoods if key in run]
            for task in runs[0]:
                rows.setdefault(task, {})[key[1]] = fmean(run[task] for run in runs if task in run)
        return list(rows.values())


@dataclass(frozen=True)
class Study:
    """The results of one or more runs that are shown together in one table."""

    outlines: list[dict[str, Any]]  # the experiment.json of each run
    lines: dict[str, Line]  # the table's rows, by name

    @classmethod
    def of(cls, folders: Sequence[Path]) -> "Study":
        """Read the runs in `folders`, and merge rows whose settings differ only in the seed.

        If a row's name is taken by a row with other settings, its folder's name is appended.
        """
        outlines = [read(folder / OUTLINE) for folder in folders]
        lines: dict[str, Line] = {}
        settings_by_name: dict[str, str] = {}
        for folder, outline in zip(folders, outlines, strict=True):
            names: dict[str, str] = {}
            for row in outline["rows"]:
                matching = [
                    name
                    for name, settings in settings_by_name.items()
                    if settings == row["settings"]
                ]
                # Two arms of one run are never merged, even if a small scale makes them identical.
                unclaimed = [name for name in matching if name not in names.values()]
                name = row["name"] + f" ({folder.name})" * (row["name"] in settings_by_name)
                name = row["name"] if row["name"] in unclaimed else next(iter(unclaimed), name)
                names[row["name"]] = name
                settings_by_name[name] = row["settings"]
            for row in outline["rows"]:
                name, against = names[row["name"]], names.get(row["against"])
                fields = {key: row[key] for key in ("model", "own", "published", "as_published")}
                line = lines.setdefault(name, Line(name=name, against=against, **fields))
                for place in row["places"]:
                    line.add(folder / place, row["name"])
        return cls(outlines, lines)

    @property
    def scale(self) -> str:
        return str(self.outlines[0]["scale"])

    @property
    def simulated(self) -> bool:
        return any(outline["simulated"] for outline in self.outlines)

    @cached_property
    def table(self) -> dict[str, Any]:
        """The `table` settings. A mix of experiments has only a title and the substitutions."""
        names = dict.fromkeys(outline["experiment"] for outline in self.outlines)
        table = self.outlines[0]["table"] if len(names) == 1 else {}
        substitutions = {
            k: v for outline in self.outlines for k, v in outline["table"]["stand_ins"].items() if v
        }
        return table | {"title": table.get("title") or ", ".join(names), "stand_ins": substitutions}

    @cached_property
    def provenance(self) -> list[tuple[str, str]]:
        """Notes on the seeds, prompts and cleaning of the finished arms, each with its topic."""
        return merged(
            {
                line.name + f", seed {record['seed']}" * (len(line.records) > 1): notes
                for line in self.lines.values()
                for record in line.records
                if line.own and (notes := record.get("provenance"))
            }
        )

    @cached_property
    def comparisons(self) -> list[Row]:
        """The paired tests of pass@1 between each row and the row that it is tested against."""

        def runs(line: Line, shared: list[str]) -> list[Rates]:
            return [{name: run[name] for name in shared} for run in line.rates]

        return compare({(a.name, b.name): (runs(a, s), runs(b, s)) for a, b, s in self._pairs()})

    @cached_property
    def likelihood_comparisons(self) -> list[Row]:
        """The same paired tests for the likelihood measures."""

        def runs(line: Line, shared: list[str]) -> list[Likelihoods]:
            return [{k: v for k, v in run.items() if k[0] in shared} for run in line.likelihoods]

        return compare_likelihoods(
            {(a.name, b.name): (runs(a, s), runs(b, s)) for a, b, s in self._pairs()}
        )

    @property
    def all_comparisons(self) -> list[Row]:
        return [*self.comparisons, *self.likelihood_comparisons]

    @property
    def verdict(self) -> str:
        """A few sentences on which differences are statistically significant."""
        return verdict_of(self.all_comparisons)

    def _pairs(self) -> Iterator[tuple[Line, Line, list[str]]]:
        """Yield (baseline, row, benchmarks) for each comparison with a benchmark in common."""
        for line in self.lines.values():
            if (other := self.lines.get(line.against or "")) and other is not line:
                shared = [
                    name
                    for name, score in line.scores.items()
                    if other.scores.get(name, {}).get("sha256") == score["sha256"]
                ]
                if shared:
                    yield other, line, shared

    def results(self) -> dict[str, Any]:
        """Return the contents of results.json.

        Several records go under `arms`. If there is only one, its entries go at the top level.
        """
        arms = {
            line.name: [
                {k: v for k, v in record.items() if k not in _NOT_IN_RESULTS}
                for record in line.records
            ]
            for line in self.lines.values()
            if line.own
        }
        first, *others = (record for records in arms.values() for record in records)
        return {
            "experiment": self.outlines[0]["experiment"],
            "simulated": self.simulated,
            "scores": [score for line in self.lines.values() for score in line.scores.values()],
            "comparisons": self.comparisons,
            "likelihood_comparisons": self.likelihood_comparisons,
            "verdict": self.verdict,
            **({"arms": arms} if others else first),
        }


def _without_seed(verdicts: Sequence[Row]) -> list[Row]:
    return [{key: value for key, value in row.items() if key != "seed"} for row in verdicts]
