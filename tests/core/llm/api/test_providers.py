"""Each provider's preset, against a loopback server that answers as that provider is documented to.

The status codes, fields and key words are the providers' own.
"""

import asyncio
from datetime import date

import pytest

from core.config import configure
from core.errors import UserError
from core.llm import checks
from core.llm.api import ApiTeacher
from core.llm.client import Client
from core.llm.messages import Request, Sampling
from experiments.run import Experiment
from synth.run import SynthCommand
from tests.core.llm.api.test_api import HELLO, ask
from tests.core.llm.local.test_local import answers
from tests.support.batch_server import Batches
from tests.support.commands import rows
from tests.support.servers import Server, completion, failure
from tests.synth.steps.test_paying import CODE, TASKS, words

KEY = "sk-0123456789"
OK = completion("OK")
BEARER = {"Authorization": f"Bearer {KEY}"}


def error(status, message, **fields):
    return status, {"error": {"message": message, **fields}}


def googles(status, message, **fields):
    return status, [error(status, message, code=status, **fields)[1]]


def openai(body):
    for name in sorted(body.keys() & {"max_tokens", "stop", "top_k"}):
        return error(400, f"Unsupported parameter: '{name}'", code="unsupported_parameter")
    return None


def anthropic(body):
    if body.get("temperature", 1) < 1 or body.get("top_p", 0.99) != 0.99:
        return error(400, "`temperature` is deprecated for this model.")
    return None


def gemini(body):
    if unknown := body.keys() & {"seed", "top_k", "logprobs", "top_logprobs"}:
        return googles(
            400, "\n".join(f'Unknown name "{name}": Cannot find field.' for name in unknown)
        )
    return None


NO_MESSAGE = 200, {"choices": [{"index": 0, "finish_reason": "content_filter: RECITATION"}]}
# This quotes a prompt whose words could pass for another error.
MODERATED = error(403, "Your input was flagged", code=403, metadata={"flagged_input": "too long"})
# The variable with the key, the headers that carry it, the refused parameters, a filter's answer.
PRESETS = {
    "openai": ("OPENAI_API_KEY", BEARER, openai, error(400, "No.", code="cyber_policy")),
    "azure": (
        *("AZURE_OPENAI_API_KEY", {"api-key": KEY, "Authorization": None}, openai),
        error(400, "No.", code="content_filter"),
    ),
    "anthropic": (
        *("ANTHROPIC_API_KEY", BEARER | {"anthropic-version": "2023-06-01"}, anthropic),
        completion("", "refusal"),
    ),
    "gemini": ("GEMINI_API_KEY", BEARER, gemini, NO_MESSAGE),
    "deepseek": ("DEEPSEEK_API_KEY", BEARER, None, error(400, "Content Exists Risk")),
    "openrouter": ("OPENROUTER_API_KEY", BEARER, None, MODERATED),
    "ollama": ("OLLAMA_API_KEY", BEARER, None, None),
    "llamacpp": ("LLAMA_API_KEY", BEARER, None, None),
}


def command(preset, server, folder, *more):
    usual = words(server, folder, *more, tasks=TASKS[:4])
    return configure(SynthCommand, *(w.replace("teacher=api", f"teacher={preset}") for w in usual))


@pytest.mark.parametrize("preset", PRESETS)
def test_a_preset_makes_data_and_a_flagged_prompt_costs_only_its_sample(
    preset, server, tmp_path, monkeypatch
):
    variable, headers, refusal_of, flagged = PRESETS[preset]
    monkeypatch.delenv(variable, raising=False)
    if flagged:  # The hosted ones have filters, and need keys.
        with pytest.raises(UserError, match=variable):
            command(preset, server, tmp_path).run()
    monkeypatch.setenv(variable, KEY)

    def reply(body):
        is_flagged = TASKS[2]["instruction"] in body["messages"][-1]["content"]
        return (refusal_of and refusal_of(body)) or (is_flagged and flagged) or completion(CODE)

    server.on_post = reply
    command(preset, server, tmp_path).run()
    assert {name: server.headers[-1][name] for name in headers} == headers
    dropped = [row["reason"] for row in rows(tmp_path / "out/dropped.jsonl")]
    assert dropped == ["coder: refused"] * bool(flagged)
    assert len(rows(tmp_path / "out/data.jsonl")) == 4 - len(dropped)


@pytest.mark.parametrize(
    ("answer", "remedy"),
    [
        (googles(400, "Please pass a valid API key"), "valid key"),
        (error(429, "Rate limit reached on requests per day (RPD)"), "quota"),
        (error(400, "Your credit balance is too low"), "quota"),
        (error(429, "You have reached your API usage limits"), "quota"),
        (googles(429, "Quota", details=[{"quotaId": "RequestsPerDayPerProject"}]), "quota"),
        (error(402, "Insufficient Balance"), "quota"),
        (error(403, "No.", metadata={"limit_source": "openrouter_key_limit"}), "quota"),
        (error(400, "`temperature` and `top_p` cannot both be"), r"omit=\[temperature,top_p\]"),
    ],
)
def test_an_error_that_every_request_would_get_ends_the_run(server, workspace, answer, remedy):
    server.on_post = lambda _: answer
    with pytest.raises(UserError, match=remedy):
        ask(server, workspace, range(5), concurrency=1)
    assert len(server.posts) == 1


@pytest.mark.parametrize(
    ("answer", "finish"),
    [
        (error(402, "Wait.", metadata={"reason": "in_flight_budget_exhausted"}), "stop"),
        (error(200, "Provider returned error", code=502), "stop"),
        (error(200, "We were unable to start processing your request"), "stop"),
        (error(529, "Overloaded"), "stop"),
        (error(400, "No.", code="bio_policy"), "refused"),
        ((403, b"<html>Request blocked.</html>"), "refused"),
        (error(200, "Your input was flagged", code=403), "refused"),
        (error(403, "Request blocked: prompt injection patterns", code=403), "refused"),
        (completion(None, "content_filter"), "refused"),
        (googles(400, "The count exceeds the maximum number of tokens allowed"), "too_long"),
        (error(429, "Request too large for m on tokens per min"), "too_long"),
    ],
)
def test_other_errors_are_retried_or_cost_one_sample(server, workspace, answer, finish):
    server.script = [answer]
    assert ask(server, workspace)[0].finish == finish


def test_a_limit_that_an_error_states_is_used_from_then_on(server):
    def reply(body):
        if body["max_tokens"] > 4096:
            return failure(400, "This model supports at most 4096 completion tokens")
        if body["top_logprobs"] > 5:
            return failure(
                400, "Invalid value for 'top_logprobs': must be less than or equal to 5."
            )
        return completion("Yes")

    server.on_post = reply
    request = Request(text="a", sampling=Sampling(max_tokens=8192), wants_chances=True)
    assert answers(ApiTeacher(model="m", base_url=server.url), [request])[0].text == "Yes"
    assert (server.posts[-1]["max_tokens"], len(server.posts)) == (4096, 3)


@pytest.mark.parametrize(("provider", "sent"), [(None, ["\n\n", "#"]), ("anthropic", ["#"])])
def test_a_blank_stop_string_is_kept_only_from_a_provider_that_refuses_it(server, provider, sent):
    server.on_post = lambda _: completion("a\n\nb")
    teacher = ApiTeacher(model="m", base_url=server.url, provider=provider)
    (reply,) = answers(teacher, [Request(text="x", stop=("\n\n", "#"))])
    assert (server.posts[0]["stop"], reply.text) == (sent, "a")


def test_azures_older_form_of_url_keeps_its_api_version(server, workspace):
    url = f"{server.url}/openai/deployments/d?api-version=2025-04-01"
    ask(server, workspace, provider="azure", base_url=url)
    assert server.paths == ["/openai/deployments/d/chat/completions?api-version=2025-04-01"]


UNKNOWN_REFUSALS = {
    "an unknown code": error(400, "No.", code="bio_policy"),
    "a 403": error(403, "Forbidden"),
    "no choices": (200, {"choices": [], "usage": {"prompt_tokens": 10}}),
    "a crash": error(500, "Internal error"),
}


@pytest.mark.parametrize("batch", [False, True])
@pytest.mark.parametrize("refusal", UNKNOWN_REFUSALS.values(), ids=UNKNOWN_REFUSALS)
def test_a_prompt_that_fails_alone_is_dropped_even_if_it_is_the_last_one_left(
    server, workspace, refusal, batch
):
    server.on_post = lambda body: refusal if body["messages"] == [*HELLO.messages] else OK
    batches, settings = Batches(server), {"batch": batch, "poll_seconds": 0.01, "retries": 1}
    assert ask(server, workspace, **settings)[0].finish == "refused"
    sent = len(server.posts), batches.sizes
    assert ask(server, workspace, **settings)[0].finish == "refused"
    assert (len(server.posts), batches.sizes) == sent


@pytest.mark.parametrize("refusal", UNKNOWN_REFUSALS.values(), ids=UNKNOWN_REFUSALS)
def test_the_same_failure_for_every_prompt_ends_the_run_and_drops_nothing(
    server, workspace, refusal
):
    server.script, server.on_post = [OK] * 2, lambda _: refusal
    with pytest.raises(UserError, match=server.url):
        ask(server, workspace, range(6), concurrency=2, retries=1)
    server.on_post = lambda _: OK
    assert [reply.text for reply in ask(server, workspace, range(6))] == ["OK"] * 6


@pytest.mark.parametrize("provider", ["ollama", None])
@pytest.mark.parametrize(
    ("words", "prompt_tokens", "is_cut"),
    [(6300, 2050, True), (2400, 2050, True), (6300, 3000, True), (6300, 7900, False)],
)
def test_a_reply_to_a_prompt_that_was_cut_short_is_neither_used_nor_cached(
    server, workspace, provider, words, prompt_tokens, is_cut
):
    async def asking():
        teacher = ApiTeacher(model="m", base_url=server.url, provider=provider)
        async with Client(teacher, workspace) as client:
            return (await client.ask(Request(text="word " * words))).text

    server.script = [completion("first", tokens=(prompt_tokens, 1))]
    assert [asyncio.run(asking()) for _ in range(2)] == (["", "hello"] if is_cut else ["first"] * 2)


@pytest.mark.parametrize("batch", [False, True])
@pytest.mark.parametrize("other", ["m-mini", "m-2024-11-20"])
def test_a_reply_of_another_model_than_before_ends_the_run_and_is_not_cached(
    server, workspace, other, batch
):
    def serve(*names):
        server.on_post = lambda _: (200, completion(name := left.pop(0))[1] | {"model": name})
        left = [*names]

    Batches(server)
    settings = {"batch": batch, "poll_seconds": 0.01, "concurrency": 1}
    for names in (["m-2024-08-06", other], [other]):  # in mid-run, and on resuming
        serve(*names)
        with pytest.raises(UserError, match=f"now answers as {other}"):
            ask(server, workspace, range(2), **settings)
    serve("org/m")
    assert [r.text for r in ask(server, workspace, range(2))] == ["m-2024-08-06", "org/m"]
    serve(other)
    assert ask(server, workspace, revision="2")[0].text == other


def test_a_role_adds_to_the_teachers_fields_and_headers_come_from_the_environment(
    server, tmp_path, monkeypatch
):
    monkeypatch.setenv("GATE", "gate-0123456789")
    server.on_post = lambda _: completion(CODE)
    more = ["teacher.top_k=40", "synth.coder.top_k=20", "teacher.reasoning_tokens=100"]
    more += ["teacher.extra_body={reasoning_effort:low,chat_template_kwargs:{a:1,b:1}}"]
    more += ["synth.coder.extra_body.chat_template_kwargs.b=2", "teacher.headers.x-api-key=$GATE"]
    command("api", server, tmp_path, *more).run()
    body = server.posts[0]
    assert (body["top_k"], body["max_tokens"], body["reasoning_effort"]) == (20, 500, "low")
    assert body["chat_template_kwargs"] == {"a": 1, "b": 2}
    assert server.headers[0]["x-api-key"] == "gate-0123456789"
    files = (path for path in tmp_path.rglob("*") if path.is_file())
    assert not any(b"gate-0123456789" in path.read_bytes() for path in files)
    command("api", server, tmp_path, *more, "teacher.headers.x-title=other").run()
    assert len(server.posts) == 4
    command("api", server, tmp_path, *more, "synth.coder.top_k=5").run()
    assert len(server.posts) == 8


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"extra_body": {"n": 4}}, "cannot set n"),
        ({"extra_body": {"max_completion_tokens": 9}}, "synth.ROLE.max_tokens"),
        ({"headers": {"Authorization": "Bearer abc"}}, "secret"),
        ({"headers": {"Helicone-Auth": "abc"}}, "secret"),
        ({"base_url": "http://[::1/v1"}, "no URL"),
        ({"headers": {"x-a": "$NOT_SET_ANYWHERE"}}, "NOT_SET_ANYWHERE"),
        ({"headers": {"x-a": "a\nb"}}, "one line"),
        ({"provider": "ollama", "top_k": 5}, "no top_k"),
    ],
)
def test_a_setting_that_cannot_work_is_refused_before_any_request(server, settings, message):
    with pytest.raises(UserError, match=message):
        ApiTeacher(**{"model": "m", "base_url": server.url} | settings).check()


def test_a_roles_top_k_is_checked_before_any_request(server, tmp_path):
    with pytest.raises(UserError, match="no top_k"):
        command("ollama", server, tmp_path, "synth.coder.top_k=5").checked_store()


def test_a_key_reaches_neither_another_host_nor_a_message(server, workspace, monkeypatch):
    monkeypatch.setenv("OPENAI_API_KEY", KEY)
    with Server() as other:
        for answer in (307, b"", {"Location": other.url}), (200, b"x" * 193 + KEY.encode()):
            server.script = [answer] * 2
            with pytest.raises(UserError) as raised:
                ask(server, workspace, provider="azure", retries=0)
            assert KEY[:6] not in str(raised.value) and not other.posts


def test_a_retired_teacher_is_refused_unless_its_responses_are_cached(
    server, tmp_path, monkeypatch, capsys
):
    def run(today, *more):
        monkeypatch.setattr(checks, "today", lambda: today)
        command("openai", server, tmp_path, "teacher.model=gpt-4o-2024-08-06", *more).run()
        return capsys.readouterr().err

    monkeypatch.setenv("OPENAI_API_KEY", KEY)
    server.on_post = lambda _: completion(CODE)
    with pytest.raises(UserError, match=r"(?s)retired gpt-4o.*teacher=gpt-6-luna"):
        run(date(2027, 1, 14))
    assert not server.posts
    assert "will retire gpt-4o-2024-08-06 on 2027-01-14" in run(date(2027, 1, 13))
    assert "only the responses that it has cached" in run(date(2027, 1, 14), "synth.target=3")
    assert len(server.posts) == 4


def test_the_plan_names_a_substitute_as_a_departure(server, tmp_path):
    given = ["+exp=instruction_fusion", "scale=paper", "teacher=gpt-6-luna", "plan=true"]
    plan = configure(Experiment, *given, f"teacher.base_url={server.url}", f"out={tmp_path}").run()
    (note,) = (note for note in plan["uses"] if note.startswith("teachers used"))
    assert "gpt-6-luna. That is a departure: the paper has gpt-4-1106-preview" in note
