"""Compare the API client's requests per second with distilabel, `openai` and bare aiohttp.

python -m perf.requests

The server answers every request after 50 ms. Our client also writes each response to the response
cache. Start-up time is not counted for any side. Each side in this process also gives its CPU time.
"""

import argparse
import asyncio
import os
import subprocess
import tempfile
import time
from functools import partial
from pathlib import Path

import aiohttp
import openai

from core.llm.api import ApiTeacher
from core.llm.client import Client
from core.llm.messages import Request
from core.schema.record import Message
from core.store.steps import Workspace
from core.system.streams import merge_ordered
from perf.commands import served
from perf.peers import python_with
from perf.timing import ratio, spread, take_turns

_AT_ONCE, _PROMPT = 256, "Write a function. " * 25
# distilabel imports `requests` without declaring it as a dependency.
_PEER = ("distilabel[openai]==1.5.3", "requests")
# This uses only distilabel's model class, without its pipeline's processes and cache.
_DISTILABEL = """
import sys
from distilabel.models import OpenAILLM
url, count, at_once, prompt = sys.argv[1], int(sys.argv[2]), int(sys.argv[3]), sys.argv[4]
llm = OpenAILLM(model="m", base_url=url, api_key="none")
llm.load()
print("ready", flush=True)
for _ in sys.stdin:
    for start in range(0, count, at_once):
        numbers = range(start, min(count, start + at_once))
        batch = [[{"role": "user", "content": f"{prompt}{n}"}] for n in numbers]
        assert all(one["generations"][0] for one in llm.generate_outputs(batch))
    print("done", flush=True)
"""


async def ours(url: str, count: int) -> None:
    teacher = ApiTeacher(model="m", base_url=url, concurrency=_AT_ONCE)
    with tempfile.TemporaryDirectory() as folder:
        async with Client(teacher, Workspace("perf", Path(folder), Path(folder))) as client:
            messages = (Message(role="user", content=f"{_PROMPT}{n}") for n in range(count))
            async for reply in merge_ordered(
                client.ask(Request(messages=(one,))) for one in messages
            ):
                assert reply.text


async def bare(url: str, count: int) -> None:
    async def work() -> None:
        for number in numbers:
            body = {"model": "m", "messages": [{"role": "user", "content": f"{_PROMPT}{number}"}]}
            async with session.post(f"{url}/chat/completions", json=body) as answer:
                assert (await answer.json())["choices"]

    numbers = iter(range(count))
    async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0)) as session:
        await asyncio.gather(*(work() for _ in range(_AT_ONCE)))


async def with_openai(url: str, count: int) -> None:
    """Use the `openai` client at its fastest: on aiohttp, and without its typed responses."""

    async def work() -> None:
        for number in numbers:
            body = {"model": "m", "messages": [{"role": "user", "content": f"{_PROMPT}{number}"}]}
            assert await client.post("/chat/completions", body=body, cast_to=bytes)

    numbers, http = iter(range(count)), openai.DefaultAioHttpClient(trust_env=False)
    async with openai.AsyncOpenAI(base_url=url, api_key="none", http_client=http) as client:
        await asyncio.gather(*(work() for _ in range(_AT_ONCE)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--requests", type=int, default=4000)
    parser.add_argument("--turns", type=int, default=3)
    options = parser.parse_args()
    count, python = options.requests, python_with(*_PEER)
    with (
        served("perf.server", "fixed") as url,
        subprocess.Popen(
            [python, "-c", _DISTILABEL, url, str(count), str(_AT_ONCE), _PROMPT],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"NO_PROXY": "127.0.0.1", "PYTHONWARNINGS": "ignore"},
            text=True,
        ) as peer,
    ):

        def distilabel() -> None:
            print(file=peer.stdin, flush=True)
            assert peer.stdout and peer.stdout.readline() == "done\n"

        assert peer.stdout and peer.stdout.readline() == "ready\n"
        sides = {"ours": ours, "aiohttp": bare, "openai": with_openai}
        cpu_ms: dict[str, list[float]] = {name: [] for name in sides}

        def turn(name: str) -> None:
            before = time.process_time()
            asyncio.run(sides[name](url, count))
            cpu_ms[name].append(1000 * (time.process_time() - before) / count)

        contenders = {name: partial(turn, name) for name in sides} | {"distilabel": distilabel}
        seconds = take_turns(contenders, options.turns)
    for name, own in seconds.items():
        print(f"{name}: {spread([count / one for one in own])} requests/s")
    for name, own in cpu_ms.items():
        print(f"{name}: {spread(own)} ms of CPU time a request")
    print(f"speed over distilabel: {ratio(seconds['distilabel'], seconds['ours'])}")
    print(f"share of the limit: {ratio(seconds['aiohttp'], seconds['ours'])}")


if __name__ == "__main__":
    main()
