"""The real W&B client against a stand-in server."""

import json
from pathlib import Path

import pytest
import wandb
import yaml

from core.command import tracking, wandb_lineage
from core.command.tracking import Tracker, Tracking
from core.store.store import StepResult
from tests.support.commands import results, rows, run
from tests.support.wandb_log import as_wandb_keeps, read_run
from tests.support.wandb_server import KEY

pytestmark = pytest.mark.slow

TWO_ARMS = {"seeds": [], "a": ["seeds"], "b": ["seeds"], "model": ["a"], "score": ["model", "b"]}


def stored(*names):
    steps = []
    for name in names:
        (folder := Path("steps", name).absolute()).mkdir(parents=True, exist_ok=True)
        if not (manifest := folder / "manifest.json").exists():
            manifest.write_text(name)
        steps.append(StepResult("kind", name, folder, {}, 0, 0, True, tuple(TWO_ARMS[name])))
    return steps


def tracker(name, mode="auto", part=""):
    Path(name).mkdir(exist_ok=True)
    return Tracker(Tracking(mode=mode), Path(name), "test", {"seed": 3}, part)


def log(name, steps, mode="auto"):
    with tracker(name, mode) as opened:
        opened.log_results({"kept": 5}, steps, {})


def test_after_wandb_login_a_command_arrives_whole_and_without_secrets(
    wandb_server, tmp_path, monkeypatch
):
    server, secret = wandb_server, "hush-key-1234"
    run("wandb", "login", "--host", server.url, KEY, cwd=tmp_path, WANDB_ERROR_REPORTING="false")
    monkeypatch.delenv("WANDB_BASE_URL")
    assert server.url in (tmp_path / ".config/wandb/settings").read_text()
    words = ["scale=demo", "synth.target=6", "out=made", f"wandb.tags=[{secret}]"]
    output = run("synth.run", *words, cwd=tmp_path, OPENAI_API_KEY=secret)
    assert "could not" not in output

    (logged,), found = server.named("made"), results("made")
    saved = as_wandb_keeps(yaml.safe_load(Path("made/config.yaml").read_text()))
    assert {key: logged.config.get(key, {}) for key in saved} == saved
    assert (logged.summary["synthesis/kept"], logged.exit_code) == (6, 0)
    table = server.uploads[f"{logged.id}/{logged.summary['synthesize/data_samples']['path']}"]
    ids = [row["id"] for row in rows("made/data.jsonl")]
    assert [row[0] for row in json.loads(table)["data"]] == ids
    assert server.graph() == {step["key"]: set(step["inputs"]) for step in found["steps"]}
    (data,) = logged.used
    assert server.uploads[f"{data.id}/data.jsonl"] == Path("made/data.jsonl").read_bytes()
    assert secret.encode() not in server.received and KEY.encode() not in server.received


def test_each_step_is_linked_to_its_own_inputs_and_uploaded_once(online, monkeypatch):
    monkeypatch.setenv("WANDB_RUN_ID", "chosen")
    log("first", stored("seeds", "a"))
    log("second", stored(*TWO_ARMS))
    assert online.graph() == {name: set(inputs) for name, inputs in TWO_ARMS.items()}
    assert [len(online.named(name)) for name in TWO_ARMS] == [1] * 5
    assert [artifact.name for artifact in online.runs["chosen"].used] == ["a", "score"]
    assert {logged.exit_code for logged in online.runs.values()} == {0}

    Path("steps/a/manifest.json").write_text("other data from another store")
    log("third", stored("seeds", "a"))
    old, new = (artifact for artifact in online.artifacts if artifact.name == "a")
    assert (online.runs["chosen"].used[-1], online.named("model")[0].used) == (new, [old])


def test_a_requeued_training_job_continues_its_curve_and_logs_its_model(online, monkeypatch):
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    for last in (2, 3):
        with tracker("out", part="train") as job:
            for step in range(1, last + 1):
                job.log_point("train", {"step": step, "loss": 6 / step})
            if last == 3:
                job.log_own_step(stored("seeds", "a", "model"))
    (job,) = online.named("out, train")
    assert [(row["train/step"], row["train/loss"]) for row in job.history] == [
        (1, 6),
        (2, 3),
        (3, 2),
    ]
    assert [artifact.name for artifact in online.artifacts if artifact.run is job] == ["model"]
    assert online.graph() == {"seeds": set(), "a": {"seeds"}, "model": {"a"}}


def test_a_refused_key_gives_an_offline_run_that_can_be_synced_and_linked_later(
    online, monkeypatch, capsys, tmp_path
):
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    online.trouble = lambda *_: 401
    log("out", steps := stored("seeds", "a"))
    assert "could not start online" in capsys.readouterr().err
    wandb.teardown()  # This waits until the run's file is written.
    offline = read_run(Path("out"))
    assert (offline.summary["kept"], offline.config["seed"], online.runs) == (5, 3, {})

    online.trouble = lambda *_: None
    run("wandb", "sync", offline.folder, cwd=tmp_path)
    assert online.graph() == {"seeds": set(), "a": set()}
    log("out", steps)
    assert online.graph() == {"seeds": set(), "a": {"seeds"}}


def test_a_server_that_stops_taking_files_costs_warnings(online, monkeypatch, capsys):
    monkeypatch.setattr(tracking, "_FINISH_SECONDS", 0.2)
    monkeypatch.setattr(wandb_lineage, "_UPLOAD_SECONDS", 0.2)
    online.trouble = lambda name, _: name == "upload" and online.closing.wait()
    log("out", stored("seeds", "a"))
    warnings = capsys.readouterr().err
    assert "could not upload all steps" in warnings and "could not finish" in warnings
    assert online.graph() == {}
