import base64
import json
import pickle
import zlib
from collections import Counter

import pytest

from core.data.reading.rows import read_rows
from core.errors import UserError
from core.store.store import Store
from eval.benchmarks.livecodebench import LiveCodeBench
from eval.steps.scoring import Score
from tests.support.benchmarks import contest, contests, statuses
from tests.support.commands import jsonl, rows
from tests.support.servers import hub_file


def packed(value):
    return base64.b64encode(zlib.compress(pickle.dumps(value))).decode()


def test_a_script_reads_and_prints_in_any_of_the_usual_ways(tmp_path, workspace):
    deep = "def f(n): return n and 1 + f(n - 1)\nf(20000)\n"
    expected = {
        "print(2 * int(input()))": "pass",
        "sys.stdout.buffer.write(b' %d \\n\\n' % (2 * int(sys.stdin.buffer.read())))": "pass",
        "print(2.0 * int(open(0).read()))\nexit()": "pass",
        "if __name__ == '__main__': print(prod([2, int(stdin.readline())]))": "pass",
        "import threading\nthreading.Timer(0.1, lambda: print(2 * int(input()))).start()": "pass",
        f"{deep}print(pow(2, 1, 5) * int(input()))": "pass",
        "print(2 * int(input()) + 1e-9)": "wrong_answer",
        "print(4)": "wrong_answer",
        "print('Answer:', 2 * int(input()))": "wrong_answer",
        "print(2 * int(input())); input()": "exception",
    }
    assert (
        dict(zip(expected, statuses(contests(tmp_path), "T", expected, workspace), strict=True))
        == expected
    )


def test_a_method_gets_json_arguments_and_may_return_a_tuple(tmp_path, workspace):
    task = contest(method="swap", tests=[('[1]\n"a"', '["a", [1]]')])
    bodies = ["return b, a", "return [b, a]", "return [a, b]"]
    programs = [f"class Solution:\n    def swap(self, a: List[int], b): {one}" for one in bodies]
    assert statuses(contests(tmp_path, task), "T", programs, workspace) == [
        "pass",
        "pass",
        "wrong_answer",
    ]


@pytest.mark.parametrize("pack", [packed, str])
def test_private_tests_count(tmp_path, workspace, pack):
    private = pack(json.dumps([{"input": "10", "output": "20"}]))
    benchmark = contests(tmp_path, contest(private_test_cases=private))
    programs = ["print(2 * int(input()))", "print(2 * int(input()) % 10)"]
    assert statuses(benchmark, "T", programs, workspace) == ["pass", "wrong_answer"]
    assert benchmark.edition()["version"] == "custom, 2024-01-31 to 2024-01-31"


def test_a_pickle_that_is_no_plain_string_is_refused_and_runs_nothing(tmp_path, workspace):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "sprung"), "w")

    for value in (Trap(), [{"input": "1", "output": "2"}]):
        benchmark = contests(tmp_path, contest(private_test_cases=packed(value)))
        with pytest.raises(UserError, match="task T cannot be read"):
            statuses(benchmark, "T", ["print(4)"], workspace)
    assert not (tmp_path / "sprung").exists()


def test_a_window_includes_both_its_days_and_stands_beside_the_score(tmp_path):
    levels = {1: "easy", 2: "easy", 3: "hard", 4: "hard"}
    tasks = [
        contest(str(day), contest_date=f"2024-05-0{day}T19:30:00", difficulty=level)
        for day, level in levels.items()
    ]
    reply = "Thus:\n```python\nprint({} * int(input()))\n```\nFor the input\n```\n2\n```"
    samples = [{"task_id": day, "completion": reply.format(day)} for day in levels]
    benchmark = contests(tmp_path, *tasks, start="2024-05-02", end="2024-05-03")
    step = Score(benchmark=benchmark, samples=jsonl(tmp_path / "samples.jsonl", samples))
    (score,) = Store(tmp_path).run(step).summary["scores"]
    assert (score["pass@1"], score["tasks"], score["subset"]) == (0.5, 2, False)
    assert score["version"] == "custom, public tests only, 2024-05-02 to 2024-05-03"
    assert {k: one["pass@1"] for k, one in score["by_difficulty"].items()} == {"easy": 1, "hard": 0}
    easy = contests(tmp_path, *tasks, difficulty="easy")
    assert (easy.name, list(easy.chosen())) == ("livecodebench-easy", ["1", "2"])
    with pytest.raises(UserError, match="from 2024-05-01 to 2024-05-04"):
        contests(tmp_path, *tasks, start="2025-01-01").check()
    with pytest.raises(UserError, match="no day"):
        LiveCodeBench(start="2024-5")


def test_a_release_is_downloaded_as_its_own_file_and_all_before_it(server, monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("HF_ENDPOINT", server.url)
    monkeypatch.delenv("HF_HUB_OFFLINE")
    monkeypatch.setattr("huggingface_hub.constants.HF_HUB_OFFLINE", False)
    server.on_get = lambda _: hub_file(b"<html>Sign in</html>")
    with pytest.raises(UserError, match="not the published file"):
        LiveCodeBench(release="v2").check()
    server.on_get = lambda path: hub_file(
        json.dumps(contest(path.partition("/datasets/")[2])).encode()
    )
    benchmark, folder = (
        LiveCodeBench(release="v2"),
        "livecodebench/code_generation_lite/resolve/0fe84c3912ea0c4d4a78037083943e8f0c4dd505",
    )
    assert list(benchmark.tasks()) == [f"{folder}/test.jsonl", f"{folder}/test2.jsonl"]
    assert benchmark.edition()["version"].startswith("release_v2")


@pytest.mark.slow
def test_programs_that_passed_all_tests_pass_the_public_ones(benchmarks, public_data, tmp_path):
    file = public_data / "samples/o1-mini-livecodebench.jsonl.gz"
    step = Score(benchmark=LiveCodeBench(), samples=str(file))
    verdicts = {v["task_id"]: v for v in rows(Store(tmp_path).path(step.output("verdicts.jsonl")))}
    accepted = [row["task_id"] for _, row in read_rows(file) if row["passed_all_tests"]]
    print({id_: verdicts[id_]["status"] for id_ in accepted if not verdicts[id_]["passed"]})
    assert (
        len(accepted) == 310 and Counter(verdicts[id_]["passed"] for id_ in accepted)[True] >= 308
    )
