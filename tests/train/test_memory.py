"""The estimates of memory, against real models whose tensors take no memory."""

import pytest

from core.models.shape import Shape
from experiments.planning.memory import KNOWN
from train.memory import activation_bytes
from train.settings import Lora, TrainConfig

BATCH = 4, 4096


def llama(shape, layers=None):
    import torch
    from transformers import AutoModelForCausalLM, LlamaConfig

    config = LlamaConfig(
        num_hidden_layers=layers or shape.layers,
        hidden_size=shape.width,
        intermediate_size=shape.inner,
        num_attention_heads=shape.width // 128,
        num_key_value_heads=shape.key_width // 128,
        vocab_size=shape.vocabulary,
    )
    with torch.device("meta"):
        return AutoModelForCausalLM.from_config(config, dtype=torch.bfloat16)


def measured_bytes_per_token(shape, recipe, checkpointing):
    import torch
    from peft import LoraConfig, inject_adapter_in_model
    from torch._subclasses import FakeTensorMode

    from tests.support.tensor_memory import TensorMemory

    model = llama(shape).model.train()
    if recipe.lora:
        with torch.device("meta"):
            inject_adapter_in_model(LoraConfig(r=16, target_modules="all-linear"), model)
    if checkpointing:
        enable = getattr(model, "activation_checkpointing_enable", None)
        (enable or model.gradient_checkpointing_enable)()
    # On the meta device, attention would store its whole matrix. Fake tensors use the fused kernel.
    with FakeTensorMode(allow_non_fake_inputs=True):
        for module in model.modules():
            for name, old in [*module.named_parameters(recurse=False)]:
                widened = old.requires_grad and not recipe.uses_zero
                new = torch.empty(old.shape, dtype=torch.float32 if widened else torch.bfloat16)
                setattr(module, name, weight := torch.nn.Parameter(new, old.requires_grad))
                weight.grad = torch.empty_like(new) if old.requires_grad else None
            for name, old in [*module.named_buffers(recurse=False)]:
                setattr(module, name, torch.empty(old.shape))
        weights, ids = list(model.parameters()), torch.zeros(BATCH, dtype=torch.long)
        with TensorMemory(*weights, *(w.grad for w in weights if w.requires_grad)) as memory:
            with torch.autocast("cpu", enabled=not recipe.uses_zero):
                hidden = model(ids, attention_mask=torch.ones_like(ids), use_cache=False)[0]
            hidden.sum().backward()
    return memory.peak / ids.numel()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "recipe", "checkpointing"),
    [
        ("CodeLlama-34b", TrainConfig(parallel="zero3"), True),
        ("Qwen2.5-(Coder-)?7B", TrainConfig(lora=Lora()), False),
    ],
)
def test_activations_are_estimated_from_above_and_closely(model, recipe, checkpointing):
    shape = KNOWN[model]._replace(layers=3)
    measured = measured_bytes_per_token(shape, recipe, checkpointing)
    assert measured < activation_bytes(shape, recipe, True, checkpointing) < 1.35 * measured


@pytest.mark.parametrize("name", ["CodeLlama-13b", "CodeLlama-34b", "Qwen2.5-72B"])
def test_a_known_shape_has_its_number_of_parameters(name):
    one, two = (llama(KNOWN[name], n).num_parameters() for n in (1, 2))
    counted = one + (KNOWN[name].layers - 1) * (two - one)
    assert counted == pytest.approx(KNOWN[name].parameters, rel=1e-3)


def test_a_shape_is_read_from_a_models_files(tiny_model):
    from transformers import AutoModelForCausalLM

    model, shape = AutoModelForCausalLM.from_pretrained(tiny_model), Shape.read(tiny_model)
    layer = model.model.layers[0]
    assert (shape.parameters, shape.layers) == (model.num_parameters(), 2)
    assert (shape.key_width, shape.width) == layer.self_attn.k_proj.weight.shape
    assert (shape.inner, shape.vocabulary) == (len(layer.mlp.up_proj.weight), model.vocab_size)
