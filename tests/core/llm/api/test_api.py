import asyncio
import json
import threading
from collections import Counter
from dataclasses import replace
from types import SimpleNamespace

import pytest

from core.errors import Stopped, UserError
from core.llm.api import ApiTeacher, traffic
from core.llm.client import Client
from core.llm.messages import Request, Sampling
from tests.support.commands import jsonl
from tests.support.servers import HANG_UP, Server, completion, failure, unused_url

HELLO = Request(messages=({"role": "user", "content": "hi"},), sampling=Sampling(max_tokens=50))


def ask(server, workspace, items=(0,), **settings):
    usual = {"model": "m", "base_url": f"{server.url}/v1", "backoff_seconds": 0}
    teacher = ApiTeacher(**usual | settings)

    async def asking():
        async with Client(teacher, workspace) as client:
            asked = (client.ask(HELLO, item) for item in items)
            replies = await asyncio.gather(*asked, return_exceptions=True)
        for error in (reply for reply in replies if isinstance(reply, Exception)):
            raise error
        return replies

    return asyncio.run(asking())


@pytest.mark.parametrize(
    "trouble", [failure(429), failure(503), HANG_UP, completion(""), (200, b"<html>"), (200, {})]
)
def test_passing_trouble_is_retried(server, workspace, trouble):
    server.script = [trouble, trouble]
    assert ask(server, workspace)[0].text == "hello"
    assert len(server.posts) == 3


def test_the_wait_that_a_server_asks_for_is_kept(server, workspace, monkeypatch):
    waits, sleep = [], asyncio.sleep
    monkeypatch.setattr(asyncio, "sleep", lambda seconds: waits.append(seconds) or sleep(0))
    server.script = [failure(429, Retry_After="7")]
    ask(server, workspace)
    assert 7 in waits


@pytest.mark.parametrize(
    ("refusal", "remedy"),
    [
        (failure(401), "OPENAI_API_KEY"),
        (failure(404), "model=m"),
        (failure(429, "insufficient_quota"), "quota"),
        (failure(429, "credit_balance_exhausted"), "quota"),
        (failure(429, "project_spend_limit_exceeded"), "quota"),
    ],
)
def test_a_lasting_refusal_stops_all_requests_at_once(server, workspace, refusal, remedy):
    server.on_post = lambda _: refusal
    with pytest.raises(UserError, match=remedy):
        ask(server, workspace, range(20), concurrency=1)
    assert len(server.posts) == 1


def test_a_prompt_that_is_too_long_fails_alone(server, workspace):
    server.script = [failure(400, "This model's maximum context length is 8 tokens")]
    assert [reply.finish for reply in ask(server, workspace, (0, 1), concurrency=1)] == [
        "too_long",
        "stop",
    ]


def test_reasoning_that_used_up_the_reply_fails_alone_and_is_counted(server, workspace):
    server.script = [failure(400, "max_tokens or model output limit was reached")]
    cut, whole = ask(server, workspace, (0, 1), concurrency=1)
    assert (cut.finish, cut.completion_tokens, whole.finish) == ("length", 50, "stop")


@pytest.mark.parametrize(("owner", "penalty"), [("vllm", 1.0), ("openai", None)])
def test_vllm_alone_is_told_to_leave_out_the_models_own_sampling(server, workspace, owner, penalty):
    server.on_get = lambda _: (200, {"data": [{"id": "m", "owned_by": owner}]})
    ask(server, workspace)
    assert server.posts[0].get("repetition_penalty") == penalty


def test_the_key_comes_from_the_environment_and_is_never_shown(server, workspace, monkeypatch):
    monkeypatch.setenv("MINE", "sk-0123456789")
    server.script = [failure(401, "Incorrect key: sk-0123456789")]
    with pytest.raises(UserError) as raised:
        ask(server, workspace, api_key_env="MINE")
    assert server.headers[0]["Authorization"] == "Bearer sk-0123456789"
    assert "sk-0123456789" not in str(raised.value)


def test_exactly_as_many_requests_as_allowed_are_under_way(server, workspace):
    together, under_way, most = threading.Barrier(4), [], []

    def answer(_):
        under_way.append(1)
        together.wait(20)
        most.append(len(under_way))
        together.wait(20)
        under_way.pop()
        return completion("hello")

    server.on_post = answer
    ask(server, workspace, range(12), concurrency=4)
    assert max(most) == 4


def test_equal_requests_for_other_items_get_other_seeds_and_none_is_sent_twice(server, workspace):
    server.on_post = lambda body: completion(str(body["seed"]))
    first = ask(server, workspace, range(5))
    assert len({reply.text for reply in first}) == 5
    assert ask(server, workspace, range(6), concurrency=2)[:5] == first
    assert len(server.posts) == 6


def test_equal_requests_at_the_same_time_are_paid_for_once(server, workspace):
    assert len(ask(server, workspace, [0] * 4)) == 4 and len(server.posts) == 1


def test_a_line_that_a_kill_tore_costs_that_reply_alone(server, workspace):
    ask(server, workspace, range(3), concurrency=1)
    (file,) = workspace.journals.glob("*/*.jsonl")
    file.write_bytes(file.read_bytes()[:-20])
    ask(server, workspace, range(3))
    assert [body["seed"] for body in server.posts[3:]] == [server.posts[2]["seed"]]


@pytest.mark.parametrize(
    "budget",
    [
        {"budget_tokens": 600},
        {"budget_usd": 0.0012, "usd_per_million_input": 2, "usd_per_million_output": 2},
    ],
)
def test_a_budget_is_never_passed_also_not_by_running_again(server, workspace, budget):
    server.on_post = lambda _: completion("hello", tokens=(10, 50))
    for _ in range(2):
        with pytest.raises(Stopped, match="budget"):
            ask(server, workspace, range(30), **budget)
        assert len(server.posts) == 9  # 540 tokens, and room for one more is not certain
    ask(server, workspace, range(30))
    assert len(server.posts) == 30


def test_a_server_that_is_not_there_is_found_out_before_any_work():
    with pytest.raises(UserError, match="No server answers"):
        ApiTeacher(model="m", base_url=unused_url()).check()


def test_a_server_without_token_probabilities_is_refused_for_a_role_that_needs_them(
    server, workspace
):
    async def asking():
        async with Client(ApiTeacher(model="m", base_url=server.url), workspace) as client:
            await client.ask(replace(HELLO, wants_chances=True))

    with pytest.raises(UserError, match="token probabilities"):
        asyncio.run(asking())
    assert server.posts[0]["top_logprobs"] == 20


def test_requests_are_spread_over_servers_and_go_on_when_one_dies(server, workspace):
    with Server() as other:
        other.script = [completion("other")] * 3
        other.on_post = lambda _: HANG_UP
        urls = (f"{server.url}/v1", f"{other.url}/v1", f"{unused_url()}/v1")
        replies = ask(server, workspace, range(40), base_url=urls, concurrency=4, retries=0)
        assert Counter(reply.text for reply in replies)["other"] == min(3, len(other.posts)) > 0
    assert len(other.posts) < 10


@pytest.mark.parametrize(
    ("limit", "seconds"),
    [
        ({"requests_per_minute": 30}, 2),
        ({"tokens_per_minute": 20 * (HELLO.likely_prompt_tokens + HELLO.sampling.max_tokens)}, 3),
    ],
)
def test_a_rate_limit_spaces_the_requests(server, workspace, monkeypatch, limit, seconds):
    now, sleep = [1000.0], asyncio.sleep

    def skip_ahead(span):
        now[0] += max(span, 0)
        return sleep(0)

    monkeypatch.setattr(traffic, "time", SimpleNamespace(monotonic=lambda: now[0]))
    monkeypatch.setattr(asyncio, "sleep", skip_ahead)
    ask(server, workspace, range(6), **limit)
    assert now[0] == pytest.approx(1000 + 5 * seconds)


def test_a_model_that_refuses_a_parameter_gets_the_same_request_without_it(server, workspace):
    def strict(body):
        for name in body.keys() & {"max_tokens", "seed", "temperature"}:
            return failure(
                400, f"Unsupported parameter: '{name}' is not supported with this model."
            )
        return completion("hello")

    server.on_post = strict
    with pytest.raises(UserError, match=r"omit=\[temperature\]"):
        ask(server, workspace)
    assert [r.text for r in ask(server, workspace, range(5), omit=("temperature",), retries=0)] == [
        "hello"
    ] * 5
    assert server.posts[-1]["max_completion_tokens"] == HELLO.sampling.max_tokens


def test_a_refusal_missing_usage_and_cached_tokens_are_read(server, workspace):
    refusal = {
        "choices": [{"message": {"content": None, "refusal": "No."}, "finish_reason": "stop"}]
    }
    _, cached = completion("hello")
    cached["usage"]["prompt_tokens_details"] = {"cached_tokens": 8}
    server.script = [(200, refusal), (200, {"choices": cached["choices"]}), (200, cached)]
    refused, uncounted, counted = ask(server, workspace, range(3), concurrency=1)
    assert (refused.finish, uncounted.completion_tokens, counted.cached_tokens) == ("refused", 1, 8)


def test_a_server_that_wants_a_key_is_found_out_before_any_work(server):
    server.on_get = lambda _: failure(401)
    with pytest.raises(UserError, match="OPENAI_API_KEY"):
        ApiTeacher(model="m", base_url=server.url).check()


@pytest.mark.parametrize(
    ("reason", "finish"),
    [("model_length", "length"), ("never_seen", "length"), ("EOS", "stop"), (None, "stop")],
)
def test_only_a_known_end_makes_a_whole_reply(server, workspace, reason, finish):
    server.script = [completion("half", reason)]
    assert ask(server, workspace)[0].finish == finish


@pytest.mark.parametrize("reason", ["aborted", "insufficient_system_resource"])
def test_a_reply_that_the_server_broke_off_is_asked_for_again(server, workspace, reason):
    server.script = [completion("half", reason)]
    assert ask(server, workspace)[0].text == "hello"


def test_content_in_parts_and_usage_in_strings_are_read(server, workspace):
    parts = [{"type": "thinking", "thinking": "hm"}, {"type": "text", "text": "a"}, {"text": "b"}]
    server.script = [completion(parts, tokens=("12", "7"))]
    for _ in range(2):
        (reply,) = ask(server, workspace)
        assert (reply.text, reply.prompt_tokens, reply.completion_tokens) == ("ab", 12, 7)
    assert len(server.posts) == 1


def test_a_bad_line_blocks_no_journal_and_a_reply_with_bad_counts_is_still_used(server, workspace):
    ask(server, workspace, range(2), concurrency=1)
    (file,) = workspace.journals.glob("*/*.jsonl")
    header, counted, spoilt = map(json.loads, file.read_bytes().splitlines())
    counted["reply"]["prompt_tokens"], spoilt["reply"]["text"] = "10", None
    junk = [7, ["key"], {"key": "zz", "reply": {}}, {"key": spoilt["key"], "reply": 3}]
    jsonl(file, [header, *junk, counted, spoilt])
    for _ in range(2):
        assert [reply.prompt_tokens for reply in ask(server, workspace, range(2))] == [10, 10]
    assert len(server.posts) == 3


def test_a_web_page_is_called_one(server, workspace):
    server.on_post = lambda _: (200, b"<!doctype html><title>Sign in</title>")
    with pytest.raises(UserError, match=r"web page.*Sign in"):
        ask(server, workspace, retries=0)


@pytest.mark.parametrize(
    ("name", "warns"), [("org/M", False), ("m-2024-08-06", False), ("m-mini", True)]
)
def test_an_answer_under_another_name_is_recorded_and_pointed_out(
    server, workspace, capsys, name, warns
):
    server.script = [(200, completion("hello")[1] | {"model": name})]
    assert [ask(server, workspace)[0].served_as for _ in range(2)] == [name, name]
    assert (f"answers as {name}" in capsys.readouterr().err) == warns
