"""The figures in a report's tables, charts and browser of tasks, on made-up results."""

import csv

import pytest
from hypothesis import given
from hypothesis import strategies as st

from experiments.reporting import costs, tasks
from experiments.reporting.charts import Axis
from experiments.reporting.publishing import publish
from experiments.reporting.study import Study
from tests.support.studies import study_of

TIE = {"base": [range(10)], "a": [range(100)], "b": [range(101)]}


def test_the_exports_keep_a_tiny_p_and_explain_themselves(tmp_path):
    publish([study_of(tmp_path, TIE, simulated=True)], tmp_path)
    with (tmp_path / "table.csv").open(newline="") as file:
        cells = {(row["row"], row["column"]): row for row in csv.DictReader(file)}
    assert float(cells["a", "humaneval"]["p_holm"]) == pytest.approx(2 * 0.5**90, 1e-5, 0)
    assert {row["teacher"] for row in cells.values()} == {"simulated"}
    scores, gains, *others = (tmp_path / "table.tex").read_text().split(r"\begin{table}")[1:]
    assert all("simulated teacher" in table for table in (scores, gains, *others))
    caption, body = scores.split(r"\begin{tabular}")
    assert "difference from the row a; p allows for" in caption
    assert r"name & humaneval \\" in body
    assert "*" not in body and gains.split(r"\begin{tabular}")[1].count("*") == 2


def test_a_shared_step_counts_once_in_the_total_and_for_each_arm_alone(tmp_path):
    study = study_of(tmp_path, TIE)
    assert [*costs.seconds_of(costs.steps_of(study)).values()] == [38, 800, 160, 998]
    assert [*costs.times_of(study.lines["b"]).values()] == [19, 400, 100, 519]


@pytest.mark.parametrize("solved", [100, 99])
def test_a_second_run_of_a_seed_is_left_out_and_named_if_it_differs(tmp_path, capsys, solved):
    study_of(tmp_path / "first", TIE)
    study_of(tmp_path / "second", TIE | {"a": [range(solved)]})
    study = Study.of([tmp_path / "first", tmp_path / "second"])
    assert study.lines["a"].scores["humaneval"]["pass@1"] == 0.5
    assert ("second/arms/0-seed=0" in capsys.readouterr().err) == (solved != 100)


def test_a_page_that_is_full_keeps_the_tasks_on_which_models_disagree(tmp_path, monkeypatch):
    monkeypatch.setattr(tasks, "MAX_PROGRAMS", 3 * 95)
    shown = tasks.browsable_tasks(study_of(tmp_path, TIE))
    assert {f"T/{n}" for n in range(10, 101)} < {task["id"] for task in shown["tasks"]}
    assert (len(shown["tasks"]), shown["left_out"]) == (95, 105)


@given(st.lists(st.floats(-1e9, 1e9).map(lambda value: round(value, 4)), min_size=1, max_size=5))
def test_an_axis_holds_its_values_between_a_few_ticks(values):
    for axis in (Axis.over([0, *values]), Axis.over(values, logarithmic=True)):
        assert 2 <= len(axis.ticks) <= 7 and len({*map(axis.text, axis.ticks)}) == len(axis.ticks)
        assert all(0 <= axis.at(value) <= 100 for value in values)
