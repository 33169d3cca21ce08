"""Every shipped experiment is planned, passes its checks, and can be run to its report."""

import os
from dataclasses import replace

import pytest

from core.cluster.jobs import jobs_for
from core.cluster.settings import Slurm
from core.config import configure
from core.errors import UserError
from core.schema.settings import build, to_config
from core.store.steps import upstream, with_outputs
from experiments.demo.world import OPERATIONS, code_of, fenced, task_of
from experiments.reporting.grid import published_in
from experiments.run import Experiment
from tests.experiments.arms.scoder.test_loop import MINIATURE as OF_SCODER
from tests.support.commands import ROOT, jsonl, results
from tests.support.library import write_package
from tests.support.stand_ins import stand_in_for_downloads

NAMES = sorted(path.stem for path in ROOT.glob("conf/exp/*.yaml"))


@pytest.fixture(scope="module")
def given(tmp_path_factory):
    """The words for each experiment that has to be given its data or its library."""
    pairs = [{"prompt": task_of((o,)), "answer": fenced(code_of((o,)))} for o in OPERATIONS]
    folder = tmp_path_factory.mktemp("given")
    a, b = jsonl(folder / "a.jsonl", pairs[:20]), jsonl(folder / "b.jsonl", pairs[20:])
    return {
        "compare_data": [f"datasets=[{a},{b}]"],
        "calibration": [f"data={a}"],
        "library": write_package(folder / "project"),
    }


@pytest.mark.slow
@pytest.mark.parametrize("scale", ["paper", "gpu", "cpu", "demo"])
@pytest.mark.parametrize("name", NAMES)
def test_every_experiment_is_planned_at_every_scale_and_can_start_at_the_papers(
    name, scale, given, tmp_path, request
):
    words = [f"+exp={name}", *given.get(name, ()), f"scale={scale}", "plan=true"]
    command = configure(Experiment, *words, f"out={tmp_path}")
    plan = command.run()
    assert (plan["total"]["tokens"] > 0) == (name not in given or name == "library")
    assert [path.name for path in tmp_path.glob("*/*")] == ["plan.json"]
    assert bool(plan["missing"]) == (scale != "demo")  # The tests have no model.
    for planned in upstream(command.arms[-1].steps()):  # A worker process gets its step so.
        step = with_outputs(planned, lambda output: output.name)
        assert build(type(step), to_config(step)) == step
    rows = dict(published_in(command.table.paper, command.table.number))
    for entry in command.entries.values():
        assert entry.published in (None, *rows)
        assert entry.as_published == bool(entry.published) or scale != "paper"
    if scale == "paper":
        request.getfixturevalue("assert_starts_on_a_cluster")(command)


@pytest.fixture
def assert_starts_on_a_cluster(tiny_model, server, tmp_path, monkeypatch):
    """Makes every check that a real run makes before its first job, and builds the jobs."""

    def check(planned):
        stand_in_for_downloads(planned, tiny_model, server, tmp_path, monkeypatch)
        command = replace(planned, launcher=Slurm(tasks={"synthesize": 20, "clean": 8}))
        steps = upstream(command.steps())
        jobs = jobs_for(steps, command.checked_store(), command.launcher, 1000)
        assert {job.step for job in jobs} == {*range(len(steps)), None}
        assert all(command.launcher.gpus(job.needs) <= 8 for job in jobs)

    return check


@pytest.mark.slow
def test_those_checks_refuse_a_held_out_window_that_reaches_into_the_benchmark(
    assert_starts_on_a_cluster, tmp_path
):
    words = ["+exp=scoder_table3", "scale=paper", "only=q7", "held_out.start=2024-10-01"]
    planned = configure(Experiment, *words, f"out={tmp_path}")
    with pytest.raises(UserError, match="share tasks of livecodebench"):
        assert_starts_on_a_cluster(planned)


MINIATURE = ["scale=demo", "train.epochs=1", "benchmark.subset=3", "wandb.mode=disabled"]
SMALL = [*MINIATURE, "synth.target=40", "measure.pairs=4"]
OWN = {
    "toe_figure3": [*MINIATURE, "synth.trees=6", "synth.target=20"],
    "fusion_table5": [*SMALL, "chain.magicoder.target=30", "chain.then.target=30"],
    "verified": [*MINIATURE, "match.tokens=30000", "match.pilot=8"],
    "genetic_judge": ["scale=demo", "synth.target=1000", "train.epochs=3", "benchmark.subset=20"],
}
WITHOUT_TRAINING = ("fusion_table1", "fusion_uniformity", "genetic_colonies")
# These differ most from the experiments that other tests run. SCoder's bootstrap takes minutes, and
# has tests of its own.
USUAL = (
    "fusion_table5",  # a chain that `all_arms` replaces, and a mix of its links
    "toe_figure4",  # arms with different methods, on snippets
    "fusion_ambiguity",  # no student, but a measure that needs a tuned model
)
NAMED = os.environ.get("BREEDER_TEST_EXPERIMENTS") or ",".join(USUAL)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return tmp_path_factory.mktemp("store")


@pytest.mark.slow
@pytest.mark.xdist_group("every experiment")
@pytest.mark.usefixtures("in_process")
@pytest.mark.parametrize("name", NAMES if NAMED == "all" else NAMED.split(","))
def test_every_experiment_runs_to_its_report(name, store, given, tmp_path):
    words = OWN.get(name) or [*SMALL, *["chain.evolved.target=30"] * ("fusion" in name)]
    words = [*OF_SCODER, "measure.pairs=8"] if "scoder" in name else words
    words = [*MINIATURE, *given[name]] if name in given else words
    words = [word for word in words if name not in WITHOUT_TRAINING or word != "train.epochs=1"]
    command = configure(Experiment, *words, f"+exp={name}", f"out={tmp_path}", f"store={store}")
    command.run()
    scored = {row["arm"] for row in results(command.folder)["scores"]}
    assert scored >= {arm.name for arm in command.arms if arm.mode != "data"}
    assert "unfinished" not in (command.folder / "table.md").read_text()
    assert all(arm.name in (command.folder / "report.html").read_text() for arm in command.arms)
