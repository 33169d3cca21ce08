"""Two real processes, with DDP and with DeepSpeed, against one."""

import subprocess
import sys
import threading
import time
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from core.errors import Stopped, UserError
from core.store.metrics import read_curve
from core.store.steps import METRICS
from core.store.store import Store
from tests.support.as_on_gpu import AsOnGpu
from tests.support.commands import ROOT, jsonl, results
from tests.support.wandb_log import read_run
from tests.train.test_sft import PAIRS, RECIPE, distance, load
from tests.train.test_validation import OTHERS
from train.loop.trainer import BatchOrderSampler
from train.settings import Lora, Student, TrainConfig
from train.sft import FineTune

# 13 pairs: neither the last batch nor any other divides evenly among two processes.
UNEVEN = replace(RECIPE, epochs=3, batch_size=5, micro_batch=2, learning_rate=3e-3)


def losses(folder):
    points = read_curve(folder / METRICS)
    return [
        point[name] for name in ("loss", "validation_loss") for point in points if name in point
    ]


@pytest.fixture(scope="module")
def step(tiny_model, tmp_path_factory):
    data = jsonl(tmp_path_factory.mktemp("data") / "data.jsonl", PAIRS[:13])

    # Of these five, the second process has none left for its second micro-batch.
    validation = jsonl(tmp_path_factory.mktemp("data") / "validation.jsonl", OTHERS)

    def make(kind=FineTune, **recipe):
        recipe |= {"validation": validation, "validation_points": 3}
        student = Student(model=str(tiny_model))
        return kind(student=student, data=data, recipe=replace(UNEVEN, **recipe), checkpoints=2)

    return make


@pytest.fixture(scope="module")
def alone(step, tmp_path_factory):
    store = Store(tmp_path_factory.mktemp("alone"))
    return lambda **recipe: store.run(step(**recipe)).folder


@given(st.integers(1, 40), st.integers(1, 12), st.integers(1, 4), st.integers(2, 5))
def test_each_update_has_the_same_pairs_in_any_number_of_processes(pairs, batch, micro, processes):
    recipe, lengths = TrainConfig(batch_size=batch, micro_batch=micro), np.arange(pairs) % 7

    def updates(count):
        order = BatchOrderSampler(lengths, recipe, count, 0, lambda: 0)
        size, rows = np.prod(recipe.split_batch(count)) * count, list(order)
        assert len(rows) == len(order)
        assert count == 1 or len(rows) % (recipe.split_batch(count)[0] * count) == 0
        return [
            sorted(r for r in rows[n : n + size] if r != pairs) for n in range(0, len(rows), size)
        ]

    assert updates(processes) == updates(1)
    assert Counter(row for update in updates(1) for row in update) == Counter(range(pairs))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("parallel", "kind", "precision"),
    [("ddp", FineTune, "fp32"), ("zero2", AsOnGpu, "fp32"), ("zero3", AsOnGpu, "bf16")],
)
def test_two_processes_that_pause_and_go_on_follow_one(
    step, alone, tiny_model, tmp_path, parallel, kind, precision
):
    bf16 = precision == "bf16"
    two = step(
        kind, parallel=parallel, processes=2, precision=precision, gradient_checkpointing=bf16
    )
    scratch = Store(tmp_path).unfinished(two) / "scratch"

    def pause():
        while not (scratch / "examples").exists():
            time.sleep(0.005)
        (scratch / "pause").touch()

    threading.Thread(target=pause, daemon=True).start()
    with pytest.raises(Stopped, match="paused after update"):
        Store(tmp_path).run(two)
    if parallel != "ddp":
        with pytest.raises(UserError, match=f"left off with {parallel} in 2 processes"):
            Store(tmp_path).run(step(kind, precision=precision))
    folder = Store(tmp_path).run(two).folder
    assert (folder / METRICS).read_text().count('"step": 1,') == 1  # It did not start again.
    assert losses(folder) == pytest.approx(losses(alone()), rel=1e-2 if bf16 else 1e-3)
    for name in ("model", "checkpoints/1"):
        moved = distance(alone() / name, tiny_model)
        assert distance(folder / name, alone() / name) < moved / (10 if bf16 else 100)
    if parallel != "ddp":
        assert len((folder / "saves").read_text().split()) == 1


@pytest.mark.slow
def test_an_adapter_under_zero3_holds_trained_weights_and_their_moments(
    step, alone, tiny_model, tmp_path
):
    import torch
    from peft import PeftModel

    lora = Lora(rank=4)
    folder = Store(tmp_path).run(step(parallel="zero3", processes=2, lora=lora)).folder
    one, ids = alone(lora=lora), torch.arange(12)[None]
    expected = load(one / "model")(ids).logits
    adapted = PeftModel.from_pretrained(load(tiny_model), folder / "adapter")
    for model in (adapted, load(folder / "model")):
        assert torch.allclose(model(ids).logits, expected, atol=1e-3)
    assert not torch.allclose(load(tiny_model)(ids).logits, expected, atol=1e-1)
    ours, theirs = (torch.load(f / "checkpoints/2/optimizer.pt")["state"] for f in (folder, one))
    for number, moments in theirs.items():
        assert torch.allclose(ours[number]["exp_avg"], moments["exp_avg"], atol=1e-4)


@pytest.mark.slow
def test_under_torchrun_there_is_one_folder_and_one_wandb_run(step, tiny_model, tmp_path):
    launcher = ["-m", "torch.distributed.run", "--nproc-per-node=2", "--rdzv-backend=c10d"]
    launcher += ["--rdzv-endpoint=127.0.0.1:0", "--local-addr=127.0.0.1"]
    words = [f"data={step().data}", f"student.model={tiny_model}", f"out={tmp_path}", "scale=demo"]
    subprocess.run([sys.executable, *launcher, "-m", "train.run", *words], cwd=ROOT, check=True)
    assert (
        read_run(tmp_path).summary["training/kept"] == results(tmp_path)["training"]["kept"] == 13
    )
    assert len(list(tmp_path.glob("store/steps/*"))) == 1
