"""Bits per byte and the margin, against the model's own loss and worked cases."""

import ast
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from core.config import configure
from core.models.chat import ChatFormat
from core.store.store import Store
from eval.benchmarks.basics import Basics
from eval.benchmarks.evalplus import HumanEval
from eval.comparison import Model, cells, compare
from eval.run import EvalCommand
from eval.statistics import mean_interval, paired
from eval.steps.contrasts import CONTRASTS, Contrasts, omissions
from eval.steps.likelihood import LIKELIHOODS, Likelihood
from tests.core.models.test_tokenizer import FAMILIES, write
from tests.support.benchmarks import PROMPT, functions
from tests.support.commands import jsonl, rows


def nats(folder, text, solution):
    """By transformers' own loss. `text` must end on a token boundary."""
    import torch
    from transformers import AutoModelForCausalLM

    chat = ChatFormat(folder)
    before, ids = chat.text(text), chat.text(text + solution)
    labels = [-100] * len(before) + ids[len(before) :]
    model = AutoModelForCausalLM.from_pretrained(folder)
    loss = model(torch.tensor([ids]), labels=torch.tensor([labels])).loss
    return -loss.item() * (len(ids) - len(before))


@pytest.fixture
def evaluate(tiny_model, tmp_path, in_process):
    def run(*words):
        shared = ["scale=cpu", "benchmark=basics", "benchmark.subset=3", "benchmark.max_tokens=2"]
        places = [f"model={tiny_model}", f"out={tmp_path}", "wandb.mode=disabled"]
        return configure(EvalCommand, *shared, *places, *words).run()

    return run


def test_the_measures_are_the_models_own_loss_on_the_programs(evaluate, tiny_model, tmp_path):
    (score,) = evaluate("eval.prompting=base")["scores"]
    verdicts = rows(tmp_path / "verdicts.jsonl")
    for row in verdicts:
        task = Basics().tasks()[row["task_id"]]
        prompt, right = Basics().request(task, "base").text, task["canonical_solution"]
        own, wrong = (nats(tiny_model, prompt, one) for one in (right, task["wrong"]))
        assert row["bits_per_byte"] == pytest.approx(-own / math.log(2) / len(right), abs=1e-4)
        assert row["margin"] == pytest.approx(own - wrong, abs=1e-2)
    assert len(verdicts) == 3
    assert score["margin"] == pytest.approx(np.mean([row["margin"] for row in verdicts]))


def test_a_token_that_spans_the_prompts_end_is_part_of_the_solution(tmp_path, in_process):
    from transformers import LlamaConfig, LlamaForCausalLM

    size = write(model := tmp_path / "model", *FAMILIES["starcoder2"]).get_vocab_size()
    sizes = {"hidden_size": 8, "intermediate_size": 8, "num_attention_heads": 1}
    LlamaForCausalLM(LlamaConfig(vocab_size=size, num_hidden_layers=1, **sizes)).save_pretrained(
        model
    )
    right = "    return x + x\n"
    pair = {"task_id": "T", "given": PROMPT, "right": right, "wrong": None}
    step = Likelihood(
        model=str(model),
        benchmarks=(functions(tmp_path),),
        contrasts={"humaneval": jsonl(tmp_path / CONTRASTS, [pair])},
        prompting="base",
    )
    (row,) = rows(Store(tmp_path / "store").path(step.output(LIKELIHOODS)))
    own = nats(model, PROMPT.removesuffix("\n"), f"\n{right}")
    assert row["bits_per_byte"] == pytest.approx(-own / math.log(2) / len(right), abs=1e-4)


@pytest.mark.slow
def test_an_untuned_model_is_measured_under_the_prompt_that_suits_it_best(evaluate):
    found = {
        how: evaluate(f"eval.prompting={how}")["scores"][0] for how in ("base", "chat", "auto")
    }
    bits = {how: score["bits_per_byte"] for how, score in found.items()}
    assert bits["base"] != bits["chat"] and bits["auto"] == min(bits["base"], bits["chat"])


@pytest.mark.slow
def test_more_samples_do_not_measure_the_likelihood_again(evaluate):
    evaluate()
    steps = evaluate("benchmark.n=2", "benchmark.temperature=0.5")["steps"]
    assert {step["step"] for step in steps if not step["reused"]} == {"generate", "score"}


def test_a_wrong_program_is_one_that_runs_and_answers_wrongly(tmp_path):
    def task(task_id, body):
        tests = {"base_input": [[-2], [3]], "plus_input": [], "atol": 0}
        prompt = "def f(x):\n    '''é'''\n"
        return {"task_id": task_id, "prompt": prompt, "entry_point": "f", **tests} | {
            "canonical_solution": body
        }

    tasks = [
        task("wrong", "    y = 1\n    return abs(x) + 0\n"),
        task("still right", "    return int(x)\n"),
        task("crashes", "    y = x\n    return y\n"),
    ]
    step = Contrasts(benchmark=HumanEval(file=jsonl(tmp_path / "tasks.jsonl", tasks)))
    found = {
        row["task_id"]: row["wrong"] for row in rows(Store(tmp_path).path(step.output(CONTRASTS)))
    }
    assert found.pop("wrong") in ("    y = 1\n    return x + 0\n", "    y = 1\n    return 0\n")
    assert found == {"still right": None, "crashes": None}


def test_omissions_worked_by_hand():
    given_code = "import os\nlimit = max([1])\ndef f(é):\n"
    assert set(omissions(given_code, "    é.sort()\n    return sorted(é[1:])\n")) == {
        "    é\n    return sorted(é[1:])\n",
        "    é.sort()\n    return é[1:]\n",
        "    é.sort()\n    return sorted(é)\n",
        "    return sorted(é[1:])\n",
    }


@given(st.sampled_from([task["canonical_solution"] for task in Basics().tasks().values()]))
def test_an_omission_parses_and_only_leaves_out(solution):
    for version in omissions("", solution):
        rest = iter(solution)
        assert ast.parse(version) and len(version) < len(solution)
        assert all(character in rest for character in version)


def test_the_intervals_of_a_measure_are_students():
    a, b = np.random.default_rng(0).normal(5, 3, (2, 40))
    assert mean_interval(a) == pytest.approx(stats.ttest_1samp(a, 0).confidence_interval())
    found, expected = paired([a], [b + 2], rates=False), stats.ttest_rel(b + 2, a)
    assert found.interval == pytest.approx(expected.confidence_interval())
    assert found.interval[1] > 1 and found.p == pytest.approx(expected.pvalue, abs=0.005)


def test_fewer_bits_and_a_wider_margin_are_better():
    def model(name, shift):
        values = {f"T/{n}": n + shift for n in range(12)}
        run = {("b", "bits_per_byte"): values, ("b", "margin"): values}
        return Model.of(name, [run], is_trained=False)

    bits, margin = compare([(model("low", 0), model("high", 0.5))])
    assert (bits["difference"], margin["difference"]) == (0.5, 0.5)
    assert (cells(bits)["finding"], bits["lost"]) == ("low is better", 12)
    assert (cells(margin)["finding"], margin["won"]) == ("high is better", 12)
