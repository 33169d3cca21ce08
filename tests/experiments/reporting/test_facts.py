"""An arm's facts agree with its files and with the rest of its page."""

import pytest

from core.config import configure
from experiments.run import Experiment
from synth.reporting.funnel import funnel
from tests.support.commands import rows

SMALL = "scale=demo", "mode=data", "synth.target=30", "wandb.mode=disabled"
RECORD = {
    "synthesis": {"kept": 70, "dropped": {"judge: no": 20, "beyond the target": 10}},
    "cleaning": {"kept": 60, "dropped": {"duplicate": 10}},
    "training": {"kept": 55, "dropped": {"too long": 5}, "steps": 7},
}


def test_the_share_kept_is_one_figure_in_the_files_the_table_and_the_funnel(tmp_path):
    command = configure(Experiment, "+exp=genetic_instruct", *SMALL, f"out={tmp_path}")
    results = command.run()
    assert results["synthesis"]["dropped"]["beyond the target"]
    kept, dropped = (len(rows(command.folder / f"{name}.jsonl")) for name in ("data", "dropped"))
    assert results["facts"]["yield"] == (share := kept / (kept + dropped))
    page = (command.folder / "report.html").read_text()
    assert f'data-label="share of attempts kept">{share:.0%}<' in page
    assert f"{kept} of the {kept + dropped} attempted examples were kept ({share:.0%})" in page
    assert "gigabytes" not in results["facts"]


def test_a_mixture_with_other_data_is_no_share_of_the_attempts():
    assert [stage.share for stage in funnel(RECORD)] == [1, 0.7, 0.6, 0.55]
    assert funnel(RECORD | {"training": {"kept": 90, "dropped": {}}})[-1].share is None


@pytest.mark.slow
def test_a_table_that_asks_for_memory_gets_like_figures_for_like_syntheses(tmp_path):
    words = "+exp=genetic_colonies", "only=[colonies_1,colonies_5]", *SMALL, f"out={tmp_path}"
    arms = configure(Experiment, *words).run()["arms"]
    first, second = (runs[0]["facts"]["gigabytes"] for runs in arms.values())
    assert 0 < first == pytest.approx(second, abs=0.02)
