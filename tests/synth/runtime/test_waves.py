"""Array tasks, one after another in this process, against the whole step at once."""

from dataclasses import replace

import pytest

from core.cluster.jobs import jobs_for
from core.cluster.settings import Slurm
from core.config import configure
from core.data.writer import DATA, DROPPED
from core.store.steps import upstream
from core.store.store import Store
from synth.filters.reviews import Rated
from synth.run import SynthCommand
from synth.runtime.context import SynthContext
from tests.support.commands import rows

METHODS = {
    **dict.fromkeys(["genetic", "fusion", "scoder", "oss_instruct"], ("synth.target=90",)),
    "tree_of_evolution": ("synth.target=null", "synth.trees=8"),
    "evol_instruct": ("synth.target=null",),
}


def as_jobs(step, store):
    steps, arrays = upstream([step]), 0
    for workspace in jobs_for(steps, store, Slurm(tasks={"synthesize": 3, "clean": 3}), 1000)[:-1]:
        arrays += bool(workspace.tasks)
        if workspace.array_task:
            for number in reversed(workspace.tasks or [None]):
                Store(store.root).run_array_task(
                    steps[workspace.step], replace(workspace.array_task, number=number)
                )
        elif steps[workspace.step] != step:
            Store(store.root).run(steps[workspace.step])
    assert arrays
    return len(replies(store))


def replies(store):
    return [
        row["key"] for f in store.root.glob("journal/*/*.jsonl") for row in rows(f) if "key" in row
    ]


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_shares_make_the_same_bytes_and_leave_little_for_the_merge(tmp_path, monkeypatch, method):
    monkeypatch.setattr(SynthContext, "smallest_part", 8)
    command = configure(SynthCommand, "scale=demo", f"synth={method}", *METHODS[method])
    (step,), store = command.steps(), Store(tmp_path / "shared")
    in_arrays = as_jobs(step, store)
    shared, whole = store.run(step), Store(tmp_path / "whole").run(step)
    assert shared.summary == whole.summary
    for name in (DATA, DROPPED):
        assert (shared.folder / name).read_bytes() == (whole.folder / name).read_bytes()
    assert len(set(replies(store))) == len(replies(store)) < 1.25 * in_arrays


def test_a_filter_that_asks_a_teacher_is_shared_too(tmp_path, monkeypatch):
    monkeypatch.setattr(Rated, "samples_per_batch", 8)
    command = configure(SynthCommand, "scale=demo", "synth.target=40")
    data = str(Store(tmp_path).path(command.steps()[0].output(DATA)))
    step, store = command.cleaning(data, {"rated": Rated()}), Store(tmp_path / "shared")
    assert as_jobs(step, store) == 40
    shared, whole = store.run(step), Store(tmp_path / "whole").run(step)
    assert (shared.summary, len(replies(store))) == (whole.summary, 40)
    assert (shared.folder / DATA).read_bytes() == (whole.folder / DATA).read_bytes()
