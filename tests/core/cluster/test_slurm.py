"""On a real SLURM, whose nodes have one CPU each and whose arrays have at most three tasks."""

import os
import re
import shutil
import sys

import pytest

from core.cluster.batch import Batch
from core.config import configure
from core.store.metrics import read_curve
from tests.support import pages
from tests.support.cluster import running_cluster
from tests.support.commands import ROOT, jsonl, results, rows, run
from tests.train.test_sft import PAIRS
from train.run import TrainCommand

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("slurm")]

ARMS = ("genetic_instruct", "ablation_mutation_only", "ablation_crossover_only")
DATA = ["scale=demo", "synth.target=120", "synth.generations=2", "synth.colonies=4"]
SMALL = [*DATA, "train.epochs=1", "benchmark.subset=4", "wandb.mode=disabled"]
KINDS = ("plain", "model", "train", "score")
ON_SLURM = ["launcher=slurm", "launcher.gpus_per_node=0"]
ON_SLURM += [f"launcher.resources.{kind}.cpus=1" for kind in KINDS]
SBATCH = ["sbatch", "--parsable", "--partition=ours", "--cpus-per-task=1"]


@pytest.fixture(scope="module")
def cluster():
    with running_cluster() as running:
        yield running


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A checkout with a site file, without which jobs would go to a partition that is down."""
    folder = tmp_path_factory.mktemp("cluster") / "my home"
    shutil.copytree(ROOT / "slurm", folder / "slurm")
    (folder / "slurm/site.sh").write_text("export SBATCH_PARTITION=ours MASTER_ADDR=127.0.0.1\n")
    return folder


@pytest.fixture(scope="module")
def alone(home):
    run("experiments.run", f"+exp={ARMS[0]}", *SMALL, f"out={home}/alone")
    return home / "alone"


def same_files(one, other, *names):
    return all((one / name).read_bytes() == (other / name).read_bytes() for name in names)


def has_requeued_a_task(cluster, folder):
    """If not, it signals one that is at work, which may yet end before the signal comes."""
    tasks = [one for one in Batch.last_in(folder).states({}) if one.job.tasks and one.log.exists()]
    if any("back into the queue" in one.log.read_text() for one in tasks):
        return True
    working = [one for one in tasks if one.state != "done" and "running" in one.log.read_text()]
    if working:
        cluster.preempt(working[-1].id)
    return False


def test_dependent_jobs_give_the_bytes_of_one_process_though_a_task_is_requeued(
    cluster, home, alone
):
    words = [f"+exp={ARMS[0]}", *SMALL, *ON_SLURM, "out=jobs", "teacher.latency_seconds=0.3"]
    words += ["launcher.tasks.clean=1", "launcher.tasks.score=1"]
    plan = cluster.python("experiments.run", *words, "launcher.dry_run=true", cwd=home)
    assert len(re.findall(r"synthesize: generation \d +0-2 ", plan)) == 2
    assert not cluster.run("squeue", "--noheader")

    cluster.python("experiments.run", *words, cwd=home)
    assert "still in the queue" in cluster.python("experiments.run", *words, cwd=home, status=1)
    journals, folder = home / "jobs/store/journal", home / f"jobs/{ARMS[0]}-demo"
    cluster.wait(lambda: any(len(f.read_bytes()) > 500 for f in journals.glob("*/*.jsonl")))
    cluster.wait(lambda: has_requeued_a_task(cluster, folder))
    cluster.wait(lambda: "running" in cluster.python("experiments.status", "jobs", cwd=home))
    cluster.wait()

    status = cluster.python("experiments.status", folder, cwd=home)
    assert "3 done" in status
    assert same_files(folder, alone / folder.name, "data.jsonl", "dropped.jsonl", "verdicts.jsonl")
    keys = [row["key"] for f in journals.glob("*/*.jsonl") for row in rows(f) if "key" in row]
    assert len(keys) == len(set(keys))  # Nothing was paid for twice.
    again = cluster.python("experiments.run", *words, "launcher.dry_run=true", cwd=home)
    assert re.findall(r"^\d+ +(\w+)", again, re.M) == ["results"]


def test_a_sweep_of_the_three_arms_is_one_array(cluster, home, alone):
    words = ["--multirun", f"+exp={','.join(ARMS)}", *SMALL, *ON_SLURM, "out=sweep"]
    cluster.python("experiments.run", *words, f"store={alone}/store", cwd=home)
    tasks = [path.name.split("_") for path in home.glob("sweep/slurm/*/*_*") if path.is_dir()]
    assert sorted(tasks) == [[tasks[0][0], number] for number in "012"]
    made = [
        {row["operation"] for row in rows(home / f"sweep/{arm}-demo/data.jsonl")} for arm in ARMS
    ]
    assert ["crossover" in one for one in made] == [True, False, True]
    assert made[2] == {"crossover"}


def test_after_a_failure_the_status_names_the_log_and_only_the_rest_is_submitted(cluster, home):
    words = ["synth=genetic", *DATA, *ON_SLURM, "out=failing", "launcher.wait=true"]
    words += ["wandb.mode=disabled", "launcher.tasks.synthesize=1"]
    said = cluster.python("synth.run", *words, "teacher.budget_tokens=9000", cwd=home, status=1)
    (log,) = re.findall(r"failed +(.*\.log)", said)
    assert "budget is spent" in (home / log).read_text()
    assert "failed" in cluster.python("experiments.status", "failing", cwd=home, status=1)
    said = cluster.python("synth.run", *words, cwd=home)
    assert re.findall(r"^\d+ +(\w+)", said, re.M) == ["synthesize", "results"]
    assert results(home / "failing")["synthesis"]["kept"] == 120


def test_a_sweep_that_sbatch_refuses_ends_in_a_few_lines(cluster, home):
    words = ["--multirun", "seed=0,1", "synth=genetic", *DATA, *ON_SLURM, "out=refused"]
    words += ["launcher.resources.plain.options.no-such-option=1"]
    said = cluster.python("synth.run", *words, cwd=home, status=1)
    assert "error: SLURM did not run the sweep" in said and "Traceback" not in said


def test_the_manuals_page_can_be_followed(cluster, home):
    page = pages.HOW_TO / "run-on-slurm.md"
    pages.assert_shows_the_output(page, cluster.run("bash", "-c", pages.script(page), cwd=home))


def test_the_sweep_script(cluster, home, alone):
    script = ["slurm/sweep.sbatch", ",".join(ARMS[:2]), *SMALL, f"store={alone}/store", "out=a b"]
    cluster.run(*SBATCH, "--wait", "--array=0-1", *script, cwd=home)
    assert [results(home / f"a b/{arm}-demo")["experiment"] for arm in ARMS[:2]] == [*ARMS[:2]]


def test_the_synthesis_script_gives_the_bytes_of_one_process(cluster, home):
    words, after = ["synth=genetic", *DATA, "wandb.mode=disabled"], "singleton"
    script = ["slurm/synthesize.sbatch", *words, "out=shards"]
    for wave in (1, 2):
        options = [*SBATCH, f"--dependency={after}", "--array=0-1"]
        after = "afterok:" + cluster.run(*options, *script, f"shard.wave={wave}", cwd=home)
    cluster.wait()
    assert len(list(home.glob("shards/store/steps/*.partial/scratch/*.done"))) == 4
    cluster.run(*SBATCH, "--wait", *script, cwd=home)
    run("synth.run", *words, f"out={home}/unsharded")
    assert same_files(home / "shards", home / "unsharded", "data.jsonl", "dropped.jsonl")


def test_the_training_script_on_two_nodes_is_requeued_and_keeps_its_wandb_run(
    cluster, home, tiny_model, in_process
):
    words = [f"data={jsonl(home / 'pairs.jsonl', PAIRS)}", f"student.model={tiny_model}"]
    words += ["scale=demo", "train.epochs=40", "train.batch_size=8", "train.checkpoint_minutes=60"]
    job = cluster.run(*SBATCH, "--nodes=2", "slurm/train.sbatch", *words, "out=nodes", cwd=home)
    cluster.wait(lambda: any(home.glob("nodes/store/steps/*/metrics.jsonl")))
    cluster.preempt(job)
    cluster.wait()
    log = (home / f"slurm-{job}.out").read_text()
    assert "back into the queue" in log, log
    assert [row["step"] for row in rows(home / "nodes/metrics.jsonl")] == [*range(1, 81)], log
    attempts = [path.name.rpartition("-")[2] for path in home.glob("nodes/wandb/offline-run-*")]
    assert (len(attempts), len(set(attempts))) == (2, 1)
    configure(TrainCommand, *words, f"out={home}/one", "wandb.mode=disabled").run()
    two, one = (
        [p["loss"] for p in read_curve(home / f / "metrics.jsonl")] for f in ("nodes", "one")
    )
    assert two == pytest.approx(one, rel=0.01)


def test_the_server_script_serves_a_real_model(cluster, home, real_model):
    if not shutil.which("vllm", path=os.path.dirname(sys.executable)):  # noqa: PTH120
        pytest.skip("vLLM is not installed")
    options = ["--dtype=bfloat16", "--enforce-eager", "--no-enable-chunked-prefill"]
    options += ["--max-num-batched-tokens=2048", "--max-model-len=2048"]
    job = cluster.run(*SBATCH, "slurm/vllm.sbatch", real_model, *options, cwd=home)
    log = home / f"slurm-{job}.out"
    cluster.wait(lambda: log.exists() and "startup complete" in log.read_text())
    words = ["synth=answers", "synth.target=1", "teacher=api", f"teacher.model={real_model}"]
    words += [f"seeds={jsonl(home / 'q.jsonl', [{'instruction': 'Add two numbers in Python.'}])}"]
    words += [f"teacher.base_url={log.read_text().split()[0]}", "wandb.mode=disabled"]
    cluster.python("synth.run", *words, "out=served", cwd=home)
    cluster.run("scancel", job)
    assert "+" in rows(home / "served/data.jsonl")[0]["response"]


def test_the_doctor_finds_a_job_that_the_cluster_would_refuse(cluster, home):
    words = ["experiments.doctor", *SMALL, *ON_SLURM, "out=examined"]
    assert "sbatch --test-only accepts" in cluster.python(*words, cwd=home)
    said = cluster.python(*words, "launcher.resources.train.cpus=999", cwd=home, status=1)
    assert "problem  SLURM       sbatch failed" in said
    assert not cluster.run("squeue", "--noheader")
