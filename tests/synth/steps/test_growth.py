"""A data set that grows keeps what it has, and the teacher is asked only for the rest."""

import json
import sys
from collections import Counter
from dataclasses import dataclass, replace

import pytest

from core.config import configure
from core.errors import Stopped, UserError
from core.llm.messages import Sampling
from core.store.steps import SEEDS
from core.store.store import Store
from core.system import console
from experiments.demo.seeds import MakeSeeds
from experiments.demo.teacher import SimulatedTeacher
from experiments.run import Experiment
from synth.asking import answer, shuffled_epochs, write_task
from synth.method import Method
from synth.run import SynthCommand
from synth.runtime.seen import Deduplicator
from tests.support.commands import ROOT, jsonl, rows
from tests.support.library import write_package
from tests.support.servers import simulated

METHODS = sorted(path.stem for path in ROOT.glob("conf/synth/*.yaml"))
SEED_BY_SEED = {
    "answers",
    "inverse_instruct",
    "oss_instruct",
    "questions",
    "scoder",
    "selfcodealign",
}
TASKS = [{"instruction": f"Add {number} to a number."} for number in range(40)]
SMALL = {"inverse_instruct": ["synth.candidates=2"], "scoder": ["synth.samples=1"]}
FEW_SEEDS = []
SNIPPETS = [{"content": f"def f{n}(x):\n    return x + {n}"} for n in range(3)]


@pytest.fixture
def asked(monkeypatch):
    """The key of each request that reaches the simulated teacher."""
    keys, reply = [], SimulatedTeacher.reply

    def counting(self, request):
        keys.append(request.key)
        return reply(self, request)

    monkeypatch.setattr(SimulatedTeacher, "reply", counting)
    return keys


@pytest.fixture(scope="module", autouse=True)
def few_seeds(tmp_path_factory):
    """The demo's own 1,500 snippets would take most of these tests' time."""
    made = Store(tmp_path_factory.mktemp("seeds")).path(MakeSeeds(programs=80).output(SEEDS))
    FEW_SEEDS[:] = [f"seeds={made}"]


def command(out, *words, kind=SynthCommand):
    own = "scale=demo", f"out={out}", "wandb.mode=disabled"
    return configure(kind, *own, *FEW_SEEDS, *words)


def sized(base, target, grow_from=None, **more):
    return replace(base, synth=replace(base.synth, target=target, grow_from=grow_from), **more)


def made(one):
    one.run()
    return rows(one.folder / "data.jsonl")


def requests_of(summary):
    return sum(used["requests"] for used in summary["usage"].values())


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_every_method_keeps_its_rows_and_asks_only_about_new_ones(tmp_path, asked, method):
    seeds, size = [f"seeds={jsonl(tmp_path / 's.jsonl', TASKS)}"] * (method == "answers"), 12
    base = command(tmp_path / "out", f"synth={method}", *seeds, *SMALL.get(method, ()))
    if method == "code_first":
        words = "scale=demo", f"out={tmp_path}/out", "wandb.mode=disabled", "synth=code_first"
        base = configure(SynthCommand, *words, *write_package(tmp_path / "project"))
    data, history = made(sized(base, size)), (size,)
    first = len(asked)
    for target in (2 * size, 3 * size):
        before, tried = len(asked), rows(base.folder / "dropped.jsonl")
        summary = sized(base, target, history).run()["synthesis"]
        grown, dropped = (rows(base.folder / name) for name in ("data.jsonl", "dropped.jsonl"))
        assert grown[: len(data)] == data and summary["grown_from"] == len(data)
        assert len({pair["instruction"] for pair in grown}) == len(grown) == target
        ids = Counter(row["id"] for row in (*grown, *dropped))
        assert max(ids.values()) == 1 and {row["id"] for row in tried} <= ids.keys()
        # No request is a repeat, whether from the teacher or from the cache.
        assert len(asked) - before == requests_of(summary)
        # A tree's last round makes more nodes than are collected.
        assert requests_of(summary) < 2 * first + (method == "tree_of_evolution")
        assert len(asked) > before or method == "code_first"  # Its replies have examples to spare.
        counted = sum(
            row["kept"] + row["failed"] + row["set_aside"] for row in summary["operations"]
        )
        assert counted == len(ids)
        data, history = grown, (*history, target)
    assert len(set(asked)) == len(asked)
    if method in SEED_BY_SEED:
        before = len(asked)
        assert made(sized(base, target, ())) == data and len(asked) == before


def test_further_generations_breed_from_the_earlier_examples(tmp_path):
    data = made(command(tmp_path, "synth.target=24", "synth.grow_from=[12]", "synth.colonies=2"))
    old, new = data[:12], data[12:]
    assert min(pair["generation"] for pair in new) == 1 + max(pair["generation"] for pair in old)
    parents = {parent for pair in new for parent in pair["parents"]}
    assert parents <= {pair["id"] for pair in data} and parents & {pair["id"] for pair in old}


@pytest.mark.slow
def test_a_fixed_forest_grows_by_answering_the_nodes_that_it_had_not_collected(tmp_path, asked):
    base = command(tmp_path, "synth=tree_of_evolution", "synth.trees=4")
    sized(base, 8).run()
    spare = [row for row in rows(tmp_path / "dropped.jsonl") if row["reason"] == "not collected"]
    summary = sized(base, 14, (8,)).run()["synthesis"]
    new = rows(tmp_path / "data.jsonl")[8:]
    assert summary["usage"].keys() == {"coder"} and summary["trees"] == 4
    assert {pair["id"] for pair in new} <= {row["id"] for row in spare}
    assert not {pair["id"] for pair in new} & {r["id"] for r in rows(tmp_path / "dropped.jsonl")}


@pytest.mark.slow
def test_a_single_new_tree_is_scored_against_the_earlier_ones(tmp_path):
    base = command(tmp_path, "synth=tree_of_evolution", "synth.rounds=1", "synth.children=6")
    old = made(sized(base, 6)) + rows(tmp_path / "dropped.jsonl")
    now = made(sized(base, 7, (6,))) + rows(tmp_path / "dropped.jsonl")
    new = [row for row in now if row["id"] not in {row["id"] for row in old} and row["scores"]]
    assert len({row["parents"][0] for row in new}) == 1
    assert any(row["scores"]["diversity"] > 0 for row in new)


@pytest.mark.parametrize(
    ("method", "seeds", "first", "too_many"),
    [
        ("answers", TASKS[:6], 4, 7),
        ("questions", SNIPPETS, 1, 4),
        ("fusion", TASKS[:4], 2, 7),
        ("oss_instruct", SNIPPETS, 1, 10),
        ("tree_of_evolution", SNIPPETS, 1, 118),
    ],
)
def test_seeds_that_cannot_give_enough_are_refused_before_any_request(
    tmp_path, asked, method, seeds, first, too_many
):
    base = command(tmp_path, f"synth={method}", f"seeds={jsonl(tmp_path / 's.jsonl', seeds)}")
    data, before = made(sized(base, first)), len(asked)
    with pytest.raises(UserError, match=f"cannot grow from {first} examples to {too_many}"):
        sized(base, too_many, (first,)).checked_store()
    assert len(asked) == before and rows(tmp_path / "data.jsonl") == data


def test_a_run_without_a_target_can_grow_but_not_shrink(tmp_path, asked):
    base = command(tmp_path, "synth=evol_instruct", f"seeds={jsonl(tmp_path / 's', TASKS[:4])}")
    data = made(sized(base, None))
    assert made(sized(base, 20, (None,)))[: len(data)] == data
    with pytest.raises(UserError, match="Raise the target"):
        sized(base, 2, (None,)).run()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("synth.target=50 synth.grow_from=[100]", "cannot grow from 100 examples to 50"),
        ("synth.grow_from=[200,100]", "from the smallest up"),
        ("synth.grow_from=[null]", "always has a target"),
        ("synth=answers synth.grow_from=[5]", "needs a target to grow to"),
    ],
)
def test_targets_that_make_no_sense_are_refused(tmp_path, words, message):
    with pytest.raises(UserError, match=message):
        command(tmp_path, *words.split())


def test_merely_raising_the_target_is_warned_of_with_the_override(tmp_path, asked, capsys):
    base = command(tmp_path, "synth.colonies=2")

    def warning(*size, **more):
        console.warn_once.cache_clear()
        capsys.readouterr()
        before = len(asked)
        sized(base, *size, **more).checked_store()
        assert len(asked) == before
        return capsys.readouterr().err.partition("warning: ")[2]

    def refusal(*size, **more):
        with pytest.raises(UserError) as raised:
            warning(*size, **more)
        return str(raised.value)

    assert not warning(10) and "does not hold" in warning(20, (10,))
    sized(base, 10).run()
    assert "add 'synth.grow_from=[10]'" in warning(20) and "'synth.grow_from=[]'" in warning(20)
    assert not any([warning(20, ()), warning(20, (10,)), warning(20, seed=1), warning(5)])
    assert not warning(1000), "A preview is not worth keeping."
    assert "other targets or settings" in refusal(20, (10,), seed=1)
    assert "add 'synth.grow_from=[10]'" in refusal(20, (9,))
    assert "does not hold" in warning(40, (10, 20)), "Nothing is paid for again."
    sized(base, 20, (10,)).run()
    assert "add 'synth.grow_from=[10,20]'" in warning(40)
    for forgetful in ((10,), (20,), (10, 19)):
        assert "add 'synth.grow_from=[10,20]'" in refusal(40, forgetful)
    assert sized(base, 20, ()).steps() == sized(base, 20).steps()


@pytest.mark.slow
def test_at_a_terminal_a_real_teachers_user_gets_time_to_stop(tmp_path, server, monkeypatch):
    server.on_post = simulated
    api = "teacher=api", "teacher.model=m", f"teacher.base_url={server.url}"
    sized(base := command(tmp_path, *api), 2).run()
    before = len(server.posts)

    def interrupt(_):
        raise KeyboardInterrupt

    for stream in (sys.stdin, sys.stderr):
        monkeypatch.setattr(stream, "isatty", lambda: True)
    monkeypatch.setattr("synth.steps.smaller_runs.time.sleep", interrupt)
    with pytest.raises(KeyboardInterrupt):
        sized(base, 4).run()
    assert len(server.posts) == before and len(rows(tmp_path / "data.jsonl")) == 2


@pytest.mark.slow
def test_a_budget_that_ends_the_growth_leaves_the_earlier_rows(tmp_path, asked):
    base = command(tmp_path, "synth=fusion")
    data = made(sized(base, 8))
    with pytest.raises(Stopped, match="budget"):
        sized(base, 30, (8,), teacher=replace(base.teacher, budget_tokens=5000)).run()
    assert rows(tmp_path / "data.jsonl")[:8] == data
    assert len(made(sized(base, 30, (8,)))) == 30 and len(set(asked)) == len(asked)


@dataclass(frozen=True, kw_only=True)
class Rewrite(Method):
    """A user's method that knows nothing of growth."""

    name = "rewrite"
    prompt_names = ("mutation/constraint", "answer")

    depends_on_target: bool = False
    instructor: Sampling = Sampling()
    coder: Sampling = Sampling()

    def generate(self, seeds, ctx):
        async def rewrite(seed, epoch):
            child = ctx.child("rewrite", [seed], epoch)
            draw = self.target * self.depends_on_target
            task = seed.instruction
            return await answer(
                ctx, await write_task(ctx, "mutation/constraint", child, draw=draw, task=task)
            )

        attempts = (rewrite(*one) for one in shuffled_epochs(seeds, ctx, endless=True))
        return ctx.collect_until(attempts, self.target, Deduplicator(seeds))


@pytest.mark.parametrize("depends_on_target", [False, True])
def test_a_users_method_keeps_its_rows_without_a_change(tmp_path, asked, capsys, depends_on_target):
    base = replace(command(tmp_path), synth=Rewrite(depends_on_target=depends_on_target))
    data, before = made(sized(base, 10)), len(asked)
    sized(base, 20).checked_store()
    assert "may pay" in capsys.readouterr().err
    summary = sized(base, 20, (10,)).run()["synthesis"]
    grown = rows(tmp_path / "data.jsonl")
    assert grown[:10] == data
    assert len({pair["id"] for pair in grown}) == len({p["instruction"] for p in grown}) == 20
    if not depends_on_target:
        assert requests_of(summary) == len(asked) - before
        before = len(asked)
        assert made(sized(base, 20, ())) == grown and len(asked) == before


@pytest.mark.slow
@pytest.mark.parametrize("method", ["answers", "self_instruct"])
def test_a_chain_grows_together_or_stage_by_stage(tmp_path, asked, capsys, method):
    base = command(tmp_path, "chain.first=questions", f"synth={method}")

    def chain(first, main):
        *earlier, target = first
        questions = replace(base.chain["first"], target=target, grow_from=tuple(earlier) or None)
        return sized(base, main[-1], main[:-1] or None, chain={"first": questions})

    data = made(chain((15,), (5,)))
    chain((30,), (10,)).checked_store()
    assert "add 'chain.first.grow_from=[15]' 'synth.grow_from=[5]'." in capsys.readouterr().err
    before, found = len(asked), chain((15, 30), (5, 10)).run()
    assert (grown := rows(tmp_path / "data.jsonl"))[:5] == data
    main = requests_of(found["synthesis"])
    assert main < 10 and len(asked) - before == main + requests_of(found["chain"]["first"])
    if method == "self_instruct":
        with pytest.raises(UserError) as raised:
            chain((15, 30), (5, 20)).checked_store()
        assert "'chain.first.grow_from=[15,30]' 'synth.grow_from=[5,10]'." in str(raised.value)
    before, found = len(asked), chain((15, 30, 30), (5, 10, 20)).run()
    assert rows(tmp_path / "data.jsonl")[:10] == grown
    assert len(asked) - before == requests_of(found["synthesis"])


@pytest.mark.slow
@pytest.mark.parametrize("method", ["genetic", "tree_of_evolution"])
def test_shards_share_the_growth_and_give_the_same_rows(tmp_path, asked, method):
    base = command(tmp_path / "sharded", f"synth={method}")
    sized(base, 10).run()
    growing, before = sized(base, 20, (10,)), len(asked)
    for wave in range(len(growing.steps()[0].waves())):
        for number in (0, 1):
            replace(growing, shard=replace(base.shard, number=number, of=2, wave=wave + 1)).run()
    by_shards, data = len(asked) - before, made(growing)
    assert by_shards > 0.8 * (len(asked) - before) and len(set(asked)) == len(asked)
    assert data == made(replace(growing, out=str(tmp_path / "whole")))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["genetic", "fusion"])
def test_an_experiments_plan_and_cost_count_the_kept_examples_once(tmp_path, asked, method):
    def experiment(*words):
        own = "+exp=self_instruct", "mode=data", f"synth={method}", *words
        return command(tmp_path, *own, kind=Experiment)

    def planned(*words):
        plan = experiment("plan=true", *words).run()
        return plan["total"]["requests"], " ".join(plan["warnings"])

    small, _ = planned("synth.target=10")
    experiment("synth.target=10").run()
    assert planned("synth.target=20", "synth.grow_from=[10]") == (pytest.approx(small), "")
    raised, warning = planned("synth.target=20")
    if method == "genetic":
        assert raised > 1.5 * small and "'synth.grow_from=[10]'" in warning
    else:
        assert raised == pytest.approx(small) and not warning
    (growing := experiment("synth.target=20", "synth.grow_from=[10]")).run()
    record = json.loads((growing.folder / "arm.json").read_bytes())
    assert record["synthesis"]["kept"] == 20
    by_operation = sum(row["tokens"] for row in record["synthesis"]["operations"])
    assert record["facts"]["teacher-tokens"] == by_operation
    with pytest.raises(UserError, match=r"match\.tokens sets the size"):
        experiment("synth.grow_from=[10]", "match.tokens=9000")
