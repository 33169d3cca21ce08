"""Kills, full disks and failing servers: nothing is lost, and nothing is silently wrong."""

import asyncio
import random
import resource
import signal
import subprocess
import sys
import time
from collections import Counter

import psutil
import pytest

from core.config import configure
from experiments.demo.serve import request_in
from experiments.demo.teacher import SimulatedTeacher
from experiments.run import Experiment
from synth.run import SynthCommand
from tests.support.commands import ROOT, results, start
from tests.support.servers import HANG_UP, completion, failure

SYNTH = ["scale=demo", "synth.target=60", "wandb.mode=disabled"]
WHOLE = ["experiments.run", "+exp=genetic_instruct", "scale=demo", "wandb.mode=disabled"]
WHOLE += ["synth.target=400", "train.epochs=3", "train.checkpoint_minutes=0", "benchmark.subset=20"]


def same_files(one, other, names=("data.jsonl", "dropped.jsonl")):
    return all((one / name).read_bytes() == (other / name).read_bytes() for name in names)


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    out = tmp_path_factory.mktemp("clean")
    configure(SynthCommand, *SYNTH, f"out={out}").run()
    return out


@pytest.mark.slow
def test_twenty_kills_at_random_moments_change_neither_data_nor_scores(tmp_path, in_process):
    """Every kind of step is hit.

    A short step may end just before its kill and get no second one. So the count rests on
    synthesis, whose length the teacher's latency fixes on any machine.
    """
    configure(Experiment, *WHOLE[1:], f"out={tmp_path}/whole").run()
    draws, words, hit = random.Random(0), [*WHOLE, f"out={tmp_path}/killed"], Counter()
    steps = tmp_path / "killed/store/steps"
    plan = {"synthesize": 15, "clean": 2, "student": 1, "train": 2, "generate": 1, "score": 2}
    for _ in range(60):
        process = start(*words, "teacher.latency_seconds=0.15")
        while process.poll() is None:
            names = [path.name.partition("-")[0] for path in steps.glob("*.partial")]
            locked = [path.name.partition("-")[0] for path in steps.parent.glob("locks/*")]
            if due := [name for name in names if name in locked and hit[name] < plan.get(name, 0)]:
                busy = any(steps.glob("*.partial/metrics.jsonl"))
                if due[0] != "train" or busy:
                    time.sleep(draws.uniform(0, {"synthesize": 0.6, "train": 8}.get(due[0], 0.05)))
                    hit[due[0]] += 1
                    process.kill()
            time.sleep(0.002)
        output = process.communicate()[0]
        if process.returncode != -signal.SIGKILL:
            break
    assert process.returncode == 0, output
    assert hit.total() >= 20 and hit.keys() == plan.keys(), hit
    folders = [tmp_path / name / "genetic_instruct-demo" for name in ("whole", "killed")]
    assert same_files(*folders, ("data.jsonl", "dropped.jsonl", "verdicts.jsonl"))
    assert results(folders[0])["training"] == results(folders[1])["training"]


@pytest.mark.slow
def test_ctrl_c_leaves_no_process_and_says_how_to_go_on(tmp_path):
    process = start(*WHOLE, "synth.target=20", f"out={tmp_path}")
    while not (children := psutil.Process(process.pid).children(recursive=True)):
        time.sleep(0.01)
    time.sleep(1)
    process.send_signal(signal.SIGINT)
    output = process.communicate()[0]
    assert process.returncode == 130 and "The same command resumes" in output
    assert "Traceback" not in output and not psutil.wait_procs(children, timeout=30)[1]


@pytest.mark.slow
@pytest.mark.parametrize("room", [1_000, 20_000, 50_000])
def test_a_disk_that_fills_up_ends_in_a_message_and_loses_nothing(clean, tmp_path, room):
    """A limit on the size of files makes writes fail halfway, as a full disk does."""
    if room > 10_000:  # Else the seeds would be what fills it.
        configure(SynthCommand, *SYNTH, "synth.target=1", "seed=1", f"out={tmp_path}").run()
    finished = [path.read_bytes() for path in tmp_path.glob("results.json")]
    ended = subprocess.run(
        [sys.executable, "-B", "-m", "synth.run", *SYNTH, f"out={tmp_path}"],
        cwd=ROOT,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
        capture_output=True,
        text=True,
    )
    assert ended.returncode == 1 and "Traceback" not in ended.stderr, ended.stderr
    assert "too large" in ended.stderr
    assert [path.read_bytes() for path in tmp_path.glob("results.json")] == finished
    configure(SynthCommand, *SYNTH, f"out={tmp_path}").run()
    assert same_files(tmp_path, clean)


@pytest.mark.slow
def test_a_third_of_all_requests_failing_changes_no_byte(clean, tmp_path, server):
    faults = [HANG_UP, (200, b"<html>"), (200, {}), (200, b'{"choices": [{"mess'), completion("")]
    faults += [completion("half a rep", "abort"), *map(failure, (408, 409, 429, 500, 502, 503))]
    tries, failed = Counter(), Counter()

    def flaky(body):
        tries[body["seed"]] += 1
        draws = random.Random(f"{body['seed']} {tries[body['seed']]}")
        failed[fails := draws.random() < 1 / 3] += 1
        if fails:
            return draws.choice(faults)
        reply = asyncio.run(SimulatedTeacher().reply(request_in(body)))
        return completion(reply.text, reply.finish)

    server.on_post = flaky
    api = ["teacher=api", "teacher.model=m", f"teacher.base_url={server.url}"]
    configure(SynthCommand, *SYNTH, *api, "teacher.backoff_seconds=0", f"out={tmp_path}").run()
    assert failed[True] > 0.25 * failed.total() and same_files(tmp_path, clean)


def test_a_deleted_file_of_a_step_is_made_again(clean, tmp_path):
    words = [*SYNTH, f"out={tmp_path}"]
    configure(SynthCommand, *words).run()
    next(tmp_path.glob("store/steps/synthesize-*/dropped.jsonl")).unlink()
    configure(SynthCommand, *words).run()
    assert same_files(tmp_path, clean)


@pytest.mark.slow
def test_wandb_dying_in_mid_run_costs_a_warning(clean, tmp_path):
    words = [*SYNTH, "wandb.mode=offline", "teacher.latency_seconds=0.2", f"out={tmp_path}"]
    process = start("synth.run", *words)
    while "synthesize: running" not in process.stdout.readline():
        assert process.poll() is None
    (service,) = psutil.Process(process.pid).children()
    service.kill()
    output = process.communicate()[0]
    assert process.returncode == 0 and "W&B could not" in output, output
    assert same_files(tmp_path, clean)
