"""The validation examples, and their loss against one that plain transformers computes."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from core.config import configure
from core.data.reading.layouts import read_samples
from core.errors import UserError
from core.models.chat import ChatFormat
from core.schema.settings import cache_identity
from tests.support.commands import jsonl, rows
from tests.support.wandb_log import read_run
from tests.train.test_sft import PAIRS, distance, load
from train.holdout import HELD_OUT, OVERLAP, Holdout
from train.run import TrainCommand
from train.settings import Lora, TrainConfig

OTHERS = [{"instruction": f"Tell {'m' * n}.", "response": "7" * (1 + 2 * n)} for n in range(5)]


def plain_loss(model, tuned_folder, pairs):
    """The mean loss of the response and end tokens, one example at a time."""
    import torch

    chat, losses = ChatFormat(tuned_folder), []
    for pair in pairs:
        prompt = chat.prompt([{"role": "user", "content": pair["instruction"]}])
        response = chat.tokenizer.encode(pair["response"] + "<|endoftext|>")
        with torch.no_grad():
            log_probs = model(torch.tensor([prompt + response])).logits[0].log_softmax(-1)
        losses += [-log_probs[len(prompt) - 1 + n, id_].item() for n, id_ in enumerate(response)]
    return sum(losses) / len(losses)


@pytest.mark.parametrize(
    "recipe",
    [
        {"packing": False},
        {"packing": True},
        # These take TRL's own forward pass, as on a GPU, and must not change what is measured.
        {"packing": True, "sft_config": {"loss_type": "dft", "neftune_noise_alpha": 50}},
    ],
)
def test_the_loss_is_the_mean_over_all_response_tokens(train, tiny_model, tmp_path, recipe):
    folder, summary = train(validation=jsonl(tmp_path / "v.jsonl", OTHERS), **recipe)
    found, tuned = summary["validation"], folder / "model"
    expected = [plain_loss(load(model), tuned, OTHERS) for model in (tiny_model, tuned)]
    assert [found["first_loss"], found["last_loss"]] == pytest.approx(expected, rel=1e-5)
    assert [step for step, _ in found["curve"]] == [0, 1, 2]


def test_a_share_is_validated_on_once_and_no_copy_of_it_is_trained_on(train, tiny_model):
    folder, summary = train(pairs=PAIRS * 2 + PAIRS[:5], validation=0.25, batch_size=64)
    dropped = rows(folder / "dropped.jsonl")
    held_out = [
        pair for pair in PAIRS if pair["instruction"] in {r["instruction"] for r in dropped}
    ]
    copies = sum(pair in held_out for pair in PAIRS * 2 + PAIRS[:5])
    assert len(held_out) == summary["validation"]["kept"] == 4
    assert (summary["dropped"], summary["kept"]) == ({HELD_OUT: copies}, 37 - copies)
    expected = plain_loss(load(tiny_model), folder / "model", held_out)
    assert summary["validation"]["first_loss"] == pytest.approx(expected, rel=1e-5)


@settings(max_examples=25, derandomize=True)
@given(st.lists(st.integers(0, 19), max_size=20), st.randoms(), st.floats(0.01, 0.9))
def test_a_share_depends_on_the_tasks_and_not_on_their_order_copies_or_responses(
    tmp_path_factory, again, random, share
):
    def held_out(pairs):
        data = jsonl(tmp_path_factory.mktemp("share") / "data.jsonl", pairs)
        holdout = Holdout.of(share, data, 0)
        sides = {(s.instruction.strip(), bool(holdout.withheld(s))) for s in read_samples(data)}
        assert len(sides) == 20
        return {task for task, is_held_out in sides if is_held_out}

    pairs = [{"instruction": f"Task {n}", "response": "a"} for n in range(20)]
    more = pairs + [{"instruction": f" Task {n}\n", "response": "b"} for n in again]
    assert held_out(random.sample(more, len(more))) == held_out(pairs)
    assert len(held_out(pairs)) == max(1, round(20 * share))


def test_another_seed_holds_out_other_tasks(tmp_path):
    data = jsonl(tmp_path / "data.jsonl", PAIRS)
    holdouts = [Holdout.of(0.5, data, seed) for seed in (0, 1)]
    first, second = ([bool(one.withheld(s)) for s in read_samples(data)] for one in holdouts)
    assert first != second


def test_tasks_of_a_validation_file_are_taken_out_of_training(train, tmp_path, capsys):
    file = jsonl(tmp_path / "v.jsonl", [*OTHERS, PAIRS[3] | {"response": "another"}])
    folder, summary = train(validation=file)
    assert (summary["dropped"], summary["validation"]["kept"]) == ({OVERLAP: 1}, 6)
    assert rows(folder / "dropped.jsonl")[0]["instruction"] == PAIRS[3]["instruction"]
    assert "warning: 1 training examples have an instruction" in capsys.readouterr().err


@pytest.mark.slow
def test_validating_changes_no_weight_and_a_resumed_run_has_the_whole_curve(train, tmp_path):
    recipe = {"epochs": 3, "lora": Lora(rank=4, dropout=0.3)}
    without, _ = train("without", **recipe)
    recipe |= {"validation": jsonl(tmp_path / "v.jsonl", OTHERS), "validation_points": 3}
    folder, unbroken = train(checkpoint_minutes=0, **recipe)
    assert distance(folder / "model", without / "model") == 0
    _, resumed = train(**recipe)  # from the checkpoint of update 5
    assert [point["step"] for point in rows(folder / "metrics.jsonl")] == [*range(7), 6]
    assert [step for step, _ in resumed["validation"]["curve"]] == [0, 2, 4, 6]
    assert resumed["validation"] == unbroken["validation"]


def test_the_key_has_a_validation_files_contents_and_not_its_name(tmp_path):
    a, b, c = (
        cache_identity(TrainConfig(validation=jsonl(tmp_path / name, pairs)))
        for name, pairs in {"a.jsonl": OTHERS, "b.jsonl": OTHERS, "c.jsonl": OTHERS[1:]}.items()
    )
    assert a == b != c


@pytest.mark.slow
def test_the_curve_reaches_results_and_wandb(tiny_model, tmp_path, in_process):
    renamed = [{"ask": pair["instruction"], "response": pair["response"]} for pair in OTHERS]
    words = [f"data={jsonl(tmp_path / 'data.jsonl', PAIRS)}", f"student.model={tiny_model}"]
    words += [f"train.validation={jsonl(tmp_path / 'v.jsonl', renamed)}", "read.instruction=ask"]
    words += ["scale=demo", "train.epochs=2", f"out={tmp_path / 'out'}"]
    curve = configure(TrainCommand, *words).run()["training"]["validation"]["curve"]
    history = read_run(tmp_path / "out").history
    name = "train/validation_loss"
    assert [[row["train/step"], row[name]] for row in history if name in row] == curve
    assert [step for step, _ in curve] == [0, 1, 2]


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("100", "neither a share nor a file"),
        ("0.99", "leaves nothing to train on"),
        ("data.jsonl", "Every instruction of data.jsonl is also in the validation file"),
        ("absent.jsonl", "absent.jsonl"),
    ],
)
def test_a_useless_validation_set_is_refused_before_training(
    tiny_model, tmp_path, monkeypatch, value, message
):
    monkeypatch.chdir(tmp_path)
    words = [f"data={jsonl('data.jsonl', PAIRS)}", f"student.model={tiny_model}", "scale=demo"]
    with pytest.raises(UserError, match=message):
        configure(TrainCommand, *words, f"train.validation={value}").checked_store()
