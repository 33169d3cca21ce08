"""The folders that each release really wrote open whole, and nothing in them is paid for again."""

import itertools
import os
import shutil
import signal
import sys
import traceback
from pathlib import Path

import pytest

from core.errors import Stopped, UserError
from experiments.report import Report
from tests.migration.record import FIRST, LARGER_BUDGET, LAST
from tests.migration.users import RELEASES, runs_of
from tests.support.browser import opened
from tests.support.commands import ROOT, results, rows
from tests.support.small_runs import prune, row_of, snapshot, store_command, stored

pytestmark = pytest.mark.slow

EVERY_RUN = pytest.mark.parametrize(
    ("release", "name"), [(release, name) for release in RELEASES for name in runs_of(release)]
)
BOTH_RELEASES = pytest.mark.parametrize("release", RELEASES)
STORE = "runs/store"


@pytest.fixture
def updates():
    """A list that gains an entry whenever any optimizer takes a step."""
    from torch.optim.optimizer import register_optimizer_step_post_hook

    taken = []
    with register_optimizer_step_post_hook(lambda optimizer, *_: taken.append(optimizer)):
        yield taken


def data_in(folder):
    """The rows of a run's data and of its arms' data."""
    files = (folder / "data.jsonl", *folder.glob("arms/*/data.jsonl"))
    return {file.relative_to(folder).as_posix(): rows(file) for file in files if file.exists()}


def wanted_data(user, name):
    """The data that the release gave this run, or would have given it."""
    if finished := user.runs[name].get("finished"):
        return {"data.jsonl": finished["data"]} if finished["data"] else {}
    return data_in(user.folder(name))


def allowed_requests(user, name):
    return {*user.runs[name].get("finished", {}).get("replies", ())}


def outputs_in(folder):
    """A run's files, apart from its store and from the bookkeeping that a migration may write."""
    files = snapshot(folder).items()
    return {p: data for p, data in files if "store" not in p.parts and not p.name.startswith(".")}


@EVERY_RUN
def test_from_finishes_a_run_with_the_same_data_and_repeats_nothing(user, release, name, updates):
    wanted, steps = wanted_data(user, name), {*Path().glob("**/store/steps/*[0-9a-f]")}
    user.from_command(name, *[LARGER_BUDGET] * (name == "budget")).run()
    assert data_in(user.folder(name)) == wanted
    assert not user.repeated and {*user.sent} == allowed_requests(user, name)
    assert bool(updates) == (name in ("unfinished_experiment", "killed_training"))
    assert all(folder.exists() for folder in steps if not folder.suffix)


@pytest.mark.parametrize("release", [LAST])
def test_a_killed_training_resumes_from_its_checkpoint(user, updates):
    (*_, last) = sorted(Path("killed").glob("store/steps/*/scratch/checkpoint-*/whole"))
    wanted = user.runs["killed_training"]["finished"]["results"]["training"]
    found = user.from_command("killed_training").run()["training"]
    assert len(updates) == wanted["steps"] - int(last.parent.name.removeprefix("checkpoint-"))
    assert found["last_loss"] == pytest.approx(wanted["last_loss"], rel=1e-5)


@pytest.mark.parametrize("release", [LAST])
def test_what_a_release_spent_still_counts_against_the_budget(user):
    with pytest.raises(Stopped, match="budget"):
        user.from_command("budget").run()
    assert not user.sent


@EVERY_RUN
def test_an_old_command_in_its_own_folder_pays_nothing_again_or_stops_first(user, release, name):
    wanted, before = wanted_data(user, name), outputs_in(user.folder(name))
    try:
        user.old_command(name, *[LARGER_BUDGET] * (name == "budget")).run()
    except UserError as error:
        assert f"from={user.folder(name)}" in str(error)
        assert not user.sent and outputs_in(user.folder(name)) == before
    else:
        assert not user.repeated and {*user.sent} <= allowed_requests(user, name)
        assert data_in(user.folder(name)) == wanted


@BOTH_RELEASES
def test_from_needs_neither_the_seed_file_nor_the_users_config(user):
    wanted = data_in(user.folder("synth"))
    Path("seeds.jsonl").unlink()
    shutil.rmtree("my_conf")
    user.from_command("synth", "out=again", "store=made/store").run()
    assert data_in(Path("again")) == wanted and not user.sent


@pytest.mark.parametrize("release", [FIRST])
def test_data_with_numbered_ids_is_checked_and_may_be_named_where_it_now_is(user):
    wanted, pairs = data_in(user.folder("clean")), Path("pairs.jsonl").read_text()
    Path("pairs.jsonl").write_text(pairs.partition("\n")[2])
    with pytest.raises(UserError, match=r"pairs\.jsonl has changed"):
        user.from_command("clean")
    Path("moved.jsonl").write_text(pairs)
    user.from_command("clean", "data=moved.jsonl").run()
    user.from_command("clean").run()
    assert data_in(user.folder("clean")) == wanted and not user.sent


def is_killed_at(point, command):
    """Run `command` in a child that dies before the migration's `point`th change to the disk."""
    if child := os.fork():
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        assert status in (0, -signal.SIGKILL)
        return bool(status)
    changes, package = itertools.count(), str(ROOT / "core/migration")

    def before(event, arguments):
        writes = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
        if writes or event in ("os.rename", "os.remove", "os.link"):
            files = (frame.f_code.co_filename for frame, _ in traceback.walk_stack(None))
            if any(file.startswith(package) for file in files) and next(changes) == point:
                os.kill(os.getpid(), signal.SIGKILL)

    try:
        sys.addaudithook(before)
        command().checked_store()
        os._exit(0)
    finally:
        traceback.print_exc()
        os._exit(1)


@pytest.mark.parametrize(
    ("release", "name"),
    [(FIRST, "clean"), (FIRST, "unfinished_synth"), (LAST, "unfinished_experiment")],
)
def test_a_kill_at_any_point_of_the_migration_loses_nothing(user, name, tmp_path):
    wanted, home = wanted_data(user, name), Path.cwd()
    more = ["mode=data"] * name.endswith("experiment")
    used = home / user.folder(name).parts[0]
    original = shutil.copytree(used, tmp_path / "original")

    def opened_again():
        """The files once the migration has ended, apart from locks and half-written drafts."""
        user.from_command(name, *more).checked_store()
        files = snapshot(used).items()
        return {path: data for path, data in files if not path.name.endswith((".lock", ".draft"))}

    def dies_at(point):
        shutil.rmtree(used)
        shutil.copytree(original, used)
        return is_killed_at(point, lambda: user.from_command(name, *more))

    unbroken, points = opened_again(), 0
    while dies_at(points):
        assert opened_again() == unbroken
        points += 1
    assert points > 1 and dies_at(points // 2)
    user.from_command(name, *more).run()
    assert data_in(user.folder(name)) == wanted and not user.repeated


@BOTH_RELEASES
def test_the_reports_build_from_the_runs_files_alone_and_load(user, release, chromium):
    shutil.rmtree(STORE)
    for page in Path("runs").rglob("*-demo/report.html"):
        page.unlink()
    Report(out="runs").run()
    with opened(chromium, Path("runs/mine-demo/report.html").resolve(), 390) as page:
        assert page.inner_text(".lead").startswith("Not settled: one seed")
        page.select_option("[name=outcome]", "failed")
        page.click("[data-shows=tasks] summary")
        assert ("has no programs" in page.inner_text(".sides")) == (release == FIRST)
        page.click("[data-shows=samples] summary")
        assert page.locator(".lineage li").count() >= 1
        assert page.locator(".steps tbody tr").count() > 5
    with opened(chromium, Path("runs/report.html").resolve()) as page:
        hosted, simulated = page.locator("article").all_inner_texts()
        assert "genetic" in hosted and "unfinished" in hosted and "own_method" in simulated


@BOTH_RELEASES
def test_a_prune_finds_the_runs_and_removes_nothing(user):
    before, shown = snapshot(STORE), store_command(store=STORE)
    for name in ("hosted_eval", "one_arm", "several_arms"):
        for step in results(folder := user.folder(name))["steps"]:
            assert str(folder) in row_of(step["key"], shown)[-1]
    prune(store=STORE)
    after = snapshot(STORE)
    assert all(after[path] == before[path] for path in before if "locks" not in path.parts)


@pytest.mark.parametrize("release", [FIRST])
def test_steps_of_a_release_that_kept_no_records_stay_until_their_users_are_ruled_out(user):
    before, evaluated = stored(STORE), {step["key"] for step in results("runs/eval")["steps"]}
    Path("runs/eval").rename("elsewhere")
    assert prune(store=STORE) == before
    with pytest.raises(UserError, match="evol_instruct-demo is not finished"):
        prune("unknown=true", store=STORE)
    words = "unknown=true", "forget=runs/evol_instruct-demo"
    assert prune(*words, "runs=elsewhere", store=STORE) == before
    assert prune("unknown=true", store=STORE) == before - evaluated


@pytest.mark.parametrize("release", [LAST])
def test_runs_keep_their_steps_when_the_store_moves_and_leaves_a_symlink(user):
    before = stored(STORE)
    Path("disk").mkdir()
    Path(STORE).symlink_to(Path(STORE).rename("disk/store").resolve())
    assert prune("forget=missing", store=STORE) == before


@pytest.mark.parametrize(
    ("release", "name"),
    [(FIRST, "synth"), (FIRST, "clean"), (LAST, "csv"), (LAST, "unfinished_csv")],
)
def test_after_the_most_thorough_prune_from_still_repeats_nothing(user, name):
    wanted = wanted_data(user, name)
    seeds = {*user.folder(name).glob("store/steps/synthesize-*/seeds.jsonl")}
    for _ in range(2):
        user.from_command(name).run()
        prune("unknown=true", "forget=missing", store=user.folder(name) / "store")
    assert all(file.exists() for file in seeds)
    assert data_in(user.folder(name)) == wanted and not user.repeated


@BOTH_RELEASES
def test_the_data_of_a_release_is_noticed_and_grows(user, capsys):
    words = "mode=data", "synth.target=24", "tag=larger"
    user.from_command("one_arm", *words).checked_store()
    assert "'synth.grow_from=[12]'" in capsys.readouterr().err
    (larger := user.from_command("one_arm", *words, "synth.grow_from=[12]")).run()
    small, grown = (rows(one / "data.jsonl") for one in (user.folder("one_arm"), larger.folder))
    assert len(grown) > len(small) and grown[: len(small)] == small and not user.repeated
