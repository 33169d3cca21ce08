import pytest

from core.config import configure
from core.errors import UserError
from eval.run import EvalCommand
from tests.support.commands import jsonl, rows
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


def test_each_kind_of_sample_gets_its_verdict(evaluate):
    expected = [
        ({"solution": RIGHT}, (True, True, "pass")),
        ({"completion": "    return 2 * x"}, (True, True, "pass")),
        ({"completion": f"Here:\n```python\n{RIGHT}print(double())\n```"}, (True, True, "pass")),
        ({"solution": "def double(x): return x * x"}, (True, False, "fail")),
        ({"solution": "def double(x):\n    while True: pass"}, (False, False, "timeout")),
        ({"solution": "import os\ndef double(x): os._exit(0)"}, (False, False, "fail")),
        ({"solution": "print('[[true, \"pass\"]]')"}, (False, False, "fail")),
        ({"solution": ""}, (False, False, "fail")),
    ]
    (base, plus), verdicts = evaluate(samples=[{"task_id": "T/1", **row} for row, _ in expected])
    assert [(v["passed"], v["passed_plus"], v["status"]) for v in verdicts] == [
        v for _, v in expected
    ]
    assert (base["benchmark"], base["pass@1"]) == ("humaneval", 4 / 8)
    assert (plus["benchmark"], plus["pass@1"]) == ("humaneval+", 3 / 8)
    assert (base["subset"], base["tasks"], base["of_tasks"], base["version"]) == (
        True,
        1,
        3,
        "custom",
    )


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


def test_several_greedy_samples_are_refused(evaluate, tiny_model):
    with pytest.raises(UserError, match=r"benchmark\.temperature"):
        evaluate(f"model={tiny_model}", "benchmark.n=5")
