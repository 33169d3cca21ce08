"""`teacher=llamacpp` against a real llama-server, with SmolLM2-135M-Instruct from the hub."""

import os
import shutil
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import pytest

from core.config import configure
from core.errors import UserError
from core.llm.api import ApiTeacher
from core.llm.api.reaching import listing_of
from core.llm.code_blocks import parse_python
from core.llm.messages import Request, Sampling
from perf.gguf_file import write_gguf
from synth.parsing.responses import code_in
from synth.run import SynthCommand
from tests.core.llm.local.test_local import answers
from tests.support.commands import jsonl, rows
from tests.support.servers import unused_url

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("llama.cpp")]
MODEL, KEY = "HuggingFaceTB/SmolLM2-135M-Instruct", "a-key-for-this-test"


def downloaded_model():
    """The model's folder. Another process downloads it, since this one is offline."""
    code = f"from core.models import hub; print(hub.model_folder('{MODEL}'))"
    online = os.environ | {"HF_HUB_OFFLINE": os.environ["BREEDER_TEST_OFFLINE"]}
    online["HF_HOME"] += "-of-llama.cpp"  # Other tests count on an empty cache.
    got = subprocess.run([sys.executable, "-c", code], env=online, capture_output=True, text=True)
    if got.returncode:
        (pytest.fail if os.environ.get("BREEDER_TEST_HUB") else pytest.skip)(got.stderr[-300:])
    return Path(got.stdout.strip())


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    if not (program := shutil.which(os.environ.get("BREEDER_TEST_LLAMA_SERVER", "llama-server"))):
        lacking = pytest.fail if "BREEDER_TEST_LLAMA_SERVER" in os.environ else pytest.skip
        lacking("needs llama.cpp's llama-server")
    write_gguf(downloaded_model(), model := tmp_path_factory.mktemp("gguf") / "model.gguf")
    address = unused_url()
    words = [program, "--model", model, "--alias", "smol", "--api-key", KEY, "--offline"]
    words += ["--host", "127.0.0.1", "--port", address.rpartition(":")[2]]
    words += ["--ctx-size", "1024", "--parallel", "2", "--threads", "1", "--top-k", "1"]
    with (log := model.with_suffix(".log")).open("w") as output:
        server = subprocess.Popen(words, stdout=output, stderr=output)
    try:
        while listing_of(f"{address}/v1", {}).status in (0, 503):
            assert server.poll() is None, log.read_text()
            time.sleep(0.1)
        yield f"{address}/v1"
    finally:
        server.kill()
        server.wait()
        model.unlink()


@pytest.fixture
def teacher(url, monkeypatch):
    monkeypatch.setenv("LLAMA_API_KEY", KEY)
    return ApiTeacher(model="smol", base_url=url, provider="llamacpp", api_key_env="LLAMA_API_KEY")


def test_it_synthesizes_pairs_and_a_prompt_that_is_too_long_costs_only_its_sample(
    teacher, tmp_path
):
    tasks = ["Write a Python function that adds two numbers.", "Count these: " + "word " * 600]
    seeds = jsonl(tmp_path / "seeds.jsonl", [{"instruction": task} for task in tasks])
    words = [
        "scale=cpu",
        "synth=answers",
        "synth.target=null",
        f"seeds={seeds}",
        "teacher=llamacpp",
    ]
    words += ["teacher.model=smol", f"teacher.base_url={teacher.base_url}", "wandb.mode=disabled"]
    usage = configure(SynthCommand, *words, f"out={tmp_path}/out").run()["synthesis"]["usage"]
    (pair,), (dropped,) = (rows(tmp_path / f"out/{name}.jsonl") for name in ("data", "dropped"))
    assert parse_python(code_in(pair["response"])) and "+" in pair["response"]
    assert dropped["reason"] == "coder: prompt too long"
    assert usage["coder"]["served_as"] == {"smol": 1} and usage["coder"]["completion_tokens"] > 10


def test_its_own_top_k_is_turned_off_and_ours_is_used(teacher):
    def variety(**sampling):
        request = Request(text="A word:", sampling=Sampling(max_tokens=2, **sampling))
        drawn = answers(teacher, [replace(request, seed=seed) for seed in range(4)])
        return len({reply.text for reply in drawn})

    assert (variety(temperature=1.5), variety(temperature=1.5, top_k=1)) == (4, 1)


def test_it_gives_probabilities_and_reports_a_cut_and_a_wrong_key(teacher, monkeypatch):
    turn = {"role": "user", "content": "What is the capital of France?"}
    request = Request(messages=(turn,), sampling=Sampling(max_tokens=1), wants_chances=True)
    (reply,) = answers(teacher, [request])
    assert reply.finish == "length" and reply.chances["The"] > 0.5 and len(reply.chances) > 10
    monkeypatch.setenv("LLAMA_API_KEY", "another-key")
    with pytest.raises(UserError, match=r"valid key.*LLAMA_API_KEY"):
        answers(teacher, [request])
