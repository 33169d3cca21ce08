"""Arrange a study's results in tables ("grids"), next to the figures that the paper published.

A table row holds either measured or published figures, never both. The published ones come from
published.csv.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import hypot
from statistics import fmean
from typing import Any

from eval.comparison import PASS_RATE, Measure, listed
from eval.evaluation import without_broken
from eval.statistics import interval, mean_interval
from eval.steps.likelihood import MEASURES
from eval.steps.scoring import Row
from experiments.arms.arm import BASE
from experiments.reporting.costs import times_of
from experiments.reporting.facts import COSTS
from experiments.reporting.grid import MEASURED, Cell, Grid, GridLine, published_in
from experiments.reporting.study import Line, Study
from experiments.reporting.verdict import primary_of

MEAN, PRIMARY = "mean", "primary"
# The Genetic-Instruct paper reports the mean of these four scores.
_BENCHMARKS_IN_MEAN = ("humaneval", "humaneval+", "mbpp", "mbpp+")
_STAR = "p allows for the number of tests, and * marks a difference beyond noise."


def grids_of(study: Study) -> list[Grid]:
    """Return a study's tables: the scores, the gains from fine-tuning, the data, and the costs."""
    main, *published = _score_grids(study)
    lines = study.lines.values()
    grids = [
        Grid(
            "scores",
            "Likelihood of right programs",
            [_likelihoods(study, line) for line in lines],
            "Fewer bits per byte and a wider margin (in nats) over a wrong program are better. "
            + _differences(study),
        ),
        _pairs(study, study.answers if len(study.arms) > 2 else []),
        Grid(
            "tests",
            "What fine-tuning changed",
            [_gains(study, line) for line in lines] if study.between_arms else [],
            f"Each model against the one it began as, with the 95% interval. {_STAR}",
        ),
        Grid(
            "data",
            "Learning rates, by pass@1 on the validation benchmark",
            [row for line in lines for row in _rate_choices(line)],
        ),
        Grid("data", "The data", [_facts(line, costs=False) for line in study.arms]),
        Grid(
            "costs",
            "The cost of one seed of each arm",
            [_facts(line, costs=True) for line in study.arms],
            "An arm's figures include the steps that it shares with other arms.",
        ),
    ]
    grids = [replace(grid, lines=[row for row in grid.lines if row.cells]) for grid in grids]
    measured = [main, *(grid for grid in grids if {*grid.columns} - {*main.columns})]
    main, *others = (replace(grid, simulated=study.simulated) for grid in measured)
    return [main, *published, *others]


def summary_grids(study: Study) -> list[Grid]:
    """Return the primary measure of each row, and any finding between arms that it cannot show."""
    if not study.primary_parts:
        return []
    lines = []
    for line in study.lines.values():
        cells = {str(study.design.primary): _primary(study, line)} if line.scores else {}
        cells |= _shown_facts(study, line, "learning-rate")
        lines.append(GridLine(line.name, MEASURED, cells, unfinished="unfinished" in line.state))
    legend = f"Scores are {primary_of(study)}, with the 95% interval. {_differences(study)}"
    others = _pairs(study, [row for row in study.other_pairs if row["primary"] and row["shown"]])
    main = Grid("scores", _title(study), lines, legend.strip(), study.simulated)
    return [main, *[replace(others, legend="")] * bool(others.lines)]


def _title(study: Study) -> str:
    return f"{study.table['title']}, at scale={study.scale}"


def _primary(study: Study, line: Line) -> Cell:
    """Return a row's value of the primary measure, with its planned test."""
    values = line.results.pooled(study.primary_parts).values.mean(axis=0).tolist()
    benchmark = listed([name for name, _ in study.primary_parts])
    tests = (row for row in study.planned_tests if row["primary"] and row["arms"][1] == line.name)
    test = next((row for row in tests if row["benchmark"] == benchmark), None)
    shows_test = line.against in _baselines(study)
    if study.design.primary == PASS_RATE:
        low, high = interval(values)
        return Cell(100 * fmean(values), (100 * low, 100 * high), test, shows_test=shows_test)
    low, high = mean_interval(values)
    return Cell(fmean(values), (low, high), test, form="{:.3f}", shows_test=shows_test)


def _shown_facts(study: Study, line: Line, *more: str) -> dict[str, Cell]:
    names = (name for name in (*study.table.get("columns", ()), *more) if name in line.facts)
    return {name: Cell(line.facts[name]) for name in names}


def _pairs(study: Study, rows: Sequence[Row]) -> Grid:
    lines = [
        GridLine("{1} against {0}".format(*row["arms"]), MEASURED, {"difference": _change(row)})
        for row in rows
    ]
    caption = f"Pairs of arms, in {primary_of(study)}"
    return Grid("tests", caption, lines, f"Each difference has its 95% interval. {_STAR}")


def _change(row: Row) -> Cell:
    scale, form = (1, "{:+.3f}") if "metric" in row else (100, "{:+.1f}")
    low, high = (scale * end for end in row["interval"])
    ends = None if row["one_seed"] else (low, high)
    return Cell(scale * row["difference"], ends, row, form=form, is_difference=True)


def _score_grids(study: Study) -> list[Grid]:
    """Return the table of scores, with each published row below the row that it matches.

    Published rows get a separate table if the teacher was simulated, or if they share no column
    with the measured rows.
    """
    published = dict(published_in(study.table.get("paper"), study.table.get("number")))
    published_columns = {column for line in published.values() for column in line.cells}
    measured = [
        _measured(study, line, published, published_columns) for line in study.lines.values()
    ]
    is_scored = any(line.scores for line in study.lines.values())
    legend = f"Scores are pass@1 in percent, with the 95% interval. {_differences(study)}"
    if study.primary_parts[1:]:
        legend += f" The column {PRIMARY} has {primary_of(study)}."
    main = Grid("scores", _title(study), measured, legend.strip() * is_scored)
    if not published:
        return [main]
    quoted = "Published rows are quoted from the paper, and were not run."
    if study.simulated or not published_columns & set(main.columns):
        caption = "As published, at the paper's scale"
        return [main, Grid("scores", caption, [*published.values()], quoted)]
    lines = []
    for line, row in zip(study.lines.values(), measured, strict=True):
        lines += [row, *([published.pop(line.published)] if line.published in published else [])]
    quoted += (
        " A difference from one is given only where the settings and the benchmark are the paper's."
    )
    return [
        replace(main, lines=[*lines, *published.values()], legend=f"{main.legend} {quoted}".strip())
    ]


def _baselines(study: Study) -> list[str]:
    """Return the rows against which the table of scores shows differences.

    Where arms are compared with each other, their gains over the untuned student are left to
    another table, so that a star never looks like a win that it is not.
    """
    return list(dict.fromkeys(row["arms"][0] for row in _main_tests(study)))


def _main_tests(study: Study) -> list[Row]:
    between = [row for row in study.planned_tests if study.lines[row["arms"][0]].own]
    return between or study.gains


def _differences(study: Study) -> str:
    if not (baselines := _baselines(study)):
        return ""
    baseline = "the row that it is tested against" if baselines[1:] else f"the row {baselines[0]}"
    return f"Each is followed by its difference from {baseline}; {_STAR}"


def cells_of(study: Study) -> list[dict[str, Any]]:
    """Return one flat row for each cell of the study's tables, for the CSV file and for W&B."""
    rows = {}
    for line in (line for grid in grids_of(study) for line in grid.lines):
        base = {"row": line.name, "kind": line.kind, "remark": line.remark}
        base["scale"] = study.scale if line.kind == MEASURED else "paper"
        base["teacher"] = "simulated" * (study.simulated and line.kind == MEASURED)
        for column, cell in line.cells.items() or [("", None)]:
            test = (cell and cell.test) or {}
            low, high = (cell and cell.interval) or (None, None)
            rows[line.name, line.kind, column] = base | {
                "column": column,
                "value": cell and cell.value,
                "low": low,
                "high": high,
                "against": test["arms"][0] if test else None,
                "difference": test["difference"] * (1 if "metric" in test else 100)
                if test
                else None,
                "p_holm": None if test.get("one_seed") else test.get("p_holm"),
                "from_published": cell and cell.from_published,
                "source": cell.source if cell else "",
            }
    return list(rows.values())


def _measured(study: Study, line: Line, quoted: dict[str, GridLine], wanted: set[str]) -> GridLine:
    """Return the table row for `line`.

    `quoted` holds the published rows by name, and `wanted` their columns.
    """
    tests = {
        name: row for (name, metric), row in _tests(study, line).items() if metric == PASS_RATE
    }
    baselines, cells, complete = _baselines(study), {}, {}
    if study.primary_parts[1:] and line.scores:
        cells[PRIMARY] = _primary(study, line)
    is_shown = line.against in baselines
    for name, score in line.scores.items():
        low, high = score["intervals"]["pass@1"]
        cells[name] = Cell(
            100 * score["pass@1"], (100 * low, 100 * high), tests.get(name), shows_test=is_shown
        )
        # Published scores count every task, also those whose reference solution fails here.
        complete[name] = score["tasks"] == score["of_tasks"] and not score["version"].startswith(
            "local copy"
        )
    if MEAN in wanted and cells.keys() >= set(_BENCHMARKS_IN_MEAN):
        cells[MEAN], complete[MEAN] = (
            _mean(cells),
            all(complete[name] for name in _BENCHMARKS_IN_MEAN),
        )
    cells |= _shown_facts(study, line)
    if line.as_published and line.published in quoted:
        for name, published_cell in quoted[line.published].cells.items():
            if name in cells and complete.get(name, True):
                cells[name] = cells[name]._replace(
                    from_published=cells[name].value - published_cell.value
                )
    subsets = {f"{score['tasks']} tasks" for score in line.scores.values() if score["subset"]}
    remarks = [
        line.model,
        "not fine-tuned" * line.name.startswith(BASE) * (not line.own),
        line.state,
        *(f"subset: {subset}" for subset in sorted(subsets)),
    ]
    remarks += [
        f"{name} {without_broken(score)}"
        for name, score in line.scores.items()
        if score.get("broken_tasks")
    ]
    remarks += [f"{name} is mostly unanswered" for name in study.unanswered.get(line.name, ())]
    remarks += [f"tested against {line.against}"] * bool(tests and is_shown and baselines[1:])
    remarks += ["the baseline"] * (line.own and baselines == [line.name])
    remark = "; ".join(filter(None, remarks))
    return GridLine(line.name, MEASURED, cells, remark, "unfinished" in line.state)


def _tests(study: Study, line: Line) -> dict[Measure, Row]:
    rows = (row for row in study.planned_tests if row["arms"][1] == line.name)
    return {(row["benchmark"], row.get("metric", PASS_RATE)): row for row in rows}


def _likelihoods(study: Study, line: Line) -> GridLine:
    tests = _tests(study, line)
    cells = {
        f"{name} {measure}": Cell(
            score[measure],
            tuple(score["likelihood_intervals"][measure]),
            tests.get((name, measure)),
            form="{:.3f}",
            shows_test=line.against in _baselines(study),
        )
        for name, score in line.scores.items()
        for measure in MEASURES
        if measure in score
    }
    return GridLine(line.name, MEASURED, cells)


def _gains(study: Study, line: Line) -> GridLine:
    rows, cells = [row for row in study.gains if row["arms"][1] == line.name], {}
    for row in rows:
        name = [PRIMARY] if "benchmarks" in row else [row["benchmark"], row.get("metric")]
        cells[" ".join(filter(None, [*name, "change"]))] = _change(row)
    starts = {row["arms"][0] for row in rows} - {BASE}
    return GridLine(line.name, MEASURED, cells, "".join(f"from {start}" for start in starts))


def _facts(line: Line, *, costs: bool) -> GridLine:
    facts = {name: value for name, value in line.facts.items() if (name in COSTS) == costs}
    facts |= times_of(line) if costs else {}
    return GridLine(line.name, MEASURED, {name: Cell(value) for name, value in facts.items()})


def _rate_choices(line: Line) -> Iterator[GridLine]:
    """Yield a row for each seed that chose a learning rate, with every candidate's score."""
    for record in line.records if line.own else ():
        if choice := record.get("rate_choice"):
            cells = {"learning-rate": Cell(choice["learning_rate"])} | {
                f"at {one['learning_rate']:g}": Cell(100 * one["pass@1"])
                for one in choice["candidates"]
            }
            name = line.name + f", seed {record['seed']}" * (len(line.records) > 1)
            yield GridLine(name, MEASURED, cells, f"on {', '.join(choice['benchmarks'])}")


def _mean(cells: dict[str, Cell]) -> Cell:
    """Return the mean of the four HumanEval and MBPP scores, with an approximate interval.

    The errors of a benchmark and its "+" version are treated as fully correlated, so they add. The
    two benchmarks are treated as independent, so their errors add in quadrature.
    """
    parts = [cells[name] for name in _BENCHMARKS_IN_MEAN]
    half_widths = [(cell.interval[1] - cell.interval[0]) / 2 for cell in parts if cell.interval]
    mean, error = (
        fmean(cell.value for cell in parts),
        hypot(sum(half_widths[:2]), sum(half_widths[2:])) / 4,
    )
    return Cell(mean, (max(0, mean - error), min(100, mean + error)))
