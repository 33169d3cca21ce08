"""`teacher.batch=true`: the same data at half the price, and no batch is ever submitted twice."""

import asyncio
import json
from dataclasses import replace
from pathlib import Path

import pytest

from core.errors import Stopped, UserError
from core.llm.api import ApiTeacher
from core.llm.client import Client
from core.store.budget import Account, Budget
from tests.core.llm.api.test_api import HELLO, ask
from tests.support.batch_server import Batches
from tests.support.commands import kill_when, results, rows, start
from tests.support.servers import Server, completion, failure
from tests.synth.steps.test_paying import CODE, answer, words

BATCH = {"batch": True, "poll_seconds": 0.01}
PRICES = ("teacher.usd_per_million_input=1000", "teacher.usd_per_million_output=1000")


@pytest.fixture
def batches(server):
    server.on_post = lambda body: completion(f"{CODE} {body['seed']}")
    return Batches(server)


def command(server, folder, *more):
    folder.mkdir(exist_ok=True)
    where = f"teacher.base_url={server.url}/v1"
    return server, folder, where, "teacher.poll_seconds=0.02", *PRICES, *more


def spent(folder):
    state = json.loads((folder / "out/.spent.json").read_bytes())
    return state["spent"]["tokens"], round(state["spent"]["usd"], 6), state["reserved"]


def leave_when(condition, server, workspace, items):
    """Ask, and give up as soon as `condition` holds."""
    teacher = ApiTeacher(model="m", base_url=f"{server.url}/v1", batch=True, poll_seconds=0.05)

    async def asking():
        async with Client(teacher, workspace) as client:
            asked = asyncio.gather(*(client.ask(HELLO, item) for item in items))
            while not condition():
                await asyncio.sleep(0.001)
            asked.cancel()
            await asyncio.gather(asked, return_exceptions=True)

    asyncio.run(asking())


def test_one_batch_gives_the_same_data_as_single_requests_for_half_the_price(
    server, batches, tmp_path
):
    answer(*command(server, tmp_path / "a", "teacher.batch=true"))
    assert (batches.sizes, server.posts, server.deleted) == ([100], [], ["/v1/files/file-0"])
    answer(*command(server, tmp_path / "b"))
    assert rows(tmp_path / "a/out/data.jsonl") == rows(tmp_path / "b/out/data.jsonl")
    assert (spent(tmp_path / "a"), spent(tmp_path / "b")) == ((1500, 0.75, {}), (1500, 1.5, {}))
    assert results(tmp_path / "a/out")["synthesis"]["usage"]["coder"]["usd"] == 0.75


@pytest.mark.slow
def test_a_killed_run_collects_its_batch_and_counts_the_true_bill(server, batches, tmp_path):
    batches.running = True
    arguments = command(server, tmp_path, "teacher.batch=true", "budget.tokens=200000")
    kill_when(start("synth.run", *words(*arguments)), lambda: batches.batches)
    assert spent(tmp_path)[2]
    batches.running = False
    answer(*arguments)
    assert (batches.sizes, spent(tmp_path)) == ([100], (1500, 0.75, {}))


@pytest.mark.parametrize("batch", [True, False])
def test_a_later_run_caches_all_of_a_submitted_batch_though_it_wants_only_a_part(
    server, workspace, batches, batch
):
    batches.running = True
    leave_when(lambda: batches.batches, server, workspace, range(6))
    batches.running = False
    ask(server, workspace, (4, 5, 6), batch=batch, poll_seconds=0.01)
    ask(server, workspace, range(7))
    assert (batches.sizes, len(server.posts)) == (([6, 1], 0) if batch else ([6], 1))
    assert not [*workspace.journals.glob("*/batches/*")]


def test_a_saved_record_of_a_batch_keeps_its_format(server, workspace, batches):
    batches.running = True
    leave_when(lambda: batches.batches, server, workspace, range(1))
    (path,) = workspace.journals.glob("*/batches/*.json")
    (line,) = map(json.loads, batches.files["file-0"].splitlines())
    key, sampling = line["custom_id"], {"max_tokens": 50}
    request = {"key": key, "messages": HELLO.messages, "sampling": sampling, "stop": []}
    ids = {"input_file_id": "file-0", "batch_id": "batch_0"}
    path.write_text(json.dumps({"format": 1, **ids, "requests": [request], "bodies": {key: {}}}))
    batches.running = False
    assert CODE in ask(server, workspace, **BATCH)[0].text and batches.sizes == [1]


@pytest.mark.parametrize("provider", ["openai", "azure"])
def test_only_the_teachers_own_login_and_address_are_used(
    server, workspace, batches, monkeypatch, provider
):
    for name in ("API_KEY", "ADMIN_KEY", *("ORG_ID", "PROJECT_ID") * (provider == "azure")):
        monkeypatch.setenv(f"OPENAI_{name}", "foreign")
    monkeypatch.setenv("OPENAI_CUSTOM_HEADERS", "X-Token: foreign")
    monkeypatch.setenv("OPENAI_BASE_URL", f"{server.url}/foreign")
    monkeypatch.setenv("OWN_KEY", "own-key")
    url = f"{server.url}/v1?api-version=1"
    ask(server, workspace, provider=provider, base_url=url, api_key_env="OWN_KEY", **BATCH)
    assert len(server.seen) == 6
    for path, headers in server.seen:
        assert path.endswith("?api-version=1") and "foreign" not in path + str(headers)
        login = headers["api-key"], headers["Authorization"]
        assert login == (("own-key", None) if provider == "azure" else (None, "Bearer own-key"))


def test_a_redirect_to_another_server_carries_no_key(server, workspace, batches, monkeypatch):
    monkeypatch.setenv("OPENAI_API_KEY", "own-key")
    usual = server.on_get
    with Server() as storage:
        storage.on_get = usual
        server.on_get = lambda path: (
            usual(path) if "batches" in path else (307, b"", {"Location": storage.url + path})
        )
        assert CODE in ask(server, workspace, provider="azure", **BATCH)[0].text
    assert [headers["api-key"] for _, headers in storage.seen] == [None, None]


@pytest.mark.parametrize(
    "trouble",
    [(200, {}), (200, b"<html>", {"Content-Type": "text/html"}), (200, b"{"), failure(502)],
)
def test_a_batch_is_not_submitted_again_while_the_list_cannot_be_read(
    server, workspace, batches, trouble
):
    usual, batches.creating = server.on_get, ["unanswered"]
    server.on_get = lambda path: (*trouble[:2], dict(*trouble[2:]) | {"Retry-After-Ms": "1"})
    with pytest.raises(UserError, match="the same command collects"):
        ask(server, workspace, retries=1, **BATCH)
    server.on_get = usual
    ask(server, workspace, **BATCH)
    assert batches.sizes == [1]


@pytest.mark.parametrize(("status", "retries"), [(500, 2), (503, 0)])
def test_trouble_while_a_batch_is_followed_is_waited_out(
    server, workspace, batches, status, retries
):
    usual, errors = server.on_get, [failure(status, Retry_After_Ms="1")] * 2
    server.on_get = lambda path: errors.pop() if errors and "batch_0" in path else usual(path)
    ask(server, workspace, retries=retries, **BATCH)
    assert (errors, batches.sizes) == ([], [1])


@pytest.mark.parametrize("mishap", ["lost", "unanswered"])
@pytest.mark.parametrize("killed", [False, True])
def test_a_submission_without_an_answer_is_looked_for_before_it_is_repeated(
    server, workspace, batches, mishap, killed
):
    batches.creating = [mishap]
    if killed:
        leave_when(lambda: not batches.creating, server, workspace, range(3))
        ask(server, workspace, ["other"], **BATCH)  # The batch is now on the listing's second page.
    ask(server, workspace, range(3), **BATCH)
    assert sorted(batches.sizes) == [1] * killed + [3]


def test_what_an_expired_batch_finished_is_kept_and_the_rest_is_submitted_again(
    server, batches, tmp_path
):
    batches.endings = [("expired", 70)]
    answer(*command(server, tmp_path, "teacher.batch=true"))
    assert (batches.sizes, spent(tmp_path)[0]) == ([100, 30], 1500)


@pytest.mark.parametrize(("status", "answered"), [("cancelled", 2), ("failed", 0)])
def test_a_cancelled_or_failed_batch_ends_the_run(server, workspace, batches, status, answered):
    batches.endings = [(status, answered)]
    with pytest.raises(UserError, match=status):
        ask(server, workspace, range(5), **BATCH)
    ask(server, workspace, range(5), **BATCH)
    assert batches.sizes == [5, 5 - answered]


def test_each_line_fails_as_a_single_request_would(server, workspace, batches):
    errors = [failure(500), failure(400, "content_filter"), failure(400, "context_length_exceeded")]
    errors += [failure(400, "Unsupported parameter: 'max_tokens'")]
    server.on_post = lambda _: errors.pop() if errors else completion("hello")
    finishes = [reply.finish for reply in ask(server, workspace, range(5), **BATCH)]
    assert (finishes, batches.sizes) == (["stop", "too_long", "refused", "stop", "stop"], [5, 2])
    assert batches.billed[-1]["max_completion_tokens"] == 50


def test_an_unknown_refusal_beside_answers_costs_no_further_batch(server, workspace, batches):
    errors = [failure(400, "bio_policy")]
    server.on_post = lambda _: errors.pop() if errors else completion("hello")
    finishes = [reply.finish for reply in ask(server, workspace, range(3), **BATCH)]
    assert (finishes, batches.sizes) == (["refused", "stop", "stop"], [3])


def test_an_overloaded_batch_api_is_waited_for(server, workspace, batches):
    batches.creating = [failure(503)] * 3
    assert ask(server, workspace, retries=0, **BATCH)[0].finish == "stop"


def test_a_request_that_always_fails_ends_the_run_and_loses_no_other(server, workspace, batches):
    good = [completion("hello")] * 2
    server.on_post = lambda _: good.pop() if good else failure(500)
    with pytest.raises(UserError, match="failed in 2 batches"):
        ask(server, workspace, range(3), retries=1, **BATCH)
    assert [reply.text for reply in ask(server, workspace, range(2))] == ["hello"] * 2


def test_batches_shrink_to_fit_the_accounts_queue(server, workspace, batches, monkeypatch):
    monkeypatch.setattr("core.llm.api.batches.FEWEST_TOKENS", 1)
    batches.most_queued, batches.creating = 3, [failure(400, "token_limit_exceeded")]
    assert len(ask(server, workspace, range(16), **BATCH)) == len(batches.billed) == 16


def test_a_completed_batch_without_its_results_is_not_paid_again(server, workspace, batches):
    batches.endings = [("completed", 0)]
    with pytest.raises(UserError, match="gives no results"):
        ask(server, workspace, range(3), **BATCH)
    batches.batches[0]["status"] = "validating"  # The results now appear.
    ask(server, workspace, range(3), **BATCH)
    assert batches.sizes == [3]


def test_a_queue_that_stays_full_ends_the_run(server, workspace, batches):
    batches.most_queued = 0
    with pytest.raises(UserError, match="queue has been full"):
        ask(server, workspace, range(3), rate_limit_hours=0, **BATCH)


def test_a_refused_submission_leaves_nothing_behind(server, batches, tmp_path):
    batches.creating = [failure(401, "Missing scopes")]
    with pytest.raises(UserError, match="Missing scopes"):
        answer(*command(server, tmp_path, "teacher.batch=true"))
    assert (spent(tmp_path), [*tmp_path.glob("**/batches/*")]) == ((0, 0, {}), [])


def test_single_requests_wait_for_the_budget_that_an_old_batch_holds(server, workspace, batches):
    account = Account(str(workspace.folder / "spent.json"), Budget(tokens=400))
    workspace, batches.running = replace(workspace, account=account), True
    leave_when(lambda: batches.batches, server, workspace, range(1))
    state = json.loads(Path(account.file).read_bytes())
    state["reserved"] = {name: [*held[:2], 0] for name, held in state["reserved"].items()}  # 1970
    state["spent"] = {"tokens": 250}  # Each request reserves 100, and costs 15.
    Path(account.file).write_text(json.dumps(state))
    batches.running = False
    assert len(ask(server, workspace, range(3), poll_seconds=0.01)) == 3


def test_no_batch_is_submitted_that_could_pass_the_budget(server, batches, tmp_path):
    server.on_post = lambda _: completion(CODE, tokens=(100, 400))
    for _ in range(2):
        with pytest.raises(Stopped, match="budget"):
            answer(*command(server, tmp_path, "teacher.batch=true", "budget.tokens=20000"))
        assert 18000 < 500 * len(batches.billed) == spent(tmp_path)[0] <= 20000
    assert len(batches.batches) <= 6
    answer(*command(server, tmp_path, "teacher.batch=true"))
    assert len(batches.billed) == 100


def test_a_batch_that_the_server_does_not_know_is_not_silently_paid_again(
    server, workspace, batches
):
    batches.running = True
    records = workspace.journals.glob
    leave_when(
        lambda: any("batch_0" in path.read_text() for path in records("*/batches/*.json")),
        *(server, workspace, range(2)),
    )
    batches.batches.clear()
    with pytest.raises(UserError, match="another key"):
        ask(server, workspace, range(2), **BATCH)
    assert not batches.batches


@pytest.mark.parametrize(("provider", "prefix"), [("openai", "/v1"), ("azure", "")])
def test_the_endpoint_is_named_as_the_provider_documents(
    server, workspace, batches, provider, prefix
):
    ask(server, workspace, provider=provider, **BATCH)
    assert batches.batches[0]["endpoint"] == f"{prefix}/chat/completions"
    assert batches.billed[0].keys() & {"max_tokens", "max_completion_tokens"} == {
        "max_completion_tokens"
    }


def test_a_provider_without_the_batch_api_is_refused_before_any_work():
    with pytest.raises(UserError, match="batch=false"):
        ApiTeacher(model="m", provider="anthropic", batch=True)
