"""All of this goes through TRL's real trainer."""

import math

import pytest

from core.errors import UserError
from core.models.chat import IGNORED, ChatFormat, is_chat_model
from core.models.shape import Shape
from core.store.metrics import read_curve
from core.store.steps import METRICS
from tests.core.models.test_chat import turns, under
from tests.support.commands import rows
from train.memory import needs_checkpointing
from train.settings import Lora, TrainConfig

PAIRS = [{"instruction": f"Say {'n' * n}.", "response": f"{n}" * (1 + n % 5)} for n in range(16)]
RECIPE = TrainConfig(
    epochs=1,
    learning_rate=1e-2,
    warmup=0,
    batch_size=8,
    precision="fp32",
    gradient_checkpointing=False,
)


@pytest.fixture
def batches(monkeypatch):
    """What the trainer hands to the model."""
    from train.loop.cpu import LabelledLogits

    seen, compute_loss = [], LabelledLogits.compute_loss

    def spy(self, model, inputs, *arguments, **options):
        seen.append(dict(inputs))
        return compute_loss(self, model, inputs, *arguments, **options)

    monkeypatch.setattr(LabelledLogits, "compute_loss", spy)
    return seen


def load(folder):
    from transformers import AutoModelForCausalLM

    return AutoModelForCausalLM.from_pretrained(folder)


def distance(one, other):
    pairs = zip(load(one).parameters(), load(other).parameters(), strict=True)
    return sum((a - b).square().sum().item() for a, b in pairs) ** 0.5


def test_mixed_precision_computes_logits_in_bf16_and_keeps_them_so(train, monkeypatch):
    from train.loop import cpu

    seen, loss = set(), cpu.cross_entropy_
    monkeypatch.setattr(cpu, "cross_entropy_", lambda *a: seen.add(str(a[0].dtype)) or loss(*a))
    train(precision="bf16")
    assert seen == {"torch.bfloat16"}


def test_only_response_and_end_tokens_carry_a_label(train, batches):
    saved = ChatFormat(train(packing=False)[0] / "model")
    assert saved.tokenizer.pad_token == saved.tokenizer.eos_token
    assert any(not batch["attention_mask"].all() for batch in batches)
    seen = set()
    for batch in batches:
        for ids, labels, real in zip(
            batch["input_ids"], batch["labels"], batch["attention_mask"].bool(), strict=True
        ):
            unlabelled = ids[real & (labels == IGNORED)]
            seen.add(
                (tuple(unlabelled.tolist()), saved.tokenizer.decode(labels[labels != IGNORED]))
            )
    # The unlabelled rest is the very prompt that evaluation builds from the saved model.
    assert seen == {
        (
            tuple(saved.prompt([{"role": "user", "content": pair["instruction"]}])),
            pair["response"] + "<|endoftext|>",
        )
        for pair in PAIRS
    }


@pytest.mark.parametrize(
    ("schedule", "shape"),
    [
        ("cosine", lambda done: (1 + math.cos(math.pi * done)) / 2),
        ("linear", lambda done: 1 - done),
    ],
)
def test_the_logged_rate_warms_up_and_then_falls_to_the_floor(train, schedule, shape):
    folder, _ = train(epochs=10, schedule=schedule, warmup=0.2, min_lr_ratio=0.1, micro_batch=8)
    expected = [step / 4 for step in range(4)] + [0.1 + 0.9 * shape(n / 16) for n in range(16)]
    logged = [point["learning_rate"] for point in read_curve(folder / METRICS)]
    assert logged == pytest.approx([1e-2 * share for share in expected], rel=1e-4)


@pytest.mark.parametrize("schedule", ["cosine", "linear"])
def test_a_run_of_one_update_takes_it_at_the_full_rate(train, schedule):
    folder, _ = train(epochs=1, batch_size=64, schedule=schedule, warmup=0.05)
    assert [point["learning_rate"] for point in read_curve(folder / METRICS)] == pytest.approx(
        [1e-2]
    )


def test_the_update_is_that_of_one_big_batch_whatever_fits_in_memory(train, batches, tiny_model):
    whole, _ = train("whole", micro_batch=8)
    batches.clear()
    parts, summary = train("parts", micro_batch=3, packing=False)
    assert ({len(batch["labels"]) for batch in batches}, summary["steps"]) == ({2}, 2)
    assert distance(whole / "model", parts / "model") < distance(whole / "model", tiny_model) / 200


@pytest.mark.slow
@pytest.mark.parametrize(("packing", "lora"), [(False, None), (True, None), (None, Lora())])
def test_packing_and_the_cpus_shortcuts_give_the_update_of_stock_trl(
    train, tiny_model, monkeypatch, packing, lora
):
    from train.loop import cpu

    fast, _ = train("fast", packing=packing, lora=lora)
    monkeypatch.setattr(cpu, "has_plain_loss", lambda _: False)
    stock, _ = train("stock", packing=False, lora=lora)
    packed, _ = train("packed", packing=True, lora=lora)  # as on a GPU
    for folder in (fast, packed):
        losses = [[point["loss"] for point in read_curve(f / METRICS)] for f in (folder, stock)]
        assert losses[0] == pytest.approx(losses[1], rel=1e-5)
        assert (
            distance(folder / "model", stock / "model")
            < distance(stock / "model", tiny_model) / 200
        )


def test_checkpointing_is_chosen_only_when_memory_is_short(tiny_model):
    def chosen(longest, memory):
        return needs_checkpointing(Shape.read(tiny_model), RECIPE, longest, 1, False, memory)

    assert (chosen(100, 1 << 30), chosen(100, 1 << 20), chosen(1 << 20, 1 << 30)) == (0, 1, 1)


def test_pairs_that_are_too_long_or_unanswered_are_dropped_and_counted(train):
    bad = [{"instruction": "long " * 99, "response": "x"}, {"instruction": "x", "response": " "}]
    folder, summary = train(pairs=PAIRS + bad, max_length=64)
    assert (summary["kept"], summary["dropped"]) == (16, {"too long": 1, "no response": 1})
    assert [row["reason"] for row in rows(folder / "dropped.jsonl")] == ["too long", "no response"]
    with pytest.raises(UserError, match=r"train\.max_length"):
        train("none", pairs=bad, max_length=64)


def test_a_tuned_base_model_chats_and_stops_in_plain_transformers(train):
    from transformers import pipeline

    folder, _ = train(pairs=[{"instruction": "Hi", "response": "Ho"}] * 8, epochs=25, micro_batch=8)
    chat = pipeline("text-generation", str(folder / "model"))
    said = chat([{"role": "user", "content": "Hi"}], max_new_tokens=20, do_sample=False)
    assert said[0]["generated_text"][-1]["content"] == "Ho"
    assert is_chat_model(folder / "model")


def test_lora_leaves_a_whole_model_that_equals_the_base_with_the_adapter(train, tiny_model):
    import torch
    from peft import PeftModel

    folder, _ = train(lora=Lora(rank=4), gradient_checkpointing=True)
    ids = torch.arange(12)[None]
    merged = load(folder / "model")(ids).logits
    adapted = PeftModel.from_pretrained(load(tiny_model), folder / "adapter")(ids).logits
    assert torch.allclose(merged, adapted, atol=1e-4)
    assert not torch.allclose(merged, load(tiny_model)(ids).logits, atol=1e-2)


@pytest.mark.slow
def test_a_half_written_checkpoint_is_passed_over_for_the_one_before(train, batches):
    unbroken, _ = train("unbroken", epochs=3)
    folder, _ = train(epochs=3, checkpoint_minutes=0)
    (folder / "scratch/checkpoint-5/whole").unlink()
    (folder / "scratch/checkpoint-5/optimizer.pt").write_bytes(b"torn")
    batches.clear()
    train(epochs=3)
    assert len(batches) == 4  # updates 5 and 6
    assert distance(folder / "model", unbroken / "model") == 0


def test_a_loss_that_is_no_number_stops_the_run(train):
    with pytest.raises(UserError, match="learning_rate"):
        train(learning_rate=1e30, epochs=3)


@pytest.mark.parametrize("trace", ["<think>\nWhy.\n</think>\n\n", ""])
def test_a_student_is_prompted_to_think_if_it_was_trained_to(tiny_model, tmp_path, train, trace):
    chat = under("qwen3_5_nothink", tiny_model, model := tmp_path / "student")
    chat.tokenizer.eos_token = "<|im_end|>"
    chat.tokenizer.save_pretrained(model)
    (grown := load(model)).resize_token_embeddings(len(chat.tokenizer), mean_resizing=False)
    grown.save_pretrained(model)
    pairs = [pair | {"response": trace + pair["response"]} for pair in PAIRS]
    saved = ChatFormat(train(pairs=pairs, model=model)[0] / "model")
    example = turns(*pairs[0].values())
    trained_on, prompt = chat.labelled(example)[0], saved.prompt(example[:1])
    assert trained_on[: len(prompt)] == prompt
    assert saved.prompt(example[:1], enable_thinking=False) == chat.prompt(example[:1])
