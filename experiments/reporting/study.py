"""Read the results of one or more runs, average them over seeds, and compare the arms."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from pathlib import Path
from statistics import fmean
from typing import Any, Literal, TypeVar

from core.data.rows import read_rows
from core.system.console import warn_once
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

Run = TypeVar("Run", Rates, Likelihoods)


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
    start: str | None = None  # the row of the model from which an arm's student was fine-tuned

    def add(self, folder: Path, name: str) -> None:
        """Add one run from an arm's `folder`, in whose files this row is called `name`.

        A seed that was already added is skipped, with a warning if its results differ.
        """
        if not (folder / RECORD).exists():
            self.lacking += 1
            return
        record = read(folder / RECORD)
        # A run that only made data has no verdicts.
        rows = (row.values for row in read_rows(folder / VERDICTS)) if record["scores"] else ()
        verdicts = [row | {"arm": self.name} for row in rows if row["arm"] == name]
        if record["seed"] in (seeds := [other["seed"] for other in self.records]):
            earlier = seeds.index(record["seed"])
            if rates_in(verdicts) != rates_in(self.verdicts[earlier]):
                warn_once(
                    f"{folder} and {self.sources[earlier][0]} both have {self.name} with seed "
                    f"{record['seed']}, but with other results. The joint report uses the latter."
                )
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
        return self._counted([rates_in(rows) for rows in self.verdicts if rows])

    @cached_property
    def likelihoods(self) -> list[Likelihoods]:
        """The likelihood measures of each task, for each seed."""
        return self._counted([likelihoods_in(rows) for rows in self.verdicts])

    def _counted(self, runs: list[Run]) -> list[Run]:
        """Count an untuned model's results once if no seed changes them, as in greedy decoding."""
        return runs if self.own or any(run != runs[0] for run in runs) else runs[:1]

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
                if line.own and line.records and not line.start:
                    # A record lists its models in the order in which they were fine-tuned.
                    models = [*dict.fromkeys(one["arm"] for one in line.records[0]["scores"])]
                    line.start = names.get(models[-2]) if models[1:] else None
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

    @property
    def arms(self) -> list[Line]:
        """The rows of the arms that have a finished run."""
        return [line for line in self.lines.values() if line.own and line.records]

    @property
    def unfinished(self) -> list[str]:
        return [line.name for line in self.lines.values() if line.own and line.lacking]

    @cached_property
    def comparisons(self) -> list[Row]:
        """The paired tests of pass@1 between each row and the row that it is tested against."""
        return _compare_rates(self._pairs("against"))

    @cached_property
    def likelihood_comparisons(self) -> list[Row]:
        """The same paired tests for the likelihood measures."""
        return _compare_likelihoods(self._pairs("against"))

    @property
    def between_arms(self) -> list[Row]:
        """The tests of one arm against another, in every measure."""
        rows = (*self.comparisons, *self.likelihood_comparisons)
        return [row for row in rows if self.lines[row["arms"][0]].own]

    @cached_property
    def other_pairs(self) -> list[Row]:
        """The tests of pass@1 between the arms that `comparisons` does not set against each other.

        Tests against a baseline cannot rank the rest. Holm's correction here covers all pairs.
        """
        planned = [{*row["arms"]} for row in self.comparisons]
        pairs = [*combinations((line for line in self.arms if line.scores), 2)]
        if all({a.name, b.name} in planned for a, b in pairs):
            return []
        return [row for row in _compare_rates(pairs) if {*row["arms"]} not in planned]

    @cached_property
    def gains(self) -> list[Row]:
        """The tests of each fine-tuned model against the one it began as, in every measure.

        Holm's correction covers these apart from `comparisons`. A test that is in both, such as
        the baseline's, keeps the p-value that it has there.
        """

        def key(row: Row) -> tuple[str, ...]:
            return *row["arms"], row["benchmark"], row.get("metric", "")

        planned = (*self.comparisons, *self.likelihood_comparisons)
        gains = {key(row): row for row in planned if not self.lines[row["arms"][0]].own}
        if any(line.start not in (None, line.against) for line in self.arms):
            pairs = self._pairs("start")
            tested = (*_compare_rates(pairs), *_compare_likelihoods(pairs))
            gains = {key(row): row for row in tested} | gains
        order = [*self.lines]
        return sorted(gains.values(), key=lambda row: order.index(row["arms"][1]))

    def _pairs(self, link: Literal["against", "start"]) -> list[tuple[Line, Line]]:
        """Return each row, after the other row that its field `link` names."""
        linked = ((self.lines.get(getattr(line, link)), line) for line in self.lines.values())
        return [(other, line) for other, line in linked if other and other is not line]


def _shared_benchmarks(a: Line, b: Line) -> list[str]:
    """Return the benchmarks on whose same data both rows were scored."""
    return [
        name
        for name, score in b.scores.items()
        if a.scores.get(name, {}).get("sha256") == score["sha256"]
    ]


def _compare_rates(pairs: Sequence[tuple[Line, Line]]) -> list[Row]:
    """Test pass@1 for each pair of rows on the benchmarks they share, with Holm's correction."""

    def runs(line: Line, shared: list[str]) -> list[Rates]:
        return [{name: run[name] for name in shared} for run in line.rates]

    return compare({(a.name, b.name): (runs(a, s), runs(b, s)) for a, b, s in _sharing(pairs)})


def _compare_likelihoods(pairs: Sequence[tuple[Line, Line]]) -> list[Row]:
    def runs(line: Line, shared: list[str]) -> list[Likelihoods]:
        return [{k: v for k, v in run.items() if k[0] in shared} for run in line.likelihoods]

    return compare_likelihoods(
        {(a.name, b.name): (runs(a, s), runs(b, s)) for a, b, s in _sharing(pairs)}
    )


def _sharing(pairs: Sequence[tuple[Line, Line]]) -> Iterator[tuple[Line, Line, list[str]]]:
    return ((a, b, shared) for a, b in pairs if (shared := _shared_benchmarks(a, b)))


def _without_seed(verdicts: Sequence[Row]) -> list[Row]:
    return [{key: value for key, value in row.items() if key != "seed"} for row in verdicts]
