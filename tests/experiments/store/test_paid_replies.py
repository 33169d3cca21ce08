"""No prune makes a teacher be paid again, unless it names the teacher's cache."""

import shutil
import uuid
from dataclasses import dataclass, replace
from pathlib import Path

import pytest

from core.errors import Stopped, UserError
from core.llm.api import ApiTeacher
from core.llm.api.batch_api import BatchFile
from core.store.journal import Journal
from core.store.steps import Step
from core.system.locks import locked
from synth.methods.converters import Answers
from synth.runtime.roles import RoleModels
from synth.steps.synthesis import Synthesize
from tests.support.commands import jsonl
from tests.support.servers import completion
from tests.support.small_runs import notes, prune, row_of, run_of, snapshot, store_command, stored

JOURNAL = Path("home/store/journal")


@dataclass(frozen=True, kw_only=True)
class Unrepeatable(Step):
    name = "select"

    def run(self, workspace):
        jsonl(workspace.folder / "out.jsonl", [{"instruction": uuid.uuid4().hex} for _ in range(3)])
        return {}


@pytest.fixture
def teacher(server):
    server.on_post = lambda _: completion("```python\nx = 1\n```", tokens=(100, 400))
    return ApiTeacher(model="big", base_url=server.url, concurrency=1)


def answering(teacher):
    models = RoleModels.of([method := Answers()], teacher, {})
    return Synthesize(method=method, role_models=models, seeds=Unrepeatable().output("out.jsonl"))


def test_a_pruned_synthesis_is_made_again_for_free_because_its_input_stays(teacher, server):
    selection, _ = run_of("home/a", answering(teacher))
    (note,) = run_of("home/a", *notes("other"))
    before = snapshot(JOURNAL)
    assert prune() == prune("unknown=true") == {selection, note}
    assert snapshot(JOURNAL) == before
    run_of("home/a", answering(teacher))
    assert len(server.posts) == 3


def test_an_unfinished_step_keeps_what_it_has_spent(teacher, server):
    step = answering(replace(teacher, budget_tokens=2000))
    with pytest.raises(Stopped):
        run_of("home/a", step)
    paid, before = len(server.posts), stored()
    assert 0 < paid < 3 and prune("forget=home/a") == before
    assert row_of(teacher.cache_name(), store_command())[1:3] == ["big", str(paid)]


@pytest.mark.parametrize("reasoning", ["drop", "keep"])
def test_only_the_cache_that_is_named_goes_and_with_it_the_steps_that_guarded_it(
    teacher, reasoning
):
    named, other = replace(teacher, reasoning=reasoning), replace(teacher, model="small")
    selection, *_ = run_of("home/a", answering(named), answering(other))
    shutil.rmtree("home/a")
    BatchFile.new(JOURNAL / named.cache_name()).save()
    shown = store_command("prune=true", f"caches={named.cache_name()}")
    assert row_of(named.cache_name(), shown)[1:3] == ["big", "3 + 1 batch submitted"]
    assert "That includes 3 replies" in shown and (JOURNAL / named.cache_name()).exists()
    assert prune("forget=missing", f"caches={named.cache_name()}") == {selection}
    assert [(JOURNAL / one.cache_name()).exists() for one in (named, other)] == [False, True]
    assert prune(f"caches={other.cache_name()}") == set()
    assert not any(Path("home/store/usage/steps").iterdir())


def test_no_cache_is_removed_while_a_step_runs(teacher):
    _, key = run_of("home/a", answering(teacher))
    with locked(Path("home/store/locks", key)), pytest.raises(UserError, match="is running"):
        prune(f"caches={teacher.cache_name()}")


def test_replies_are_counted_with_and_without_an_index_and_apart_from_test_results():
    run_of("home/a", *notes("a"))
    for name, count in (("a" * 20, 5000), ("a" * 20, 7), ("verdicts-1", 2)):
        journal = Journal(JOURNAL / name, "payer")
        for number in range(count):
            journal.add(f"{number:032x}", {"text": "two\nlines"})
        journal.close()
    shown = store_command()
    assert any(JOURNAL.glob("*/*.index")) and row_of("a" * 20, shown)[2] == "5,007"
    assert row_of("verdicts-1", shown)[1:3] == ["test results", "2"]
