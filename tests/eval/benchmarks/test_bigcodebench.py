import os
from pathlib import Path

import pytest

from core.config import configure
from core.data.reading.rows import read_rows
from core.errors import UserError
from core.store.store import Store
from eval import environment
from eval.benchmarks.bigcodebench import BigCodeBench
from eval.run import EvalCommand
from eval.steps.scoring import Score
from tests.support.benchmarks import libraries, library_task, statuses
from tests.support.commands import jsonl, rows


@pytest.mark.parametrize(("calibrated", "status"), [(True, "pass"), (False, "exception")])
def test_calibration_gives_a_solution_the_tasks_constants(
    tmp_path, monkeypatch, workspace, calibrated, status
):
    benchmark = libraries(tmp_path, monkeypatch, calibrated=calibrated)
    skips = "import unittest\ndef double(x): raise unittest.SkipTest"
    programs = ["def double(x): return FACTOR * x", "def double(x): return x", skips]
    assert statuses(benchmark, "T", programs, workspace) == [status, "wrong_answer", "exception"]


def test_a_task_whose_reference_fails_here_is_reported_apart(tmp_path, monkeypatch):
    broken = library_task("B", canonical_solution="    import no_such_library")
    benchmark = libraries(tmp_path, monkeypatch, library_task(), broken)
    samples = [
        {"task_id": "T", "completion": "    return 2 * x"},
        {"task_id": "B", "solution": "x = 1"},
    ]
    result = Store(tmp_path).run(
        Score(benchmark=benchmark, samples=jsonl(tmp_path / "s.jsonl", samples))
    )
    (score,) = result.summary["scores"]
    assert (score["pass@1"], score["tasks"], score["subset"]) == (1, 1, True)
    assert (score["broken_tasks"], score["rate_with_broken_tasks"]) == (["B"], 0.5)


@pytest.mark.parametrize("split", ["complete", "instruct"])
@pytest.mark.parametrize(
    ("style", "reply"),
    [
        ("base", "    return FACTOR * x\n"),
        ("prefilled", "def double(x):\n\treturn 2 * x"),
        ("chat", "So:\n```python\ndef double(x):\n    return 2 * x\n```"),
    ],
)
def test_each_way_of_asking_shows_its_prompt_and_reads_its_reply(split, style, reply):
    benchmark, task = BigCodeBench(split=split), library_task()
    request = benchmark.request(task, style)
    shown = request.messages[0]["content"] if request.messages else request.text
    assert ("Twice x." in shown, "Double a number." in shown) == (
        split == "complete",
        split == "instruct",
    )
    exec(benchmark.solution(task, style, reply), names := {})
    assert names["double"](4) == 8


def test_a_missing_environment_is_reported_before_any_reply_is_paid_for(tmp_path, server):
    words = [
        "benchmark=bigcodebench",
        f"benchmark.file={jsonl(tmp_path / 't.jsonl', [library_task()])}",
    ]
    words += ["engine=api", f"engine.base_url={server.url}", "model=m", f"out={tmp_path}"]
    with pytest.raises(UserError, match=r"codebreeder eval\.environment"):
        configure(EvalCommand, *words).run()
    assert not server.posts


@pytest.mark.slow
def test_tests_run_in_the_environment_that_was_built_and_not_in_ours(
    tmp_path, monkeypatch, workspace
):
    monkeypatch.setenv("BREEDER_BIGCODEBENCH_ENV", str(tmp_path / "env"))
    (none := tmp_path / "requirements.txt").touch()
    try:
        environment.build(requirements=none)
    except UserError as error:
        if "need Python" not in str(error):
            raise
        pytest.skip("there is no Python 3.10 or 3.11")
    benchmark = BigCodeBench(file=jsonl(tmp_path / "t.jsonl", [library_task()]))
    programs = [f"{start}\ndef double(x): return 2 * x" for start in ("", "import numpy")]
    assert statuses(benchmark, "T", programs, workspace) == ["pass", "exception"]


@pytest.mark.slow
def test_published_verdicts_are_met_where_the_reference_passes(
    benchmarks, public_data, tmp_path, monkeypatch
):
    if not Path(
        built := os.environ.get("BREEDER_TEST_BIGCODEBENCH_ENV", "/"), "built.json"
    ).exists():
        pytest.skip("BREEDER_BIGCODEBENCH_ENV names no environment that eval.environment built")
    monkeypatch.setenv("BREEDER_BIGCODEBENCH_ENV", built)
    file = public_data / "samples/qwen2.5-coder-1.5b-bigcodebench-hard.jsonl.gz"
    result = Store(tmp_path).run(Score(benchmark=BigCodeBench(), samples=str(file)))
    published = {row["task_id"]: row["passed"] for _, row in read_rows(file)}
    sound = [v for v in rows(result.folder / "verdicts.jsonl") if "broken_task" not in v]
    differing = {v["task_id"]: v["status"] for v in sound if v["passed"] != published[v["task_id"]]}
    print(result.summary["scores"], differing)
    assert len(sound) > 130 and len(differing) <= 0.05 * len(sound)
