"""Both decoders, against transformers' `generate` on one request at a time."""

import random

import pytest
import torch

from core.llm.local.packed_decoder import FOR_CPU, FOR_GPU, PackedDecoder
from core.llm.local.padded_decoder import PaddedDecoder
from core.llm.local.transformers import TransformersTeacher
from core.models.chat import ChatFormat
from tests.core.llm.local.test_local import greedy, save_lively


def branching_requests(count):
    """The prompts form a tree, so they share prefixes of many lengths, and some are equal."""
    prompts, draws = ["shared start "], random.Random(0)
    for _ in range(count):
        more = "".join(draws.choices("qzjx#@", k=draws.choice([0, 3, 12, 30])))
        prompts.append(draws.choice(prompts[-4:]) + more)
    return [greedy(prompt, draws.randint(1, 12)) for prompt in [*prompts[::-1], *prompts[::2]]]


def decoded(decoder, requests):
    """Keep four requests in flight, and return the completions in order."""
    done, sent = {}, 0
    while len(done) < len(requests):
        new, sent = requests[sent : len(done) + 4], len(done) + 4
        done |= {id(request): completion for request, completion in decoder.step(new)}
    assert not decoder.busy
    return [done[id(request)] for request in requests]


def assert_as_generate(model, chat, requests, replies, context=1024):
    """Return the tokens of the last request."""
    for request, reply in zip(requests, replies, strict=True):
        prompt = chat.text(request.text)
        room = min(request.sampling.max_tokens, context - len(prompt))
        made = model.generate(torch.tensor([prompt]), max_new_tokens=room)[0, len(prompt) :]
        assert reply.text == chat.decode(made.tolist(), after=prompt)
        assert reply.completion_tokens == len(made)
    return made


def loaded(folder):
    teacher, chat = TransformersTeacher(model=str(folder), dtype="float32"), ChatFormat(folder)
    return teacher, teacher.load(chat), chat


@pytest.mark.parametrize("kind", ["llama", "qwen2", "qwen3"])
def test_packed_requests_that_join_and_leave_get_what_each_gets_alone(tiny_model, tmp_path, kind):
    stock = save_lively(tmp_path, tiny_model, kind)
    teacher, model, chat = loaded(tmp_path)
    assert isinstance(teacher.decoder(model, chat), PackedDecoder)
    requests = [*branching_requests(16), greedy("a long reply", 130)]
    on_cpu, on_gpu = (
        PackedDecoder(model, chat, 1024, tuning._replace(prompt_tokens=25))
        for tuning in (FOR_CPU, FOR_GPU)
    )
    replies = decoded(on_cpu, requests)
    made = assert_as_generate(stock, chat, requests, replies)
    assert len(made.unique()) > 30  # A model that repeats itself would hide a fault.
    # A tensor that is not made on the model's device now holds no values, and cannot be used.
    with torch.device("meta"):
        assert decoded(on_gpu, requests) == replies


@pytest.mark.parametrize(
    ("kind", "changes", "pads"),
    [
        ("mistral", {"sliding_window": 16}, True),
        ("lfm2", {"layer_types": ["conv", "full_attention"]}, True),
        ("qwen3_5_text", {"layer_types": ["linear_attention", "full_attention"]}, True),
        ("recurrent_gemma", {"num_hidden_layers": 3, "lru_width": 64}, False),
    ],
)
def test_other_models_share_a_batch_unless_padding_would_change_their_responses(
    tiny_model, tmp_path, kind, changes, pads
):
    stock = save_lively(tmp_path, tiny_model, kind, **changes)
    teacher, model, chat = loaded(tmp_path)
    decoder, requests, masks = teacher.decoder(model, chat), branching_requests(4), []
    generate = model.generate
    model.generate = lambda **named: masks.append(named["attention_mask"]) or generate(**named)
    assert_as_generate(stock, chat, requests, decoded(decoder, requests))
    assert any(not mask.all() for mask in masks) == pads


def test_a_long_prompt_does_not_cut_short_its_batch_or_overrun_the_context(tiny_model, tmp_path):
    stock = save_lively(tmp_path, tiny_model, "gpt2", n_positions=48)  # Position 48 is an error.
    _, model, chat = loaded(tmp_path)
    requests = [greedy("#@" * 20, 99), greedy("a", 30), greedy("b", 99)]
    replies = decoded(PaddedDecoder(model, chat, 48), requests)
    assert_as_generate(stock, chat, requests, replies, context=48)
    assert replies[0].completion_tokens < 10 < replies[2].completion_tokens
