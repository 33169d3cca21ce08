"""The `api` teacher against a real `vllm serve`."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from dataclasses import replace

import pytest

from core.llm import api
from core.llm.api import ApiTeacher
from core.llm.messages import Request, Sampling
from tests.core.llm.local.test_local import answers

# As if the model's generation_config.json said so.
OWN_SAMPLING = {"top_k": 1, "repetition_penalty": 5.0}


@pytest.fixture(scope="module")
def teacher(real_model):
    pytest.importorskip("vllm")
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [sys.executable, "-m", "vllm.entrypoints.cli.main", "serve", real_model]
    command += ["--host=127.0.0.1", f"--port={port}", "--enforce-eager", "--max-model-len=256"]
    command += ["--no-enable-chunked-prefill", "--max-num-batched-tokens=256", "--max-num-seqs=8"]
    command += ["--override-generation-config", json.dumps(OWN_SAMPLING)]
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with subprocess.Popen(command, start_new_session=True) as server:
        try:
            while True:
                assert server.poll() is None
                try:
                    direct.open(f"http://127.0.0.1:{port}/health").close()
                    break
                except OSError:
                    time.sleep(1)
            yield ApiTeacher(model=str(real_model), base_url=f"http://127.0.0.1:{port}/v1")
        finally:
            os.killpg(server.pid, signal.SIGKILL)


@pytest.mark.slow
@pytest.mark.xdist_group("served")
class TestAServedModel:
    def test_its_own_top_k_and_penalty_are_turned_off(self, teacher, monkeypatch):
        free = Request(text="A word:", sampling=Sampling(temperature=1.5, max_tokens=3))
        repeating = Request(
            text="red blue " * 8 + "red", sampling=Sampling(temperature=0, max_tokens=2)
        )

        def variety_and_sequel():
            *drawn, sequel = answers(
                teacher, [*(replace(free, seed=n) for n in range(4)), repeating]
            )
            return len({reply.text for reply in drawn}), sequel.text

        assert variety_and_sequel() == (4, " blue red")
        monkeypatch.setattr(api, "NEUTRAL_SAMPLING", {})
        variety, sequel = variety_and_sequel()
        assert variety == 1 and sequel != " blue red"

    def test_a_prompt_that_is_too_long_fails_alone(self, teacher):
        short = Request(text="def", sampling=Sampling(max_tokens=1), seed=0)
        long, fitting = answers(teacher, [replace(short, text="word " * 300), short])
        assert (long.finish, fitting.prompt_tokens) == ("too_long", 1)
