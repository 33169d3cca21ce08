"""The cheaper layers, against autograd through transformers' and PEFT's own."""

import copy

import pytest

LENGTHS = (5, 1, 9)


@pytest.mark.parametrize("checkpointing", [False, True])
@pytest.mark.parametrize("architecture", ["llama", "qwen2", "qwen3"])
def test_packed_examples_get_the_gradients_that_they_get_alone(architecture, checkpointing):
    import torch
    from peft import LoraConfig, get_peft_model
    from transformers import AutoConfig, AutoModelForCausalLM

    from train.loop.cpu import speed_up

    torch.manual_seed(0)
    sizes = {"hidden_size": 32, "intermediate_size": 48, "head_dim": 8, "vocab_size": 50}
    config = AutoConfig.for_model(
        architecture, num_hidden_layers=2, num_attention_heads=4, num_key_value_heads=2, **sizes
    )
    lora = LoraConfig(r=4, lora_alpha=12, target_modules="all-linear")
    stock = get_peft_model(AutoModelForCausalLM.from_config(config), lora).train()
    for weight in stock.parameters():  # Biases and `lora_B` start at 0, and norms at 1.
        torch.nn.init.normal_(weight, std=0.3)
    speed_up(fast := copy.deepcopy(stock))
    if checkpointing:
        fast.gradient_checkpointing_enable()
    ids, slopes = torch.randint(50, (1, sum(LENGTHS))), torch.randn(1, sum(LENGTHS), 50)
    positions = torch.cat([torch.arange(length) for length in LENGTHS])[None]
    expected = torch.cat([stock(example).logits for example in ids.split(LENGTHS, 1)], 1)
    found = fast(input_ids=ids, position_ids=positions, use_cache=False).logits
    torch.testing.assert_close(found, expected, atol=1e-4, rtol=1e-4)
    (found + expected).backward(slopes)
    for ours, theirs in zip(fast.parameters(), stock.parameters(), strict=True):
        torch.testing.assert_close(ours.grad, theirs.grad, atol=1e-3, rtol=1e-4)
