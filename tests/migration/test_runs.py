"""The folder of a run: files that were written without their hashes, and submitted jobs."""

import json
from contextlib import nullcontext

import pytest

from core.cluster.batch import Batch
from core.config import configure
from core.data.importing import Import, Reading
from core.data.reading.layouts import read_samples
from core.errors import UserError
from core.migration.ids import numbered_copy
from core.system.hashing import digest
from tests.core.store.test_outputs import QUIET, outputs_in, synth
from tests.support.commands import jsonl, rows
from train.run import TrainCommand


@pytest.mark.parametrize("is_edited", [False, True])
def test_data_without_a_recorded_hash_is_ours_only_if_the_store_has_it(tmp_path, is_edited):
    synth(tmp_path).run()
    killed_earlier = {"format": 1, "files": {}, "run": "1", "older": False}
    killed_earlier["writing"] = [*outputs_in(tmp_path)]
    (tmp_path / ".codebreeder.json").write_text(json.dumps(killed_earlier))
    if is_edited:
        jsonl(tmp_path / "data.jsonl", rows(tmp_path / "data.jsonl")[:1])
    with pytest.raises(UserError, match=r"data\.jsonl") if is_edited else nullcontext():
        synth(tmp_path, "synth.target=3").run()
    assert len(rows(tmp_path / "data.jsonl")) == (1 if is_edited else 3)


def test_a_folder_of_the_first_release_is_known_by_its_config(tmp_path):
    synth(tmp_path).run()
    (tmp_path / ".codebreeder.json").unlink()
    (tmp_path / "model").mkdir()
    (tmp_path / "model/config.json").write_text("mine")
    with pytest.raises(UserError, match=r"config\.json was not made"):
        configure(TrainCommand, *QUIET, f"data={tmp_path}/data.jsonl", f"out={tmp_path}").run()
    synth(tmp_path, "synth.target=3").run()
    assert len(rows(tmp_path / "data.jsonl")) == 3


def test_submitted_jobs_are_listed_and_one_that_was_queued_names_from(tmp_path):
    job = {
        "_target_": "core.cluster.jobs.ClusterJob",
        "title": "synthesize",
        "needs": {"_target_": "core.shares.Needs", "kind": "plain", "gpus": 0, "nodes": 1},
        "step": 0,
        "share": {
            "_target_": "core.shares.Share",
            "wave": "colonies",
            "number": None,
            "of": 2,
            "later": [],
        },
        "tasks": [0, 1],
        "after": [],
        "id": "7",
    }
    (folder := tmp_path / "slurm/1").mkdir(parents=True)
    (folder / "jobs.json").write_text(json.dumps({"format": 1, "command": {}, "jobs": [job]}))
    states = Batch(folder).states({"7_1": "running"})
    assert [(one.id, one.state) for one in states] == [("7_0", "not started"), ("7_1", "running")]
    with pytest.raises(UserError, match=f"from={tmp_path} launcher=slurm"):
        Batch(folder).command()


def test_rows_that_the_read_settings_rewrite_are_numbered_too(tmp_path):
    file = jsonl(tmp_path / "odd.jsonl", [{"ask": "Add.", "ans": "a + b"}] * 2)
    step = Import(data=str(file), reading=Reading(instruction="ask", response="ans"))
    samples = read_samples(numbered_copy(step.output("data.jsonl"), tmp_path), numbered=False)
    assert [one.id for one in samples] == [digest(n, "Add.", "a + b")[:16] for n in (0, 1)]
