"""Read the results of one or more runs, average them over seeds, and compare the arms."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from pathlib import Path
from statistics import fmean
from typing import Any

from core.data.reading.rows import read_rows
from core.system.console import warn_once
from eval.comparison import (
    PASS_RATE,
    Design,
    Measure,
    Model,
    Values,
    compare,
    is_settled,
    measures_in,
    rates_in,
    unanswered,
)
from eval.statistics import interval
from eval.steps.likelihood import summary_of
from eval.steps.scoring import VERDICTS, Row
from experiments.reporting.facts import FORMATS
from experiments.reporting.provenance import merged
from experiments.reporting.records import OUTLINE, RECORD, read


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
    def measures(self) -> list[dict[Measure, Values]]:
        """Each measure's value on each task, for each seed."""
        return [*map(measures_in, self.verdicts)]

    @cached_property
    def results(self) -> Model:
        """All the results, as one side of a comparison."""
        editions = {score["benchmark"]: score["sha256"] for run in self.by_seed for score in run}
        return Model.of(
            self.name, self.measures, is_trained="pairs" in self.facts, editions=editions
        )

    @cached_property
    def scores(self) -> dict[str, Row]:
        """The scores on each benchmark, averaged over seeds."""
        means = [self._mean(runs) for runs in zip(*self.by_seed, strict=True)]
        return {score["benchmark"]: score for score in means}

    @cached_property
    def facts(self) -> dict[str, float]:
        """The statistics of the arm's data (see facts.py), averaged over seeds."""
        runs = [record["facts"] for record in self.records if self.own]
        names = [name for name in FORMATS if any(name in run for run in runs)]
        if len({run.get("learning-rate") for run in runs}) > 1:
            names.remove("learning-rate")  # No model was trained at the mean of these.
        return {name: fmean(run[name] for run in runs if name in run) for name in names}

    def _mean(self, runs: Sequence[Row]) -> Row:
        """Average one benchmark's scores over seeds, and recompute the interval over tasks."""
        score = runs[0] | {"arm": self.name}
        if len(runs) == 1:
            return score
        tasks = self.results.tables[score["benchmark"], PASS_RATE].values.mean(axis=0).tolist()
        return {
            **{key: value for key, value in score.items() if key != "by_difficulty"},
            **{key: fmean(run[key] for run in runs) for key in score["intervals"]},
            "intervals": {"pass@1": interval(tasks)},
            **summary_of(self._mean_likelihoods(score["benchmark"])),
            "unanswered": fmean(run["unanswered"] for run in runs),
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
        for (name, metric), table in self.results.tables.items():
            if name == benchmark and metric != PASS_RATE:
                for task, mean in zip(table.tasks, table.values.mean(axis=0).tolist(), strict=True):
                    rows.setdefault(task, {})[metric] = mean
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
        notes = (note for one in self.outlines for note in one["table"]["substitutions"].items())
        return table | {
            "title": table.get("title") or ", ".join(names),
            "substitutions": {topic: text for topic, text in notes if text},
        }

    @cached_property
    def provenance(self) -> list[tuple[str, str]]:
        """Notes on the seeds, prompts and cleaning of the finished arms, each with its topic."""
        return merged(
            {
                line.name + f", seed {record['seed']}" * (len(line.records) > 1): notes
                for line in self.lines.values()
                for record in line.records
                if line.own and (notes := record["provenance"])
            }
        )

    @property
    def arms(self) -> list[Line]:
        """The rows of the arms that have a finished run."""
        return [line for line in self.lines.values() if line.own and line.records]

    @property
    def library(self) -> dict[str, Any]:
        """What the first arm's record says of its library, if every arm has one."""
        found = [line.records[0].get("library", {}) for line in self.arms]
        return dict(found[0]) if found and all(found) else {}

    @property
    def unfinished(self) -> list[str]:
        return [line.name for line in self.lines.values() if line.own and line.lacking]

    @cached_property
    def design(self) -> Design:
        """The design that was named before the first run, with the most looks that any had."""
        table = self.outlines[0]["table"]
        looks = max(outline["looks"] for outline in self.outlines)
        only = tuple(self.outlines[0].get("primary_benchmarks", ()))
        return Design(primary=table["primary"], gap=table["gap"], looks=looks, benchmarks=only)

    @cached_property
    def primary_parts(self) -> list[Measure]:
        """The measures that the primary one pools, as far as every scored row has them."""
        tables = [line.results.tables for line in self.lines.values() if line.scores]
        shared = [key for table in tables[:1] for key in table if all(key in t for t in tables)]
        return self.design.parts(shared)

    @cached_property
    def unanswered(self) -> dict[str, list[str]]:
        """The scores of each row that are left out of all comparisons, if it has any."""
        found = {name: unanswered(one.scores.values()) for name, one in self.lines.items()}
        return {name: scores for name, scores in found.items() if scores}

    @cached_property
    def between_arms(self) -> list[Row]:
        """The tests of all pairs of arms, the planned ones first. They share one error rate."""
        planned = [(a, b) for a, b in self.planned if self.lines[a].own]
        pairs = combinations((line.name for line in self.arms if line.scores), 2)
        unplanned = [(a, b) for a, b in pairs if not {(a, b), (b, a)} & {*planned}]
        return self._compared(planned, unplanned)

    @cached_property
    def gains(self) -> list[Row]:
        """The tests of each tuned model against the one it began as. They share another."""
        starts = (
            (line.start if line.own else line.against, name) for name, line in self.lines.items()
        )
        return self._compared([(start, name) for start, name in starts if start])

    @cached_property
    def planned(self) -> list[tuple[str, str]]:
        """The name of each row, after that of the row which the experiment sets it against."""
        pairs = ((line.against or "", name) for name, line in self.lines.items())
        return [(a, b) for a, b in pairs if a in self.lines and a != b]

    @cached_property
    def planned_tests(self) -> list[Row]:
        rows = (*self.gains, *self.between_arms)
        return [row for pair in self.planned for row in rows if tuple(row["arms"]) == pair]

    @property
    def other_pairs(self) -> list[Row]:
        """The tests between the arms that the experiment does not set against each other."""
        return [row for row in self.between_arms if tuple(row["arms"]) not in self.planned]

    @property
    def answers(self) -> list[Row]:
        """The primary tests that answer the question: those between arms, or else the gains."""
        return [row for row in self.between_arms or self.gains if row["primary"]]

    @property
    def is_settled(self) -> bool:
        """Whether each planned answer shows a difference, or rules out one that matters."""
        return all(is_settled(row) for row in self.answers if tuple(row["arms"]) in self.planned)

    def _compared(self, *kinds: Sequence[tuple[str, str]]) -> list[Row]:
        models = {
            name: line.results.without_rates(self.unanswered.get(name, ()))
            for name, line in self.lines.items()
        }
        pairs = ([(models[a], models[b]) for a, b in names] for names in kinds)
        return compare(*pairs, design=self.design)


def _without_seed(verdicts: Sequence[Row]) -> list[Row]:
    return [{key: value for key, value in row.items() if key != "seed"} for row in verdicts]
