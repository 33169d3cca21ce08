"""Verified data as TRL's DPOTrainer and GRPOTrainer see it, and the reward function."""

import math

import pytest

from codebreeder import ExportCommand, configure, sandbox_reward
from core.errors import UserError
from tests.support.commands import jsonl, rows
from tests.synth.filters.test_agreement import RIGHT, SAME, SQUARE, TASK, TESTS, block
from tests.synth.test_export import QUIET, TEMPLATE, turn

VERIFIED = {
    "instruction": TASK,
    "response": RIGHT,
    "interface": "def f(x):\n    ...",
    "tests": TESTS,
    "candidates": [SAME, RIGHT, SQUARE, "nearly"],
    "candidate_scores": [0, 1, 0.3333, 0.6667],
}
ROWS = [
    VERIFIED,
    VERIFIED | {"candidate_scores": [1] * 4},
    {"instruction": TASK, "response": RIGHT},
]


def exported(folder, format, given=ROWS):
    data = jsonl(folder / "in.jsonl", given)
    words = f"data={data}", f"format={format}", f"out={folder}/out", *QUIET
    return configure(ExportCommand, *words).run()["export"], rows(folder / "out/data.jsonl")


def test_the_rejected_response_is_the_best_that_is_clearly_worse(tmp_path):
    summary, (row,) = exported(tmp_path, "preference")
    assert summary["dropped"] == {"no wrong candidate": 1, "not verified": 1}
    assert list(row.values())[1:] == [
        [turn("user", TASK)],
        [turn("assistant", RIGHT)],
        [turn("assistant", SQUARE)],
    ]


def test_an_rl_prompt_names_what_its_tests_call(tmp_path):
    summary, (row, _) = exported(tmp_path, "rl")
    assert (list(row), row["tests"]) == (["id", "prompt", "tests"], TESTS)
    assert row["prompt"][0]["content"].endswith(block(VERIFIED["interface"]))
    assert summary["dropped"] == {"not verified": 1}


AREA = "def area(w, h):\n    return w * h"
STACK = ["s = Stack()\ns.push(7)", "s = Stack()\ns.push(1)\nassert s.pop() == 1"]
UNNAMED = {
    "from the response": ({"response": AREA, "tests": ["assert area(2, 3) == 6"]}, "area(w, h):"),
    "from a test": ({"tests": ["assert area(2, 3) == 6"]}, "assert area(2, 3) == ..."),
    "MBPP": ({"code": AREA, "test_list": ["assert area(2, 3) == 6"]}, "def area(w, h):"),
    "another name": ({"response": AREA, "tests": ["assert size(2, 3) == 6"]}, "size(2, 3)"),
    "a helper": (
        {"response": f"{AREA}\ndef square(w): return area(w, w)", "tests": ["assert area(2, 3)"]},
        "def area(w, h):",
    ),
    "a built-in's name": ({"response": "def sum(a): pass", "tests": ["sum(1) == 6"]}, "sum(a):"),
    "methods": ({"tests": STACK}, "s.pop() == ..."),
    "check": ({"response": AREA, "tests": "def check(f):\n    assert f(2, 3) == 6"}, "area(w, h):"),
}


def test_an_rl_prompt_names_what_the_tests_of_any_row_call_but_no_result(tmp_path):
    _, found = exported(tmp_path, "rl", [{"prompt": "Do it."} | row for row, _ in UNNAMED.values()])
    for row, (_, shown) in zip(found, UNNAMED.values(), strict=True):
        assert shown in row["prompt"][0]["content"] and "6" not in row["prompt"][0]["content"]


def test_a_right_program_passes_tests_that_relied_on_the_imports_of_another(tmp_path):
    tests = ["assert math.isclose(area(side, 3), 6)"]
    given = {"text": "Do it.", "code": f"import math\n{AREA}", "test_list": tests}
    _, (row,) = exported(tmp_path, "rl", [given | {"test_setup_code": "side = 2"}])
    assert list(row) == ["id", "prompt", "tests"]
    assert sandbox_reward([AREA, AREA.replace("*", "+")], [row["tests"]] * 2) == [1, 0]


def test_the_reward_is_the_fraction_of_tests_that_pass():
    completions = [block(RIGHT), [turn("assistant", f"<think>{block(RIGHT)}\n</think>{SQUARE}")]]
    completions += ["No.", "def f(x):\n    while True: pass", "import os; os._exit(0)", RIGHT]
    rewards = sandbox_reward(completions, [TESTS] * 5 + [[]], test_seconds=0.05, prompts=None)
    assert rewards == [1, 1 / 3, 0, 0, 0, 0]


@pytest.mark.parametrize(
    "test",
    [
        f"{RIGHT}\nassert f(3) == 6",
        "from solution import f\nclass TestIt:\n    def test_three(self): assert f(3) == 6",
        "import pytest\n@pytest.mark.parametrize('x', [2, 3])\ndef test(x): assert f(x) == 2 * x",
    ],
)
def test_a_test_of_any_shape_rewards_only_the_right_program(test):
    assert sandbox_reward([RIGHT, SQUARE], [[test]] * 2) == [1, 0]


def test_no_reward_comes_from_a_test_that_asserts_nothing():
    assert sandbox_reward([SQUARE, RIGHT, SQUARE], [["f(3) == 6"], TESTS[1], TESTS[1]]) == [0, 1, 0]
    with pytest.raises(UserError, match="cannot fail"):
        sandbox_reward([SQUARE], [["def check(candidate):\n    assert candidate(3) == 6"]])


@pytest.mark.slow
@pytest.mark.parametrize("format", ["preference", "rl"])
def test_trls_trainers_take_the_exports_as_they_are(tiny_model, tmp_path, format):
    import trl
    from datasets import load_dataset
    from transformers import AutoTokenizer

    exported(tmp_path, format)
    given = {
        "train_dataset": load_dataset(str(tmp_path / "out"), split="train"),
        "processing_class": AutoTokenizer.from_pretrained(tiny_model, chat_template=TEMPLATE),
    }
    options = {"max_steps": 1, "use_cpu": True, "bf16": False, "save_strategy": "no"}
    options |= {"output_dir": str(tmp_path / "trained"), "logging_steps": 1}
    if format == "preference":
        trainer = trl.DPOTrainer(str(tiny_model), args=trl.DPOConfig(**options), **given)
        # The model starts as its own reference, so it prefers neither response.
        assert trainer.train().training_loss == pytest.approx(math.log(2), abs=1e-3)
        return

    def with_the_right_code(completions, **columns):
        return sandbox_reward([RIGHT] * len(completions), **columns)

    sizes = {"num_generations": 2, "per_device_train_batch_size": 2, "max_completion_length": 8}
    rewards = [sandbox_reward, with_the_right_code]
    trainer = trl.GRPOTrainer(str(tiny_model), rewards, trl.GRPOConfig(**options, **sizes), **given)
    trainer.train()
    logged = trainer.state.log_history[0]
    assert [logged[f"rewards/{reward.__name__}/mean"] for reward in rewards] == [0, 1]
