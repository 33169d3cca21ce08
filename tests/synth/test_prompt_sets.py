"""The papers' prompts and those with examples, and what chooses between them."""

import pytest

from core.config import configure
from experiments.run import Experiment
from synth.clean import CleanCommand
from synth.prompts import BUILT_IN, PAPER, Prompt
from synth.run import SynthCommand

METHODS = ["genetic", "tree_of_evolution", "fusion", "scoder", "self_instruct", "evol_instruct"]
METHODS += ["oss_instruct", "inverse_instruct"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "prompt_set", "max_tokens"),
    [
        ("scale=paper", "paper", 4096),
        ("scale=paper prompts=examples", "examples", 1024),
        ("scale=gpu", "examples", 1024),
        ("scale=cpu prompts=paper", "paper", 4096),
    ],
)
def test_the_scale_or_one_key_chooses_the_prompts_and_limits_of_every_method(
    words, prompt_set, max_tokens
):
    command = configure(SynthCommand, "synth=fusion", "chain.first=evol_instruct", *words.split())
    for method in (command.synth, command.chain["first"]):
        assert (method.prompt_set, method.coder.max_tokens) == (prompt_set, max_tokens)
        folder = PAPER if prompt_set == "paper" else BUILT_IN
        assert method.load_prompts()["answer"].source == Prompt("answer", [folder]).source


@pytest.mark.slow
def test_below_the_papers_scale_the_long_examples_are_planned_for_and_trained_on():
    experiment = configure(Experiment, "+exp=genetic_instruct", "scale=gpu", "prompts=paper")
    assert (experiment.assume.answer_tokens, experiment.arms[0].train.max_length) == (800, 4096)


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("scale=gpu", ("examples", 1024)),
        ("scale=paper", ("paper", 4096)),
        ("scale=paper clean=ten_grams", ("paper", 4096)),
        ("scale=gpu prompts=paper", ("paper", 4096)),
    ],
)
def test_agreement_writes_its_solutions_with_the_chosen_set(words, expected):
    command = configure(
        CleanCommand, "data=a.jsonl", "clean.agreement.enabled=true", *words.split()
    )
    agreement = command.clean["agreement"]
    assert (agreement.prompt_set, agreement.coder.max_tokens) == expected


def test_a_users_file_and_prompts_beat_the_set(tmp_path):
    (tmp_path / "exp").mkdir()
    (tmp_path / "answer.yaml").write_text("[{role: user, content: Mine}]")
    (tmp_path / "exp/mine.yaml").write_text(
        f"# @package _global_\nsynth: {{prompts: {tmp_path}, coder: {{max_tokens: 7}}}}"
    )
    words = f"--config-dir={tmp_path}", "+exp=mine", "synth=fusion", "scale=paper"
    method = configure(SynthCommand, *words).synth
    prompts = method.load_prompts()
    assert (prompts["answer"].source, method.coder.max_tokens) == ([("user", "Mine")], 7)
    assert prompts["fusion"].source == Prompt("fusion", [PAPER]).source


def test_only_the_judge_of_the_papers_set_has_worked_examples():
    names = [str(path.relative_to(PAPER).with_suffix("")) for path in PAPER.rglob("*.yaml")]
    shown = {
        name: [text for role, text in Prompt(name, [PAPER]).source if role == "assistant"]
        for name in names
    }
    assert sorted(text.split()[-1] for text in shown.pop("genetic/judge")) == ["no", "yes", "yes"]
    assert not any(shown.values()) and all((BUILT_IN / f"{n}.yaml").is_file() for n in names)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_every_method_runs_with_the_papers_prompts(tmp_path, method):
    words = [f"synth={method}", "scale=demo", "prompts=paper", "synth.target=12"]
    made = configure(SynthCommand, *words, f"out={tmp_path}", "wandb.mode=disabled").run()
    assert made["synthesis"]["kept"] == 12
