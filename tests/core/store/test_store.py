import json
import os
import sys
import threading
from dataclasses import dataclass
from pathlib import Path

import pytest

from core.data.reading.layouts import Data
from core.errors import UserError
from core.schema.settings import NotHashed
from core.store.steps import Step
from core.store.store import Store
from tests.support.commands import rows, start
from tests.support.steps import Apart, Fill

RUNS = []


@dataclass(frozen=True, kw_only=True)
class Write(Step):
    name = "write"
    text: str
    workers: NotHashed[int] = 1
    fails: NotHashed[bool] = False

    def run(self, workspace):
        RUNS.append(self.name)
        (workspace.folder / "out").write_text(self.text.strip())
        if self.fails:
            raise UserError("no")
        return {"length": len(self.text)}


@dataclass(frozen=True, kw_only=True)
class Shout(Step):
    name = "shout"
    data: Data

    def run(self, workspace):
        RUNS.append(self.name)
        (workspace.folder / "out").write_text(Path(self.data).read_text().upper())
        return {}


@pytest.fixture(autouse=True)
def _no_runs_yet():
    RUNS.clear()


def shouted(root, text, **settings):
    return Store(root).path(Shout(data=Write(text=text, **settings).output("out")).output("out"))


def test_a_step_reruns_only_when_its_settings_or_its_inputs_contents_change(tmp_path):
    assert shouted(tmp_path, "a").read_text() == "A"
    shouted(tmp_path, "a", workers=9)
    assert RUNS == ["write", "shout"]
    shouted(tmp_path, "a ")  # other settings, the same output
    assert RUNS == ["write", "shout", "write"]
    assert shouted(tmp_path, "b").read_text() == "B"


def test_a_key_follows_a_files_contents_and_not_its_path(tmp_path):
    def key(name, text):
        (tmp_path / name).write_text(text)
        return Store(tmp_path / "store").run(Shout(data=str(tmp_path / name))).folder

    assert key("one", "x") == key("other", "x") != key("one", "y")


def test_a_moved_store_is_still_of_use(tmp_path):
    shouted(tmp_path / "old", "a")
    shouted((tmp_path / "old").rename(tmp_path / "new"), "a")
    assert RUNS == ["write", "shout"]


def test_a_failed_step_is_not_stored(tmp_path):
    with pytest.raises(UserError):
        Store(tmp_path).run(Write(text="a", fails=True))
    assert not Store(tmp_path).run(Write(text="a")).reused


def test_an_edited_output_is_set_aside_and_made_again(tmp_path):
    shouted(tmp_path, "a").write_text("edited")
    assert shouted(tmp_path, "a").read_text() == "A"
    assert [path.read_text() for path in tmp_path.glob("steps/*.altered-*/out")] == ["edited"]


def test_jobs_that_need_one_step_compute_it_once(tmp_path):
    jobs = [threading.Thread(target=shouted, args=(tmp_path, "a")) for _ in range(6)]
    for workspace in jobs:
        workspace.start()
    for workspace in jobs:
        workspace.join()
    assert RUNS == ["write", "shout"]


def test_a_step_of_a_later_format_is_refused_and_left_alone(tmp_path):
    manifest = Store(tmp_path).run(Write(text="a")).folder / "manifest.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format": 3}))
    with pytest.raises(UserError, match="Upgrade"):
        Store(tmp_path).run(Write(text="a"))
    assert manifest.exists()


def test_a_step_with_a_model_runs_in_a_process_that_ends_with_it(tmp_path):
    points = []
    pid = Store(tmp_path, lambda _, point: points.append(point)).run(Apart()).summary["pid"]
    with pytest.raises(ProcessLookupError):
        os.kill(pid, 0)
    assert points == [{"step": 1, "loss": 0.5}]


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only there does torch use GNU's OpenMP")
@pytest.mark.parametrize(("policy", "spins"), [(None, range(1, 10_000)), ("PASSIVE", [0])])
def test_a_workers_threads_spin_briefly_unless_the_user_chose(tmp_path, monkeypatch, policy, spins):
    for name in ("OMP_WAIT_POLICY", "GOMP_SPINCOUNT"):
        monkeypatch.delenv(name, raising=False)
    if policy:
        monkeypatch.setenv("OMP_WAIT_POLICY", policy)
    assert Store(tmp_path).run(Apart(ending="spins")).summary["spins"][0] in spins


@pytest.mark.parametrize(("ending", "message"), [("error", "mend it"), ("kill", "lack of memory")])
def test_how_a_worker_ended_reaches_the_user(tmp_path, ending, message):
    with pytest.raises(UserError, match=message):
        Store(tmp_path).run(Apart(ending=ending))


@pytest.mark.slow
def test_two_processes_that_need_one_step_at_once_compute_it_once(tmp_path):
    words = ["synth.run", "scale=demo", "synth.target=20", "teacher.latency_seconds=0.2"]
    words += [f"store={tmp_path}/store", "wandb.mode=disabled"]
    jobs = [start(*words, f"out={tmp_path}/{name}") for name in "ab"]
    said = "".join(workspace.communicate()[0] for workspace in jobs)
    assert (said.count("synthesize: running"), said.count("synthesize: reused")) == (1, 1)
    assert rows(tmp_path / "a/data.jsonl") == rows(tmp_path / "b/data.jsonl")


@dataclass(frozen=True, kw_only=True)
class Edited(Shout):
    def run(self, workspace):
        if not RUNS:
            Path(self.data).write_text("new")
        return super().run(workspace)


def test_a_step_whose_input_is_edited_meanwhile_is_stored_under_neither_key(tmp_path):
    step, file = Edited(data=str(tmp_path / "in")), tmp_path / "in"
    file.write_text("old")
    with pytest.raises(UserError, match="changed while it ran"):
        Store(tmp_path).run(step)
    file.write_text("old")
    assert Store(tmp_path).path(step.output("out")).read_text() == "OLD"


@pytest.mark.slow
def test_a_steps_peak_memory_is_its_own_whatever_the_command_holds(tmp_path):
    store = Store(tmp_path)
    store.measured = [Fill.name]
    small = store.run(Fill(megabytes=1))
    held = b"x" * 300 * 10**6
    large = store.run(Fill(megabytes=201))
    del held
    assert large.gigabytes - small.gigabytes == pytest.approx(0.2, abs=0.025)


def test_a_step_that_shares_the_commands_process_has_no_peak_memory(tmp_path):
    result = Store(tmp_path).run(Fill(megabytes=0))
    assert result.gigabytes is None
    manifest = json.loads((result.folder / "manifest.json").read_text())
    del manifest["own_gigabytes"]
    (result.folder / "manifest.json").write_text(json.dumps(manifest | {"gigabytes": 0.49}))
    earlier = Store(tmp_path).run(Fill(megabytes=0))
    assert earlier.reused and earlier.gigabytes is None
