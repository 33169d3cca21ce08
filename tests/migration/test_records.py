"""The records of an earlier release give a report the figures that today's would."""

import json
import shutil
from pathlib import Path

import pytest

from core.errors import UserError
from core.migration.records import upgraded_record
from experiments.report import Report
from experiments.reporting import costs, plots
from experiments.reporting.study import Study
from tests.migration.record import FIRST, LAST
from tests.migration.users import RELEASES, unpack
from tests.support.commands import results, rows
from tests.support.small_runs import snapshot

RUN = "runs/mine-demo"


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    root = tmp_path_factory.mktemp("releases")
    for release in RELEASES:
        unpack(release, root / release)
    return root


@pytest.mark.parametrize("release", RELEASES)
def test_the_facts_and_costs_agree_with_the_runs_files_and_nothing_is_written(folders, release):
    before = snapshot(folder := folders / release / RUN)
    study = Study.of([folder])
    kept, dropped = (len(rows(folder / f"arms/own_prompts/{n}.jsonl")) for n in ("data", "dropped"))
    facts = study.lines["own_prompts"].facts
    assert (facts["yield"], facts["optimizer-steps"]) == (kept / (kept + dropped), 1)
    assert "gigabytes" not in facts
    assert {row["arms"][1] for row in study.gains} == {"own_prompts", "own_method"}
    # The arms share the steps that score the untuned student.
    seconds = sorted(step["seconds"] for step in results(folder)["steps"])
    assert sorted(step["seconds"] for step in costs.steps_of(study)) == seconds
    used = [one for line in study.arms for one in line.records[0]["synthesis"]["usage"].values()]
    tokens = sum(one["prompt_tokens"] + one["completion_tokens"] for one in used)
    assert costs.spent_on(study)["tokens"] == tokens
    assert snapshot(folder) == before


def test_a_lineage_becomes_the_way_back_to_the_seed(folders):
    record = json.loads((folders / FIRST / RUN / "arms/own_prompts/arm.json").read_bytes())
    upgraded = upgraded_record(record)
    relatives = {one["id"]: one for one in upgraded["relatives"]}
    for old, sample in zip(record["samples"], upgraded["samples"], strict=True):
        assert len(sample["parent_ids"]) == old["parents"]
        way = []
        while sample["parents"] and (sample := relatives.get(sample["parent_ids"][0])):
            way.append([sample["operation"], sample["instruction"]])
        assert way and way[::-1] == old["lineage"]


def test_a_map_without_parts_is_one_cloud(folders, tmp_path):
    folder = shutil.copytree(folders / LAST / "runs/genetic_instruct-demo", tmp_path / "run")
    record = json.loads((folder / "arm.json").read_bytes())
    spread = {"uniformity": 0.5, "mean_nearest_distance": 0.1, "points": [[0, 1], [2, 3]]}
    (folder / "arm.json").write_text(json.dumps(record | {"measures": {"spread": spread}}))
    *_, plot = plots.of_data(Study.of([folder]))
    assert [series.points for series in plot.series] == [spread["points"]]


def test_runs_of_two_releases_are_not_pooled_even_if_their_settings_agree(folders, tmp_path):
    for release in RELEASES:
        folder = shutil.copytree(folders / release / RUN, tmp_path / release)
        outline = json.loads((folder / "experiment.json").read_bytes())
        outline["rows"] = [row | {"settings": row["name"]} for row in outline["rows"]]
        (folder / "experiment.json").write_text(json.dumps(outline))
    Report(out=str(tmp_path)).run()
    assert (tmp_path / "report.html").read_text().count("<article>") == 2


def test_a_users_own_page_is_not_taken_for_an_old_report(folders, tmp_path):
    shutil.copytree(folders / FIRST / RUN, tmp_path / "mine-demo")
    Path(tmp_path, "report.html").write_text("Mine.")
    with pytest.raises(UserError, match="was not made by CodeBreeder"):
        Report(out=str(tmp_path)).run()
