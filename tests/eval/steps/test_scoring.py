import csv
import ctypes
import errno
import json
import platform
import resource
import struct
import subprocess
import sys
import time

import pytest

from core.config import configure
from core.errors import UserError
from eval.evaluation import score_table
from eval.run import EvalCommand
from tests.support.commands import ROOT, jsonl, results, rows
from tests.support.servers import completion

PROMPT = 'def double(x):\n    """Twice x."""\n'
RIGHT = "def double(x):\n    return 2 * x\n"
TASKS = [
    {
        "task_id": f"T/{number}",
        "prompt": PROMPT,
        "entry_point": "double",
        "canonical_solution": "    return x + x\n",
        "base_input": [[2]],
        "plus_input": [[3]],
        "atol": 0,
    }
    for number in range(3)
]


@pytest.fixture
def evaluate(tmp_path):
    def run(*words, samples=None):
        if samples is not None:
            words += (f"samples={jsonl(tmp_path / 'mine.jsonl', samples)}",)
        tasks = f"benchmark.file={jsonl(tmp_path / 'tasks.jsonl', TASKS)}"
        common = ["benchmark=humaneval", tasks, f"out={tmp_path}", "wandb.mode=disabled"]
        scores = configure(EvalCommand, *common, *words).run()["scores"]
        return scores, rows(tmp_path / "verdicts.jsonl")

    return run


def test_a_sample_is_unanswered_if_it_failed_and_was_empty_or_cut_off(evaluate):
    square = "def double(x): return x * x"  # It fails only the extra test.
    unanswered = [
        {"completion": " \n"},
        {"solution": ""},
        {"solution": PROMPT},
        {"solution": "import math", "reply": "\n"},
        {"solution": "def double(x): return (", "finish": "length"},
    ]
    others = [
        {"solution": square, "finish": "length"},
        {"solution": RIGHT, "finish": "length"},
        {"solution": "def double(x): return 0"},
        {"solution": "", "reply": "I do not know."},
        {"solution": RIGHT},
    ]
    scores, _ = evaluate(samples=[{"task_id": "T/0", **row} for row in unanswered + others])
    assert [score["unanswered"] for score in scores] == [0.5, 0.6]
    _, plus, warning, _ = score_table(scores).splitlines()
    assert plus.startswith("humaneval+") and "no score to compare with: 60%" in warning


def test_each_kind_of_sample_gets_its_verdict(evaluate):
    expected = [
        ({"solution": RIGHT}, (True, True, "pass")),
        ({"completion": "    return 2 * x"}, (True, True, "pass")),
        ({"completion": f"Here:\n```python\n{RIGHT}print(double())\n```"}, (True, True, "pass")),
        ({"solution": RIGHT + "#", "finish": "length"}, (True, True, "pass")),
        ({"solution": "def double(x): return x * x"}, (True, False, "wrong_answer")),
        ({"solution": "def double(x): return 8 // (4 - x) // (3 - x)"}, (True, False, "exception")),
        ({"solution": "def triple(x): return 3 * x"}, (False, False, "exception")),
        ({"solution": "def double(x):\n    while True: pass"}, (False, False, "timeout")),
        ({"solution": "def double(x): return [0] * 10**10"}, (False, False, "memory")),
        ({"solution": "def double(x): return (2 *"}, (False, False, "syntax")),
        ({"solution": "def double(x): return (2 *", "finish": "length"}, (False, False, "cut_off")),
        ({"solution": "I cannot help with that."}, (False, False, "no_code")),
        ({"solution": ""}, (False, False, "no_code")),
    ]
    samples = [{"task_id": "T/1", **row} for row, _ in expected]
    (base, plus), verdicts = evaluate("eval.limits.min_seconds=0.2", samples=samples)
    assert [(v["passed"], v["passed_plus"], v["status"]) for v in verdicts] == [
        v for _, v in expected
    ]
    assert (base["benchmark"], base["pass@1"]) == ("humaneval", pytest.approx(6 / 13))
    assert (plus["benchmark"], plus["pass@1"]) == ("humaneval+", pytest.approx(4 / 13))
    assert (sum(base["failures"].values()), plus["failures"]["exception"]) == (7, 2)
    assert (base["subset"], base["tasks"], base["of_tasks"], base["version"]) == (
        True,
        1,
        3,
        "custom",
    )


def test_another_tools_ids_columns_and_whole_completions_are_read(evaluate, tmp_path):
    whole = "from __future__ import annotations\n" + RIGHT
    with (tmp_path / "theirs.csv").open("w", newline="") as file:
        csv.writer(file).writerows(
            [("Task ID", "Completion"), (2, RIGHT), ("t/0", whole), (" T/2", "    return x")]
        )
    _, verdicts = evaluate(f"samples={tmp_path}/theirs.csv")
    assert [(v["task_id"], v["passed"]) for v in verdicts] == [("T/0", 1), ("T/2", 1), ("T/2", 0)]


@pytest.mark.slow
def test_the_named_field_is_scored_and_broken_samples_are_skipped_on_request(evaluate, tmp_path):
    fixed = {"task_id": 1, "solution": "x = 1", "program": "x = 2", "fixed": RIGHT}
    samples = [fixed, {"task_id": 2, "solution": None}, {"solution": RIGHT}]
    with pytest.raises(UserError, match=r"mine\.jsonl, line 2 has no text"):
        evaluate("read.response=fixed", samples=samples)
    _, verdicts = evaluate("read.response=fixed", "read.skip_broken=true", samples=samples)
    assert [(v["task_id"], v["passed"]) for v in verdicts] == [("T/1", True)]
    assert results(tmp_path)["skipped_rows"] == 2


def test_stock_evalplus_is_one_switch_away(evaluate):
    programs = [RIGHT, "def double(x): return x * x", "def double(x): return x"]
    samples = [{"task_id": "T/0", "solution": program} for program in programs]
    _, verdicts = evaluate("benchmark.official_checker=true", samples=samples)
    found = [(v["passed"], v["passed_plus"], v["status"]) for v in verdicts]
    assert found == [(True, True, "pass"), (True, False, "fail"), (False, False, "fail")]


def programs_run(tmp_path):
    key = results(tmp_path)["steps"][-1]["key"]
    manifest = json.loads((tmp_path / "store/steps" / key / "manifest.json").read_text())
    return manifest["summary"]["programs_run"]


@pytest.mark.slow
def test_a_program_is_run_once_for_its_task_and_limits(evaluate, tmp_path):
    first = [{"task_id": "T/0", "solution": RIGHT}] * 2
    evaluate(samples=first)
    assert programs_run(tmp_path) == 1
    evaluate(samples=[*first, {"task_id": "T/1", "solution": RIGHT}])
    assert programs_run(tmp_path) == 1
    evaluate("eval.limits.min_seconds=2", samples=first)
    assert programs_run(tmp_path) == 1


def test_programs_are_judged_while_later_replies_are_awaited(evaluate, server, tmp_path):
    def reply(_):
        """The last one is held back until another has its verdict."""
        deadline = time.monotonic() + 60
        while len(server.posts) == 2 and not any(tmp_path.glob("store/journal/verdicts-*/*")):
            assert time.monotonic() < deadline
            time.sleep(0.01)
        return completion(f"```python\n{RIGHT}```")

    server.on_post = reply
    engine = ["engine=api", f"engine.base_url={server.url}", "model=m", "engine.concurrency=1"]
    (base, _), _ = evaluate(*engine, "benchmark.subset=2")
    assert base["pass@1"] == 1 and programs_run(tmp_path) < 2


@pytest.mark.slow
def test_a_fault_of_the_harness_is_no_failed_task(evaluate, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    evaluate(samples=[{"task_id": "T/0", "solution": RIGHT}])
    (tmp_path / "results.json").unlink()
    for suite in tmp_path.glob("cache/codebreeder/expected/*/*"):
        suite.write_bytes(suite.read_bytes()[:-9])
    with pytest.raises(UserError, match="T/0 could not be judged"):
        evaluate(samples=[{"task_id": "T/0", "solution": RIGHT + "\n"}])
    assert not (tmp_path / "results.json").exists()


def refuse_memory_limits():
    """A seccomp filter, under which setting RLIMIT_AS fails as it does on macOS."""
    load, compare, answer, prlimit64 = 0x20, 0x15, 0x06, 302
    program = [
        *[(load, 0, 0, 0), (compare, 0, 5, prlimit64)],
        *[(load, 0, 0, 24), (compare, 0, 3, resource.RLIMIT_AS)],
        *[(load, 0, 0, 32), (compare, 1, 0, 0)],  # without a new limit, it only reads
        *[(answer, 0, 0, 0x50000 | errno.EINVAL), (answer, 0, 0, 0x7FFF0000)],
    ]
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *one) for one in program))
    prctl, no_new_privileges, seccomp = ctypes.CDLL(None).prctl, 38, 22
    prctl(no_new_privileges, 1, 0, 0, 0)
    prctl(seccomp, 2, struct.pack("HP", len(program), ctypes.addressof(code)), 0, 0)


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="the filter is for x86-64")
def test_a_host_that_refuses_a_memory_limit_gets_a_warning_and_its_score(tmp_path):
    samples = jsonl(tmp_path / "mine.jsonl", [{"task_id": "T/0", "solution": RIGHT}])
    words = ["benchmark=humaneval", f"benchmark.file={jsonl(tmp_path / 'tasks.jsonl', TASKS)}"]
    words += [f"samples={samples}", f"out={tmp_path}", "wandb.mode=disabled"]
    command = [sys.executable, "-m", "eval.run", *words]
    ended = subprocess.run(command, cwd=ROOT, preexec_fn=refuse_memory_limits, capture_output=True)
    assert b"memory is not limited" in ended.stderr
    assert [score["pass@1"] for score in results(tmp_path)["scores"]] == [1, 1]


def test_new_samples_under_an_old_name_are_scored_anew(evaluate):
    rates = [
        evaluate(samples=[{"task_id": "T/0", "solution": code}])[0][0]["pass@1"]
        for code in (RIGHT, "")
    ]
    assert rates == [1, 0]


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        ([{"task_id": "Mbpp/9", "solution": ""}], "not in humaneval custom: Mbpp/9"),
        ([{"task_id": "T/0", "code": ""}], "line 1 has no text under solution or completion"),
        ([{"solution": ""}], "line 1 has no task_id"),
        ([], "no sample"),
    ],
)
def test_a_sample_file_that_does_not_fit_is_refused(evaluate, samples, message):
    with pytest.raises(UserError, match=message):
        evaluate(samples=samples)


def test_a_served_model_is_sampled_n_times_on_a_subset(evaluate, server, tmp_path):
    server.script = [completion(f"```python\n{RIGHT}```"), completion("def double(", "length")]
    engine = ["engine=api", f"engine.base_url={server.url}", "model=m"]
    (base, _), _ = evaluate(
        *engine, "benchmark.n=5", "benchmark.temperature=0.8", "benchmark.subset=2"
    )
    assert (base["pass@1"], base["pass@5"], base["tasks"]) == pytest.approx((0.1, 0.5, 2))
    assert len({body["seed"] for body in server.posts}) == 10
    assert {(body["temperature"], body["top_p"]) for body in server.posts} == {(0.8, 0.95)}
    assert [row["finish"] for row in rows(tmp_path / "samples.jsonl")].count("length") == 1


def test_a_base_model_continues_the_prompt_up_to_a_stop_string(evaluate, server):
    server.on_post = lambda _: completion("\treturn 2 * x\n\nassert double(")
    engine = ["engine=api", f"engine.base_url={server.url}", "model=m"]
    (base, _), _ = evaluate(*engine, "eval.prompting=base", "benchmark.subset=1")
    assert (base["pass@1"], server.posts[0]["prompt"]) == (1, PROMPT)


@pytest.mark.usefixtures("in_process")
@pytest.mark.parametrize("prefill", [True, False])
def test_a_model_that_should_reason_begins_its_own_response(
    evaluate, tiny_model, monkeypatch, prefill
):
    asked = []
    monkeypatch.setattr(
        "core.llm.local.sampling.encode", lambda _, request: asked.append(request) or [1]
    )
    words = [f"model={tiny_model}", "engine=transformers", "engine.reasoning_tokens=2"]
    words += ["benchmark.subset=1", "benchmark.max_tokens=1", "eval.likelihood=false"]
    evaluate(*words, "eval.prompting=chat", f"eval.prefill={prefill}")
    assert [(bool(one.text), one.sampling.max_tokens) for one in asked] == [(prefill, 3)]


def test_several_greedy_samples_are_refused(evaluate, tiny_model):
    with pytest.raises(UserError, match=r"benchmark\.temperature"):
        evaluate(f"model={tiny_model}", "benchmark.n=5")
