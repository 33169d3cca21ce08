"""A run on the user's own data is not shown as a paper's."""

import pytest

from core.config import configure
from experiments.arms.own_data import TITLE
from experiments.run import Experiment
from tests.support.commands import jsonl


@pytest.fixture
def table(tmp_path):
    file = jsonl(tmp_path / "mine.jsonl", [{"instruction": "a", "response": "b"}])

    def composed(*words):
        words = [word.replace("FILE", str(file)) for word in words]
        return configure(Experiment, *words, "scale=demo", f"out={tmp_path}").table

    return composed


@pytest.mark.parametrize(
    "words",
    [
        ("+exp=tree_of_evolution", "data=FILE"),
        ("+exp=tree_of_evolution", "datasets={a:FILE,b:FILE}"),
        ("+exp=toe_table1", "mix.synth.data=FILE"),
    ],
)
def test_own_data_has_no_papers_title_departures_or_published_rows(table, words):
    own = table(*words)
    assert (own.title, own.substitutions, own.paper) == (TITLE, {}, None)


def test_a_papers_own_run_keeps_them(table):
    papers = table("+exp=toe_table1")
    assert (papers.title, papers.paper) == ("Tree-of-Evolution, Table 1", "tree-of-evolution")
    assert "threshold" in papers.substitutions


def test_what_the_user_wrote_and_an_experiment_without_a_paper_stay_as_they_are(table):
    words = "table.title=Mine", "table.substitutions.seeds=ours", "table.paper=scoder"
    own = table("+exp=toe_table1", "data=FILE", *words)
    assert (own.title, own.substitutions, own.paper) == ("Mine", {"seeds": "ours"}, "scoder")
    assert table("+exp=calibration", "data=FILE").title.startswith("Calibration")
