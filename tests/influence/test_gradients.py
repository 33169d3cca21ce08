import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from peft import LoraConfig, get_peft_model
from transformers import AutoConfig, AutoModelForCausalLM

from core.errors import UserError
from core.models.chat import ChatFormat
from core.schema.record import Sample
from influence.gradients import PerSampleGradients
from influence.losses import Shard, response_losses
from influence.projection import DenseProjector, ExactProjector, SparseProjector
from influence.sketching import Moments
from tests.support.gradients import gradient_alone, loss_alone

SMALL = {"hidden_size": 32, "num_hidden_layers": 2, "num_attention_heads": 2}
GATED = {"intermediate_size": 48, "num_key_value_heads": 1, "head_dim": 16}
KINDS = {
    "llama": GATED,
    "gpt2": {},  # Conv1D layers, learned positions and dropout
    "gemma2": {**GATED, "final_logit_softcapping": 0.05},
}


@pytest.fixture(scope="module")
def chat(tiny_model):
    return ChatFormat(tiny_model)


def adapted(kind, chat, **lora):
    torch.manual_seed(0)
    config = AutoConfig.for_model(kind, vocab_size=len(chat.tokenizer), **SMALL, **KINDS[kind])
    lora = LoraConfig(
        r=3, target_modules="all-linear", init_lora_weights=False, lora_dropout=0.2, **lora
    )
    return get_peft_model(AutoModelForCausalLM.from_config(config), lora)


def shard_of(pairs, chat):
    return Shard([Sample(id="", **pair) for pair in pairs], chat, 4096)


@pytest.mark.filterwarnings("ignore:fan_in_fan_out")
@pytest.mark.parametrize("room", [4096, 8], ids=["kept", "recomputed"])
@pytest.mark.parametrize("kind", KINDS)
def test_batched_gradients_and_losses_equal_those_of_one_sample_at_a_time(kind, room, chat, pairs):
    model = adapted(kind, chat)
    per_sample = PerSampleGradients(model, room, logits_at_once=room)
    batch = next(shard_of(pairs, chat).batches(4096))
    assert len({len(pairs[row]["instruction"].splitlines()) for row in batch.rows}) > 1  # padded
    found = torch.full((len(batch.rows), per_sample.width), torch.nan)
    per_sample(batch, found)
    expected = torch.stack([gradient_alone(model, chat, pairs[row]) for row in batch.rows])
    torch.testing.assert_close(found, expected, rtol=1e-4, atol=1e-5 * expected.abs().max())

    losses = response_losses(model, batch, logits_at_once=room)
    alone = torch.stack([loss_alone(model, chat, pairs[row]) for row in batch.rows])
    torch.testing.assert_close(losses.values, alone)
    assert len(losses.hidden) == (batch.targets >= 0).sum() < batch.ids.numel() / 2 + 16


def test_an_adapter_whose_gradient_would_be_taken_only_in_part_is_refused(chat):
    with pytest.raises(UserError, match=r"also trains .*magnitude"):
        PerSampleGradients(adapted("llama", chat, use_dora=True), 1024)


@given(st.lists(st.integers(0, 60), max_size=20), st.integers(1, 300), st.integers(1, 9))
def test_batches_hold_each_answered_sample_once_and_keep_to_their_limits(chat, sizes, tokens, most):
    shard = shard_of([{"instruction": "q", "response": "~" * size} for size in sizes], chat)
    batches = list(shard.batches(tokens, most))
    rows = [row for batch in batches for row in batch.rows]
    assert sorted(rows) == [row for row, size in enumerate(sizes) if size]
    assert [sizes[row] for row in rows] == sorted(filter(None, sizes), reverse=True)
    assert all(
        len(b.rows) == 1 or (b.ids.numel() <= tokens and len(b.rows) <= most) for b in batches
    )


def test_the_moments_after_a_gradient_are_those_of_torchs_adamw(tmp_path):
    torch.manual_seed(0)
    weights = [torch.nn.Parameter(torch.randn(shape)) for shape in ((2, 3), (3, 2))]
    optimizer = torch.optim.AdamW([{"params": weights}, {"params": []}], betas=(0.8, 0.95))

    def step():
        for weight in weights:
            weight.grad = torch.randn_like(weight)
        optimizer.step()

    def flat(of):
        return torch.cat([of(weight).flatten() for weight in weights])

    step()
    torch.save(optimizer.state_dict(), tmp_path / "optimizer.pt")
    step()
    saved = Moments.load(tmp_path / "optimizer.pt", [(2, 3), (3, 2)], "cpu")
    found = saved.after(flat(lambda weight: weight.grad))
    torch.testing.assert_close(found.first, flat(lambda w: optimizer.state[w]["exp_avg"]))
    torch.testing.assert_close(found.second, flat(lambda w: optimizer.state[w]["exp_avg_sq"]))
    with pytest.raises(UserError, match="this adapter's weights"):
        Moments.load(tmp_path / "optimizer.pt", [(3, 2), (2, 3)], "cpu")


def test_the_adam_form_of_a_worked_case():
    # m' = 0.9 + 0.1 * 3 = 1.2 and v' = 0.99 * 4 + 0.01 * 9 = 4.05; 1.2 / sqrt(4.05) = 0.596285.
    # With no past and no gradient but m = 1e-4: 0.9e-4 / sqrt(1e-8) = 0.9.
    moments = Moments(torch.tensor([1.0, 1e-4]), torch.tensor([4.0, 0.0]), (0.9, 0.99))
    found = moments.after(torch.tensor([3.0, 0.0])).step()
    assert found.tolist() == pytest.approx([0.596285, 0.9], abs=1e-6)


def test_the_dense_matrix_is_the_generators_bits_whatever_the_size_of_a_block():
    words = np.random.PCG64(7).random_raw(50 * 2).reshape(50, 2).tolist()
    expected = [[-1 if row[n // 64] >> n % 64 & 1 else 1 for n in range(100)] for row in words]
    assert DenseProjector(100, 7)(torch.eye(50)).tolist() == expected
    assert DenseProjector(100, 7, block_entries=700)(torch.eye(50)).tolist() == expected


def test_the_sparse_matrix_has_one_sign_to_a_weight_and_never_changes():
    matrix = SparseProjector(4000, 8, 0, "cpu")(torch.eye(4000))
    assert matrix.abs().sum(1).tolist() == [1] * 4000
    assert matrix.sum(0).abs().max() < 80 and matrix.abs().sum(0).min() > 420
    # Stored gradients are comparable with new ones only while this holds.
    assert (matrix[:6] @ torch.arange(1.0, 9)).tolist() == [-8, 2, -1, -6, -4, -7]
    assert not torch.equal(matrix, SparseProjector(4000, 8, 1, "cpu")(torch.eye(4000)))


@pytest.mark.parametrize(
    "project", [SparseProjector(20_000, 4096, 0, "cpu"), DenseProjector(4096, 0)]
)
def test_a_projection_nearly_keeps_cosines_even_of_gradients_with_a_stride(project):
    torch.manual_seed(0)
    loud = 1 + 9.0 * (torch.arange(20_000) % 64 == 0)
    mean = torch.randn(20_000) * loud
    gradients = torch.linspace(-2, 2, 9)[:, None] * mean + torch.randn(9, 20_000) * loud
    exact = torch.cosine_similarity(gradients, mean[None])
    projected = project(torch.cat([gradients, mean[None]]))
    assert (torch.cosine_similarity(projected[:-1], projected[-1:]) - exact).abs().max() < 0.05
    kept = ExactProjector(mean)(gradients)
    torch.testing.assert_close(kept[:, 0] / kept.norm(dim=1), exact)
