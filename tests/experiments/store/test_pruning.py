"""A prune removes the steps that no run uses, and nothing else."""

import json
import os
import random
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from core.cluster.settings import Slurm
from core.errors import UserError
from core.store.store import Store
from core.system import locks
from experiments.store import users
from experiments.store.__main__ import main
from tests.support.commands import ROOT
from tests.support.small_runs import (
    HOOKS,
    Note,
    Small,
    notes,
    prune,
    row_of,
    run_of,
    snapshot,
    store_command,
    stored,
)

STORE = Path("home/store")


def one_unused():
    (old,), (new,) = run_of("home/a", *notes("old")), run_of("home/a", *notes("new"))
    return old, new


def fail(_):
    raise UserError("stopped")


def test_a_step_is_listed_with_its_size_and_its_runs_wherever_they_are():
    (key,) = run_of("home/a", *notes("x"))
    run_of("far/away/b", *notes("x"))
    size = sum(map(len, snapshot(STORE / "steps" / key).values()))
    row = [key, "x", f"{size / 1000:.1f} kB", "used", "far/away/b, home/a"]
    assert row_of(key, store_command()) == row


def test_nothing_is_removed_before_it_is_confirmed():
    old, new = one_unused()
    before = snapshot(".")
    shown = store_command("prune=true")
    assert old in shown and new not in shown and snapshot(".") == before
    assert prune() == {new} and not any((STORE / ".removing").iterdir())


def test_after_any_history_exactly_the_steps_of_each_folders_last_run_are_left():
    draws, last = random.Random(0), {}
    for _ in range(10):
        step = None
        for text in draws.sample("abcd", draws.randint(1, 2)):
            step = Note(text=text, after=step and step.output("out"))
        folder = draws.choice(["home/a", "home/b", "elsewhere/c"])
        last[folder] = run_of(folder, step)
        if draws.random() < 0.4:
            assert prune() == {key for keys in last.values() for key in keys}


def test_a_rerun_that_fails_frees_nothing_and_keeps_its_unfinished_step():
    run_of("home/a", *notes("old"))
    HOOKS["new"] = fail
    with pytest.raises(UserError, match="stopped"):
        run_of("home/a", *notes("new"))
    assert len(before := stored()) == 2 and prune() == before
    assert row_of("home/a", store_command())[2] == "not finished"
    kept = run_of("home/a", *notes("third"))
    assert prune() == {*kept}


def test_a_running_run_keeps_its_step_and_those_that_it_has_yet_to_reuse():
    old, _ = one_unused()

    def meanwhile(workspace):
        assert row_of(workspace.folder.name, store_command())[3] == "running"
        assert {old, workspace.folder.name} <= prune()
        with pytest.raises(UserError, match="running or queued"):
            prune("forget=home/b")

    HOOKS["first"], HOOKS["old"] = meanwhile, fail
    assert old in run_of("home/b", *notes("first", "old"))


@pytest.mark.parametrize("dry_run", [False, True])
def test_a_submission_keeps_the_stored_steps_that_its_jobs_will_need(monkeypatch, dry_run):
    old, _ = one_unused()
    monkeypatch.setattr("core.command.base.submit", lambda *_: {})
    launcher = Slurm(dry_run=dry_run)
    Small(out="queued", store=str(STORE), wanted=notes("old"), launcher=launcher).run()
    assert (old in prune("forget=missing")) != dry_run


def test_a_step_that_a_run_takes_up_during_the_prune_is_put_back(monkeypatch):
    old, new = one_unused()
    rename = Path.rename

    def just_before(path, target):
        if path.name == old:
            run_of("home/b", *notes("old"))
        return rename(path, target)

    monkeypatch.setattr(Path, "rename", just_before)
    assert "Removed 0 steps" in store_command("prune=true", "confirm=true")
    assert stored() == {old, new}


@pytest.mark.parametrize("ending", ["", "-0123abcd"], ids=["its job", "an array task"])
def test_a_locked_step_stays(ending):
    old, new = one_unused()
    with locks.locked(STORE / "locks" / f"{old}{ending}"):
        assert prune() == {old, new}
    assert prune() == {new}


@pytest.mark.slow
@pytest.mark.parametrize("is_alive", [False, True])
def test_an_old_lock_from_another_machine_is_watched_before_its_step_goes(monkeypatch, is_alive):
    old, _ = one_unused()
    monkeypatch.setattr(locks, "LEASE_SECONDS", 1.0)
    monkeypatch.setattr(users, "LEASES_OF_SILENCE", -9)  # a wrong clock
    monkeypatch.setattr(users, "LEASES_TO_WAIT", 2)
    code = (
        "import socket, sys, pathlib; socket.gethostname = lambda: 'node'\n"
        "from core.system import locks; locks.LEASE_SECONDS = 1.0\n"
        "with locks.locked(pathlib.Path(sys.argv[1])): print(flush=True); input()"
    )
    words = [sys.executable, "-c", code, (STORE / "locks" / f"{old}-0123abcd").absolute()]
    with subprocess.Popen(words, cwd=ROOT, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        if not is_alive:
            holder.kill()
        assert (old in prune()) == is_alive
        holder.kill()


def test_a_deleted_run_keeps_its_steps_until_it_is_forgotten():
    (gone,), (kept,) = run_of("home/a", *notes("a")), run_of("home/b", *notes("b"))
    shutil.rmtree("home/a")
    assert prune() == {gone, kept}
    assert prune("forget=missing") == {kept}


def test_a_run_on_a_disk_that_is_not_mounted_is_forgotten_only_by_name():
    (key,) = run_of("mount/a", *notes("a"))
    shutil.rmtree("mount/a")
    assert row_of("mount/a", store_command())[2] == "out of reach"
    assert prune("forget=missing") == {key} and prune("forget=mount/a") == set()


def test_a_run_that_was_moved_to_make_room_for_another_keeps_its_steps():
    (first,) = run_of("home/a", *notes("first"))
    Path("archive/of/2026").mkdir(parents=True)
    Path("home/a").rename("archive/of/2026/a")
    (second,) = run_of("home/a", *notes("second"))
    assert prune() == prune("forget=missing", "runs=archive") == {first, second}


def test_runs_and_their_store_can_move_together():
    _, new = one_unused()
    Path("home").rename("moved")
    assert "missing" not in store_command(store="moved/store")
    assert prune(store="moved/store") == {new}


@pytest.mark.parametrize("run", ["home", "home/a"])
@pytest.mark.parametrize("named", ["home/store", "disk/store"])
def test_a_run_keeps_its_steps_when_the_store_moves_without_it(run, named):
    (kept,), _ = run_of(run, *notes("kept")), run_of("home/gone", *notes("gone"))
    shutil.rmtree("home/gone")
    Path("disk").mkdir()
    STORE.symlink_to(STORE.rename("disk/store").resolve())
    assert prune("forget=missing", store=named) == {kept}
    assert row_of(run, store_command(store=named))[2] == "finished"


def test_a_forgotten_run_keeps_its_folder_and_counts_again_once_it_is_rerun():
    run_of("home/a", *notes("a"))
    before = snapshot("home/a")
    assert prune("forget=home/a") == set() and snapshot("home/a") == before
    assert "home/a" not in store_command()
    keys = run_of("home/a", *notes("a"))
    assert prune() == {*keys}


def test_a_neighbour_with_a_store_of_its_own_is_no_user():
    old, new = one_unused()
    assert run_of("home/b", *notes("old"), store=None) == [old]
    assert prune() == {new}


@pytest.mark.parametrize("how", ["a path", "a symlink"])
def test_a_step_to_which_a_used_step_refers_stays(how):
    old, new = one_unused()
    base = (STORE / "steps" / old / "out").absolute()
    if how == "a symlink":
        HOOKS["x"] = lambda workspace: (workspace.folder / "base").symlink_to(base)
    (key,) = run_of("far/b", Note(text="x", after=str(base) if how == "a path" else None))
    shutil.rmtree("far")
    assert row_of(old, store_command())[3:] == ["needed", key]
    assert prune() == {old, new, key}


def test_a_step_without_a_record_goes_only_when_asked_for():
    (used,) = run_of("home/a", *notes("a"))
    unknown = Store(STORE).run(*notes("b")).folder.name
    run_of("home/c", *notes("b"))
    assert prune("forget=home/c") == {used, unknown}
    assert prune("unknown=true") == {used}


def test_an_unfinished_run_without_a_record_keeps_the_steps_that_it_may_need():
    HOOKS["b"] = fail
    with pytest.raises(UserError, match="stopped"):
        run_of("home/a", *notes("a", "b"))
    shutil.rmtree(STORE / "usage")
    with pytest.raises(UserError, match="home/a is not finished"):
        prune("unknown=true")
    assert len(prune()) == 2 and prune("unknown=true", "forget=home/a") == set()


def test_a_folder_that_was_set_aside_is_listed_and_pruned():
    (key,) = run_of("home/a", *notes("a"))
    (STORE / "steps" / key / "out").write_text("edited")
    run_of("home/a", *notes("a"))
    (aside,) = stored() - {key}
    assert row_of(aside, store_command())[3] == "set aside" and prune() == {key}


def test_hard_linked_files_do_not_count_as_freed():
    old, _ = one_unused()
    os.link(STORE / "steps" / old / "out", "weights")
    manifest = (STORE / "steps" / old / "manifest.json").stat().st_size
    assert f"free {manifest} bytes (another 3.0 kB is hard-linked" in store_command("prune=true")
    assert old not in prune() and Path("weights").read_text() == "old" * 1000


def test_no_symlink_is_followed_out_of_the_store():
    old, new = one_unused()
    Path("theirs").mkdir()
    Path("theirs/file").write_text("x" * 10**6)
    (STORE / "steps" / old / "link").symlink_to(Path("theirs").absolute())
    (link := STORE / "steps" / f"note-{'0' * 20}").symlink_to(Path("theirs").absolute())
    (STORE / "steps/my notes").mkdir()
    assert "MB" not in store_command()
    assert prune("unknown=true") == {new, link.name, "my notes"} and Path("theirs/file").exists()
    (STORE / "steps").rename("outside")
    (STORE / "steps").symlink_to(Path("outside").absolute())
    with pytest.raises(UserError, match="is a symlink"):
        prune("forget=home/a")


def test_a_prune_that_is_killed_leaves_no_half_step_and_the_next_one_finishes(monkeypatch):
    _, new = one_unused()
    with monkeypatch.context() as patch, pytest.raises(UserError, match="stopped"):
        patch.setattr(shutil, "rmtree", fail)
        prune()
    assert stored() == {new} and snapshot(STORE / ".removing")
    assert prune() == {new} and not snapshot(STORE / ".removing")


@pytest.mark.parametrize("text", ["", "[]", '{"format": 1}', "\0\0", '{"format": "x"}'])
def test_damaged_records_free_nothing(text):
    old, new = one_unused()
    shutil.rmtree("home/a")
    for path in STORE.glob("usage/**/*.json"):
        path.write_text(text)
    assert prune("forget=missing") == {old, new}


def test_records_of_a_later_release_are_refused():
    one_unused()
    next(STORE.glob("usage/runs/*/run.json")).write_text(json.dumps({"format": 2}))
    with pytest.raises(UserError, match="has format 2"):
        prune()


def test_a_run_that_cannot_write_its_record_warns_and_goes_on(capsys):
    STORE.mkdir(parents=True)
    (STORE / "usage").touch()
    assert run_of("home/a", *notes("a", "b")) and capsys.readouterr().err.count("warning") == 1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("store=home/a prune=true confirm=true", "is not a store"),
        ("out=nowhere", "is not a store"),
        ("out=home confirm=true", "Add prune=true"),
        ("out=home prune", "has no value"),
        ("out=home prnue=true", "Did you mean 'prune'"),
        ("out=home prune=true forget=home/aa", "Did you mean 'home/a'"),
        ("out=home prune=true caches=..", "has no cache"),
        ("out=home prune=true confirm=true runs=typo", "no run in typo"),
    ],
)
def test_a_mistake_is_explained_and_removes_nothing(words, message):
    keys = one_unused()
    with pytest.raises(UserError, match=message):
        main(words.split())
    assert stored() == {*keys}
