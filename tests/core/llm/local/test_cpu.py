"""Packing a model's weights for the CPU does not change what its layers compute."""

import pytest
import torch

from core.llm.local.cpu import pack_weights


@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16, torch.float16])
def test_a_packed_layer_gives_the_same_outputs(dtype):
    torch.manual_seed(0)
    model = torch.nn.ModuleDict({"q_proj": torch.nn.Linear(48, 24, dtype=dtype)})
    model.dtype, inputs = dtype, torch.randn(1, 5, 48, dtype=dtype)
    with torch.inference_mode():
        expected = model.q_proj(inputs)
        pack_weights(model, 4)
        torch.testing.assert_close(model.q_proj(inputs), expected)
    has_bf16 = torch.ops.mkldnn._is_mkldnn_bf16_supported()
    is_packed = dtype == torch.float32 or (dtype == torch.bfloat16 and has_bf16)
    assert (model.q_proj.weight.numel() == 0) == is_packed
    assert model.q_proj.weight.dtype == dtype  # Mamba casts the input of its last layer to this.
