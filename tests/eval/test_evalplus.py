"""Our prompts, data and verdicts against stock EvalPlus and the published files."""

import gzip
import hashlib
import inspect
from dataclasses import replace

import pytest

from core.chat import ChatFormat
from core.errors import UserError
from core.llm.teacher import encode
from core.store import Store
from eval.benchmarks.evalplus import INSTRUCTION, PREFILL, HumanEval, Mbpp
from eval.benchmarks.releases import Release
from eval.checker import CheckLimits
from eval.scoring import Score
from tests.support.commands import rows

TASK = {"prompt": '\ndef f(x):\n    """Do it."""\n'}


def test_the_chat_prompt_is_evalpluss_token_for_token(tiny_model):
    from evalplus import codegen
    from evalplus.provider.utility import make_raw_chat_prompt

    opening = PREFILL.splitlines()[0]
    assert f'"{INSTRUCTION}"' in inspect.getsource(codegen)
    assert f'"{opening}"' in inspect.getsource(codegen)
    chat = ChatFormat(tiny_model)
    theirs = make_raw_chat_prompt(TASK["prompt"].strip(), INSTRUCTION, opening, chat.tokenizer)
    assert encode(chat, HumanEval().request(TASK, "prefilled")) == chat.tokenizer.encode(theirs)


@pytest.mark.parametrize("benchmark", [HumanEval(), Mbpp()])
def test_the_stop_strings_are_evalpluss(benchmark):
    from evalplus.provider.utility import EOS, extra_eos_for_direct_completion

    expected = {*EOS, *extra_eos_for_direct_completion(benchmark.name)}
    assert set(benchmark.request(TASK, "base").stop) == expected


def test_a_download_is_checked_and_then_kept(server, monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    release = Release("Tasks", "v1", hashlib.sha256(b"{}\n").hexdigest(), server.url)
    with pytest.raises(UserError, match="BREEDER_BENCHMARKS"):
        release.locate()
    monkeypatch.delenv("HF_HUB_OFFLINE")
    for answer in [(403, b""), (200, b"<html>"), (200, gzip.compress(b"{}\n")[:-4])]:
        server.on_get = lambda _, answer=answer: answer
        with pytest.raises(UserError, match="BREEDER_BENCHMARKS"):
            release.locate()
    server.on_get = lambda _: (200, gzip.compress(b"{}\n"))
    path = release.locate()
    server.on_get = lambda _: (500, b"")
    assert release.locate() == path
    assert gzip.decompress(path.read_bytes()) == b"{}\n"


@pytest.mark.parametrize(
    ("kind", "version", "size"), [(HumanEval, "v0.1.10", 164), (Mbpp, "v0.2.0", 378)]
)
def test_the_published_files_are_known_and_subsets_nest(benchmarks, kind, version, size):
    assert (kind().edition()["version"], len(kind().chosen())) == (version, size)
    assert set(kind(subset=10).chosen()) < set(replace(kind(), subset=20).chosen())


def test_humaneval_32_passes_with_its_reference_and_fails_without_a_root(benchmarks):
    task = HumanEval().tasks()["HumanEval/32"]
    programs = [task["prompt"] + body for body in (task["canonical_solution"], "    return 0.5\n")]
    verdicts = HumanEval().judge(task, programs, CheckLimits())
    assert [verdict.passed_plus for verdict in verdicts] == [True, False]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "benchmark", "stock"),
    [
        ("reflectioncoder-cl-7b-humaneval", HumanEval(), (123, 113)),
        ("reflectioncoder-ds-6.7b-humaneval", HumanEval(), (133, 125)),
        ("reflectioncoder-cl-7b-mbpp", Mbpp(), (273, 232)),
        ("reflectioncoder-ds-6.7b-mbpp", Mbpp(), (308, 263)),
    ],
)
def test_published_samples_get_stock_evalpluss_counts(
    benchmarks, public_data, tmp_path, file, benchmark, stock
):
    step = Score(benchmark=benchmark, samples=str(public_data / f"samples/{file}.jsonl.gz"))
    verdicts = rows(Store(tmp_path).path(step.output("verdicts.jsonl")))
    # Stock EvalPlus passes no sample for the first of these, and no extra tests for the others.
    base = [v["passed"] for v in verdicts if v["task_id"] != "HumanEval/32"]
    faults = ("HumanEval/32", "Mbpp/255", "Mbpp/392")
    plus = [v["passed_plus"] for v in verdicts if v["task_id"] not in faults]
    assert (sum(base), sum(plus)) == stock
