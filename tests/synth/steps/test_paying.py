"""What a server bills: never more than the budget, and never twice for one reply."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from core.config import configure
from core.errors import Stopped, UserError
from core.store.budget import Account, Amount, Budget, Spender
from experiments.run import Experiment
from synth.run import SynthCommand
from tests.support.commands import jsonl, kill_when, results, rows, start
from tests.support.servers import HANG_UP, completion, failure

CODE = "```python\nx = 1\n```"
TASKS = [{"instruction": f"Add {number} to a number."} for number in range(100)]


def words(server, folder, *more, tasks=TASKS):
    return [
        *("scale=demo", "synth=answers", f"seeds={jsonl(folder / 'seeds.jsonl', tasks)}"),
        *("teacher=api", "teacher.model=m", f"teacher.base_url={server.url}"),
        *("teacher.backoff_seconds=0", "teacher.concurrency=8", "synth.coder.max_tokens=400"),
        *("synth.target=null", "wandb.mode=disabled", f"out={folder / 'out'}", *more),
    ]


def answer(*arguments, **options):
    return configure(SynthCommand, *words(*arguments, **options)).run()


def billing(server, reply, tokens=500):
    server.on_post = lambda _: reply
    return lambda: tokens * len(server.posts)


USAGE = (100, 400)
THINKING = completion(CODE, tokens=(100, 20))
THINKING[1]["usage"]["total_tokens"] = 3000
MISBEHAVIOURS = {
    "empty replies": (completion("", tokens=USAGE), 500),
    "lost replies": (HANG_UP, 500),
    "a gateway's timeout": (failure(504), 500),
    "broken-off replies": (completion(CODE, "aborted", USAGE), 500),
    "content in parts": (completion([{"type": "text", "text": CODE}], tokens=USAGE), 500),
    "thinking in the total alone": (THINKING, 3000),
    "no usage": ((200, {"choices": completion(CODE)[1]["choices"]}), 500),
}


@pytest.mark.parametrize("key", ["budget.tokens", "teacher.budget_tokens"])
@pytest.mark.parametrize(("reply", "tokens"), MISBEHAVIOURS.values(), ids=MISBEHAVIOURS)
def test_no_misbehaviour_makes_the_bill_pass_the_budget(server, tmp_path, key, reply, tokens):
    billed = billing(server, reply, tokens)
    command = configure(
        SynthCommand, *words(server, tmp_path, f"{key}=20000", "teacher.retries=99")
    )
    for _ in range(2):
        with pytest.raises(Stopped, match=f"might pass {key.removeprefix('teacher.')}=20000"):
            command.run()
        assert 8_000 < billed() <= 20_000


def test_requests_that_time_out_count(server, tmp_path):
    server.on_post = server.hang
    with pytest.raises(Stopped, match="budget"):
        answer(server, tmp_path, "budget.tokens=5000", "teacher.timeout_seconds=0.1")
    assert 500 * len(server.posts) <= 5000


def test_a_refusal_that_costs_nothing_takes_nothing_from_the_budget(server, tmp_path):
    billing(server, completion(CODE, tokens=USAGE))
    server.script = [failure(429), failure(503)] * 20
    answer(server, tmp_path, "budget.tokens=3000", "teacher.retries=99", tasks=TASKS[:4])
    assert len(server.posts) == 44


@pytest.mark.slow
def test_a_budget_in_dollars_holds_over_changed_settings_and_counts_earlier_runs(server, tmp_path):
    billed = billing(server, completion(CODE, tokens=USAGE))
    answer(
        server,
        tmp_path,
        *(prices := [f"teacher.usd_per_million_{k}=10" for k in ("input", "output")]),
        "synth.target=10",
    )
    for seed in (1, 2):
        with pytest.raises(Stopped, match=r"budget\.usd=0\.2"):
            answer(server, tmp_path, *prices, "budget.usd=0.2", f"seed={seed}")
    assert 18_000 < billed() <= 20_000
    with pytest.raises(UserError, match="without the prices of m"):
        answer(server, tmp_path, "budget.usd=1")


@pytest.mark.slow
def test_a_killed_run_without_a_budget_or_prices_counts_in_a_later_budget(
    server, tmp_path, monkeypatch
):
    server.script, server.on_post = [completion(CODE, tokens=USAGE)] * 20, server.hang
    kill_when(start("synth.run", *words(server, tmp_path)), lambda: len(server.posts) == 28)
    monkeypatch.setattr(time, "time", lambda now=time.time: now() + 60)  # It has long been silent.
    billed = billing(server, completion(CODE, tokens=USAGE))
    prices = [f"teacher.usd_per_million_{kind}=10" for kind in ("input", "output")]
    with pytest.raises(Stopped, match="budget"):
        answer(server, tmp_path, *prices, "budget.usd=0.4")
    assert 20_000 < billed() <= 40_000


def test_a_budget_holds_over_an_experiments_repeats(server, tmp_path):
    billed = billing(server, completion(CODE, tokens=USAGE))
    more = "+exp=self_instruct", "mode=data", "repeats=3", "budget.tokens=20000"
    with pytest.raises(UserError, match="Not finished"):
        configure(Experiment, *words(server, tmp_path, *more, tasks=TASKS[:30])).run()
    assert 15_000 < billed() <= 20_000


def test_processes_that_share_an_account_never_reserve_more_than_it_holds(tmp_path):
    account, one = Account(str(tmp_path / "spent.json"), Budget(tokens=1000)), Amount(10)

    def spend(_):
        spender, under_way = Spender(account, jobs=4), Amount()
        while spender.covers(under_way, one):
            under_way = under_way.plus(one)
        return under_way.tokens  # and it never reports, as after a kill

    with ThreadPoolExecutor(8) as threads:
        assert 500 < sum(threads.map(spend, range(8))) <= 1000


@pytest.mark.slow
def test_a_budget_holds_over_a_kill_array_tasks_and_the_jobs_of_a_sweep(server, tmp_path):
    for name in ("array", "sweep"):
        (folder := tmp_path / name).mkdir()
        server.posts.clear()
        billed = billing(server, completion(CODE, tokens=USAGE))
        tasks = [{"instruction": f"Add {number}."} for number in range(600)]
        own = words(server, folder, "budget.tokens=60000", tasks=tasks)
        if name == "array":
            kill_when(start("synth.run", *own), lambda: len(server.posts) > 20)
            jobs = [start("synth.run", *own, f"shard.number={n}", "shard.of=2") for n in (0, 1)]
        else:
            jobs = [start("synth.run", "--multirun", *own, "seed=0,1")]
        assert all("budget is spent" in workspace.communicate()[0] for workspace in jobs)
        assert 30_000 < billed() <= 60_000


@pytest.mark.slow
def test_deleting_a_seed_row_pays_for_no_other_again(server, tmp_path):
    billing(server, completion(CODE))
    for tasks in (TASKS, TASKS[1:], [{"instruction": "A new task."}, *TASKS[5:]]):
        answer(server, tmp_path, tasks=tasks)
    assert len(server.posts) == 101


@pytest.mark.slow
def test_two_overlapping_runs_on_one_store_pay_once(server, tmp_path):
    billing(server, completion(CODE))
    commands = [
        configure(SynthCommand, *words(server, tmp_path, f"synth.target={n}", f"tag={n}"))
        for n in (100, 99)
    ]
    threads = [threading.Thread(target=command.run) for command in commands]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert [len(rows(one.folder / "data.jsonl")) for one in commands] == [100, 99]
    assert len(server.posts) == 100


def test_prompts_that_were_too_long_are_sent_again_when_the_context_has_grown(server, tmp_path):
    server.script = [failure(400, "maximum context length")] * 3
    billing(server, (200, completion(CODE)[1] | {"model": "m-2025-01-01"}))
    with pytest.raises(Stopped, match="7 of 10"):
        answer(server, tmp_path, "synth.target=10", tasks=TASKS[:10])
    answer(server, tmp_path, "synth.target=10", tasks=TASKS[:10])
    assert len(server.posts) == 13
    usage = results(tmp_path / "out")["synthesis"]["usage"]
    assert usage["coder"]["served_as"] == {"m-2025-01-01": 10}


@pytest.mark.slow
def test_a_teacher_that_runs_out_of_new_pairs_is_stopped_and_its_progress_is_true(
    tmp_path, monkeypatch
):
    shown = []
    monkeypatch.setattr("core.system.console.Progress.update", lambda _, done: shown.append(done))
    own = "synth=inverse_instruct", "synth.target=3000", "synth.candidates=1", f"out={tmp_path}"
    own += (f"seeds={jsonl(tmp_path / 'seeds.jsonl', TASKS[:3])}",)
    with pytest.raises(Stopped, match=r"duplicate \(\d+\)"):
        configure(SynthCommand, "scale=demo", "wandb.mode=disabled", *own).run()
    kept, dropped = (len(rows(tmp_path / name)) for name in ("data.jsonl", "dropped.jsonl"))
    assert max(shown) < 3000 and kept + dropped < 3000
