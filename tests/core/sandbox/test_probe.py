"""Which tier is chosen where namespaces are forbidden, and what happens where none holds."""

import json
import os
import shutil
import socket
import sys
import tempfile
from pathlib import Path

import pytest

from core import sandbox
from core.config import configure
from core.errors import UserError
from core.sandbox import probe
from core.sandbox.launch import Tier, launch
from eval.run import EvalCommand
from experiments.doctor import Doctor
from experiments.run import Experiment
from synth.clean import CleanCommand
from synth.run import SynthCommand
from tests.support.benchmarks import functions
from tests.support.commands import ROOT, jsonl, rows
from tests.support.locked_down import NOBODY, run_locked_down

REACHING = """
import json, sys
from core import sandbox
ended = [sandbox.run([sys.executable, "-c", code]) for code in sys.argv[1:]]
print(json.dumps([sandbox.describe(), *(one.stderr.decode().split("\\n")[-2] for one in ended)]))
"""


@pytest.fixture
def no_tier_holds(monkeypatch):
    """Every tier starts, and confines nothing."""
    monkeypatch.setattr(probe, "launch", lambda _, *rest: launch(Tier("rlimits", False), *rest))
    monkeypatch.setattr(probe, "CONFINING", {sys.platform: ["landlock"]})
    monkeypatch.setattr(probe, "_first_that_works", probe._first_that_works.__wrapped__)


@pytest.mark.parametrize("user", ["this user", "nobody"])
def test_without_namespaces_neither_a_file_nor_the_network_can_be_reached(user):
    with (
        tempfile.TemporaryDirectory() as folder,
        socket.create_server(("127.0.0.1", 0)) as server,
    ):
        (private := Path(folder, "private")).write_text("mine")
        options = {}
        if user == "nobody":
            # The tests' own Python may be in root's home folder.
            python = shutil.which("python{}.{}".format(*sys.version_info), path=os.defpath)
            if os.getuid() or not python:
                pytest.skip("this needs root, and a Python of the same version in /usr/bin")
            shutil.copytree(ROOT / "core", f"{folder}/core")
            for path in (folder, private):
                os.chown(path, NOBODY, NOBODY)
            options = {"python": python, "user": NOBODY, "group": NOBODY, "extra_groups": []}
            options["environment"] = {"PYTHONPATH": os.pathsep.join(sys.path), "HOME": folder}
        attempts = [
            f"open({str(private)!r}).read()",
            f"open({str(private)!r}, 'w')",
            f"import os; os.remove({str(private)!r})",
            f"import socket; socket.create_connection({server.getsockname()})",
        ]
        ended = run_locked_down("-c", REACHING, *attempts, cwd=folder, **options)
        assert ended.returncode == 0, ended.stderr
        tier, *errors = json.loads(ended.stdout)
        assert (tier, private.read_text()) == ("landlock", "mine")
        assert [error.partition(":")[0] for error in errors] == ["PermissionError"] * 4
        server.setblocking(False)
        with pytest.raises(BlockingIOError):
            server.accept()


@pytest.mark.slow
def test_without_namespaces_a_sample_is_scored_and_leaks_nothing(tmp_path):
    (private := tmp_path / "private").write_text("not-for-the-model")
    bodies = ["return 2 * x", f"import io; return io.open({str(private)!r}).read()"]
    samples = [{"task_id": "T", "solution": f"def double(x):\n    {body}"} for body in bodies]
    words = ["benchmark=humaneval", f"benchmark.file={functions(tmp_path).file}", "scale=cpu"]
    words += [f"samples={jsonl(tmp_path / 'samples.jsonl', samples)}", f"out={tmp_path}/out"]
    ended = run_locked_down("-m", "eval.run", *words, "wandb.mode=disabled")
    assert ended.returncode == 0, ended.stderr
    verdicts = rows(tmp_path / "out/verdicts.jsonl")
    assert [verdict["passed"] for verdict in verdicts] == [True, False]
    assert "PermissionError" in str(verdicts) and "not-for-the-model" not in str(verdicts)


def test_without_any_tier_only_the_last_remedy_runs_code():
    ended = run_locked_down("-c", REACHING, "1 / 0", has_landlock=False)
    assert (ended.returncode, ended.stdout) == (1, "")
    assert "offers no Landlock" in ended.stderr and "allow user namespaces" in ended.stderr
    assert "BREEDER_SANDBOX=rlimits" in ended.stderr.splitlines()[-1]
    unconfined = {"BREEDER_SANDBOX": "rlimits"}
    ended = run_locked_down("-c", REACHING, "1 / 0", has_landlock=False, environment=unconfined)
    assert json.loads(ended.stdout) == ["rlimits", "ZeroDivisionError: division by zero"]


def test_a_tier_that_starts_but_does_not_hold_does_not_count(no_tier_holds):
    escapes = "could read a file .* write to a file .* delete a file .* reach the network"
    with pytest.raises(UserError, match=escapes):
        sandbox.check()


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (SynthCommand, ["synth=selfcodealign"]),
        (CleanCommand, ["data=DATA", "clean.execution.enabled=true"]),
        (CleanCommand, ["data=DATA", "clean.runs._target_=own_check.runs"]),
        (Experiment, ["+exp=evol_instruct"]),
        (EvalCommand, ["model=MODEL"]),
    ],
)
def test_a_command_that_would_run_code_is_refused_before_any_work(
    no_tier_holds, server, tiny_model, tmp_path, monkeypatch, command, words
):
    data = jsonl(tmp_path / "data.jsonl", [{"instruction": "Add one.", "response": "x = 1 + 1"}])
    (tmp_path / "own_check.py").write_text("async def runs(sample, ctx): await ctx.run_code('')")
    monkeypatch.syspath_prepend(tmp_path)
    words = [word.replace("DATA", data).replace("MODEL", str(tiny_model)) for word in words]
    if command is not EvalCommand:
        words += ["teacher=api", "teacher.model=any", f"teacher.base_url={server.url}"]
    with pytest.raises(UserError, match="BREEDER_SANDBOX=rlimits"):
        configure(command, *words, "scale=demo", f"out={tmp_path}/out").run()
    assert not server.posts and not (tmp_path / "out/store/steps").exists()


def test_the_doctor_names_the_same_remedies_once(no_tier_holds, tiny_model, tmp_path, capsys):
    doctor = configure(Doctor, "scale=demo", f"student.model={tiny_model}", f"out={tmp_path}")
    with pytest.raises(UserError, match="One problem"):
        doctor.run()
    said = capsys.readouterr().out
    assert "problem  sandbox" in said and said.count("BREEDER_SANDBOX=rlimits") == 1
