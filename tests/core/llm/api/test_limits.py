"""A server's rate limit slows a run down, and the jobs that use one server share its limits."""

import asyncio
import os
import threading
import time
from dataclasses import replace
from types import SimpleNamespace

import pytest

from core.errors import UserError
from core.llm.api import ApiTeacher, traffic
from core.llm.client import Client
from core.store.sharding import ArrayTask
from tests.core.llm.api.test_api import HELLO, ask
from tests.support.servers import completion, failure


class Crowd:
    """Answers slowly, counts the requests in flight, and refuses those beyond `room`."""

    def __init__(self, room=1000):
        self.room, self.inside, self.most, self.lock = room, 0, 0, threading.Lock()

    def __call__(self, _):
        with self.lock:
            if self.inside >= self.room:
                return failure(429)
            self.inside += 1
            self.most = max(self.most, self.inside)
        time.sleep(0.01)
        with self.lock:
            self.inside -= 1
        return completion("hello")


@pytest.fixture
def clock(monkeypatch):
    """The seconds slept so far. Sleeping takes no time."""
    now, sleep = [0.0], asyncio.sleep

    def skip_ahead(span):
        now[0] += max(span, 0)
        return sleep(0)

    monkeypatch.setattr(traffic, "time", SimpleNamespace(monotonic=lambda: 1 + now[0]))
    monkeypatch.setattr(asyncio, "sleep", skip_ahead)
    return now


@pytest.mark.parametrize("status", [429, 503, 529])
def test_a_rate_limit_or_an_overload_of_an_hour_is_waited_out(server, workspace, clock, status):
    server.on_post = lambda _: failure(status) if clock[0] < 3600 else completion("hello")
    replies = ask(server, workspace, range(8), backoff_seconds=0.5, retries=0)
    assert [reply.text for reply in replies] == ["hello"] * 8
    assert len(server.posts) < 3600 / 30 + 30


def test_a_rate_limit_that_never_lifts_ends_the_run(server, workspace, clock):
    server.on_post = lambda _: failure(429)
    with pytest.raises(UserError, match=r"0\.5 hours"):
        ask(server, workspace, backoff_seconds=0.5, rate_limit_hours=0.5)
    assert 1800 <= clock[0] < 1860


def test_the_wait_that_geminis_body_names_is_kept(server, workspace, clock):
    server.script = [(429, [{"error": {"details": [{"retryDelay": "37s"}]}}])]
    ask(server, workspace)
    assert clock[0] == 37


@pytest.mark.parametrize(
    ("words", "headers", "seconds"),
    [
        ("Please try again in 8.64s.", {}, 8.64),
        ("Please try again in 1m26.4s.", {}, 86.4),
        ("Please try again in 864ms.", {}, 0.864),
        ("", {"Retry_After": "9"}, 9),
    ],
)
def test_a_daily_limit_that_names_a_wait_is_waited_out(
    server, workspace, clock, words, headers, seconds
):
    server.script = [failure(429, f"Rate limit on requests per day (RPD). {words}", **headers)]
    assert (ask(server, workspace)[0].text, clock[0]) == ("hello", pytest.approx(seconds))


def test_the_limit_halves_once_for_a_round_of_refusals_and_grows_back():
    async def admitted(throttle, count, note):
        """Returns how many of `count` requests get a slot at once, and has each call `note`."""
        inside, go = [], asyncio.Event()

        async def request():
            async with throttle.slot() as ticket:
                inside.append(ticket)
                await go.wait()
                note(ticket)

        tasks = [asyncio.create_task(request()) for _ in range(count)]
        for _ in range(2 * count):
            await asyncio.sleep(0)
        at_once = len(inside)
        go.set()
        await asyncio.gather(*tasks)
        return at_once

    async def rounds():
        throttle = traffic.Throttle(16)
        seen = [await admitted(throttle, 16, throttle.slow_down)]
        for _ in range(3):
            seen.append(await admitted(throttle, 100, lambda _: throttle.speed_up()))
        return seen

    assert asyncio.run(rounds()) == [16, 8, 16, 16]


def test_a_run_settles_near_what_a_server_allows(server, workspace):
    server.on_post = Crowd(room=4)
    ask(server, workspace, range(80), concurrency=32, retries=0)
    assert len(server.posts) < 2 * 80


@pytest.mark.parametrize("as_array", [True, False])
def test_jobs_share_the_concurrency(server, workspace, monkeypatch, as_array):
    monkeypatch.setattr(traffic, "RECOUNT_SECONDS", 0.005)
    teacher = ApiTeacher(model="m", base_url=server.url, concurrency=6)
    tasks = [ArrayTask("pairs", n, 3) if as_array else None for n in range(3)]

    async def jobs():
        clients = [Client(teacher, replace(workspace, array_task=task)) for task in tasks]
        async with clients[0], clients[1], clients[2]:
            if not as_array:  # Separate jobs must first have seen each other.
                await asyncio.gather(*(one.ask(HELLO, n) for n, one in enumerate(clients)))
                await asyncio.sleep(0.02)
            server.on_post = crowd = Crowd()
            await asyncio.gather(*(clients[n % 3].ask(HELLO, "item", n) for n in range(36)))
        return crowd.most

    assert 1 < asyncio.run(jobs()) <= 6


@pytest.mark.parametrize(("number", "seconds"), [(0, 8), (None, 2)])
def test_an_array_task_gets_its_part_of_the_rate(server, workspace, clock, number, seconds):
    task = ArrayTask("pairs", number, 4)
    ask(server, replace(workspace, array_task=task), range(6), requests_per_minute=30)
    assert clock[0] == pytest.approx(5 * seconds)


def test_a_killed_job_stops_counting(tmp_path):
    for name in ("alive", "killed"):
        (tmp_path / name).touch()
    os.utime(tmp_path / "killed", (0, time.time() - 100))

    async def count():
        with traffic.counting_peers(tmp_path, (counts := []).append):
            return counts

    assert asyncio.run(count()) == [2]
    assert [path.name for path in tmp_path.iterdir()] == ["alive"]
