"""A store that release 0.1.0 wrote is rerun with today's code."""

import json
import shutil
import sys
import tarfile
from pathlib import Path

import pytest

from core.llm.local.transformers import TransformersTeacher
from core.schema.settings import build
from core.store.store import Store
from core.system.hashing import digest
from experiments.demo.teacher import SimulatedTeacher
from experiments.report import Report
from experiments.run import Experiment
from tests.compatibility.old_store import EXPECTED, command, outcome, simulated
from tests.support.browser import WIDTHS, opened


@pytest.fixture
def expected(tmp_path, monkeypatch, in_process):
    with tarfile.open(Path(__file__).with_name("store-0.1.0.tar.xz")) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    yield json.loads(Path(EXPECTED).read_bytes())
    sys.modules.pop("retelling", None)


def paid_for():
    """Other steps may run again, or be new, since they ask no teacher and train nothing."""
    return {path.name for path in Path("runs/store/steps").glob("train-*")}


@pytest.mark.slow
@pytest.mark.parametrize("from_the_journal", [False, True])
def test_a_finished_run_repeats_no_request_training_or_generation(
    expected, server, monkeypatch, from_the_journal
):
    before = paid_for()
    monkeypatch.setattr(SimulatedTeacher, "reply", lambda *_: pytest.fail("a request was repeated"))
    monkeypatch.setattr(TransformersTeacher, "start", lambda _: pytest.fail("it generated again"))
    for manifest in Path("runs/store/steps").glob("synthesize-*/manifest.json"):
        if from_the_journal:  # as after an edit to a method's source
            manifest.unlink()
    for name in ("eval", "finished"):
        (rerun := command(name, server)).run()
        assert outcome(rerun.folder) == expected[name]
    assert server.posts == [] and paid_for() == before


@pytest.mark.slow
def test_an_unfinished_run_asks_only_for_what_it_lacks(expected, server):
    before, server.on_post = paid_for(), simulated
    assert any(Path("runs/store/steps").glob("synthesize-*.partial"))
    (rerun := command("unfinished", server)).run()
    assert server.posts and not {digest(b)[:8] for b in server.posts} & {*expected["answered"]}
    assert outcome(rerun.folder) == expected["unfinished"] and paid_for() == before


def test_the_saved_settings_of_an_unfinished_run_still_lead_to_its_steps(expected):
    saved = json.loads(Path("runs/unfinished-demo/experiment.json").read_bytes())["settings"]
    assert Store("runs/store").run(build(Experiment, saved).arms[0].training).reused


@pytest.mark.slow
@pytest.mark.parametrize("width", WIDTHS)
def test_the_report_of_an_old_run_builds_from_its_files_alone(expected, chromium, width):
    shutil.rmtree("runs/store")
    Report(out="runs").run()
    with opened(chromium, Path("runs/finished-demo/report.html").resolve(), width) as page:
        assert page.inner_text(".lead").startswith("Not settled: one seed")
        page.select_option("[name=outcome]", "failed")
        page.click("[data-shows=tasks] summary")
        assert "This run kept no programs" in page.inner_text(".sides")
        page.click("[data-shows=samples] summary")
        assert page.locator(".lineage li").count() >= 1
        assert page.locator(".steps tbody tr").count() > 5
