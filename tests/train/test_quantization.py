"""QLoRA, with the real bitsandbytes where it is installed."""

from importlib.util import find_spec

import pytest

from core.config import configure
from core.errors import UserError
from experiments.planning.memory import KNOWN
from tests.support.commands import jsonl
from tests.train.test_memory import llama
from tests.train.test_sft import PAIRS, load
from tests.train.test_validation import OTHERS, plain_loss
from train import quantization
from train.loop import trainer
from train.memory import quantized_weights, training_bytes
from train.run import TrainCommand
from train.settings import Lora, TrainConfig

QLORA = Lora(rank=4, quantization="nf4")
needs_bitsandbytes = pytest.mark.skipif(not find_spec("bitsandbytes"), reason="no bitsandbytes")


@pytest.mark.slow
@needs_bitsandbytes
def test_the_saved_model_is_the_4_bit_model_with_its_adapter(train, tiny_model, tmp_path):
    import torch
    from peft import PeftModel

    file = jsonl(tmp_path / "v.jsonl", OTHERS)
    folder, summary = train(lora=QLORA, validation=file, gradient_checkpointing=True, epochs=3)
    assert summary["last_loss"] < summary["first_loss"] - 0.3
    saved, ids = load(folder / "model"), torch.arange(12)[None]
    assert not hasattr(saved.config, "quantization_config")
    expected = plain_loss(saved, folder / "model", OTHERS)
    assert summary["validation"]["last_loss"] == pytest.approx(expected, rel=1e-4)

    def adapted(base):
        return PeftModel.from_pretrained(base, folder / "adapter")(ids).logits

    in_4_bits = quantization.load_quantized(tiny_model, "float32", "nf4")
    assert torch.allclose(saved(ids).logits, adapted(in_4_bits), atol=1e-3)
    assert not torch.allclose(saved(ids).logits, adapted(load(tiny_model)), atol=1e-2)


@pytest.mark.slow
@needs_bitsandbytes
def test_in_bf16_the_adapter_is_trained_in_fp32(train, monkeypatch):
    import torch

    made, make = [], trainer.make_trainer
    monkeypatch.setattr(trainer, "make_trainer", lambda *a: made.append(make(*a)) or made[0])
    train(lora=QLORA, precision="bf16")
    groups = made[0].optimizer.param_groups
    assert {weight.dtype for group in groups for weight in group["params"]} == {torch.float32}


def test_a_missing_library_is_named_before_training(tiny_model, tmp_path, monkeypatch):
    monkeypatch.setattr(quantization, "find_spec", lambda _: None)
    words = [f"data={jsonl(tmp_path / 'data.jsonl', PAIRS)}", f"student.model={tiny_model}"]
    command = configure(TrainCommand, *words, "scale=demo", "train=qlora", f"out={tmp_path}/out")
    with pytest.raises(UserError, match=r"pip install '\.\[bitsandbytes\]'"):
        command.checked_store()


def test_a_library_that_does_not_start_is_named_with_its_reason(tmp_path, monkeypatch):
    (tmp_path / "bitsandbytes.py").write_text("raise RuntimeError('no binary for this GPU')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with pytest.raises(UserError, match=r"does not run on this machine: .*no binary for this GPU"):
        quantization.check_runs.__wrapped__()


def test_zero_is_refused():
    with pytest.raises(UserError, match=r"train\.parallel=ddp"):
        TrainConfig(lora=QLORA, parallel="zero3")


def test_the_estimate_counts_the_linear_layers_in_4_bits():
    shape = KNOWN["Llama-3.1-8B"]
    layer = llama(shape, layers=1).model.layers[0]
    linear = shape.layers * sum(w.numel() for w in layer.parameters() if w.ndim == 2)
    assert quantized_weights(shape) == linear
    lora, qlora = (
        training_bytes(shape, TrainConfig(lora=one), 1024, 1, True, True) for one in (Lora(), QLORA)
    )
    # The QLoRA paper gives 0.127 bits a weight for the scales.
    assert lora - qlora == pytest.approx(linear * (16 - 4.127) / 8, rel=0.02)
