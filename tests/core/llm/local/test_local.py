"""The teachers that load a model, against transformers' own `generate`."""

import asyncio
import random
import re
import threading
from collections import Counter
from dataclasses import replace
from pathlib import Path

import pytest

from core.errors import UserError
from core.llm.local.transformers import TransformersTeacher
from core.llm.local.vllm import VllmTeacher
from core.llm.messages import Request, Sampling
from core.models.chat import ChatFormat
from core.models.embedding import SentenceEmbedder, sentence_models


def answers(teacher, requests):
    async def asking():
        slots = asyncio.Semaphore(teacher.concurrency)

        async def one(request):
            async with slots:
                return await engine(request)

        async with teacher.start() as engine:
            return await asyncio.gather(*map(one, requests))

    return asyncio.run(asking())


def greedy(text, tokens):
    return Request(text=text, sampling=Sampling(temperature=0, max_tokens=tokens))


def save_lively(folder, tiny_model, kind, **changes):
    """Save a model of any architecture. Large weights make each token depend on all before it."""
    import torch
    from transformers import AutoConfig, AutoModelForCausalLM

    tokenizer = ChatFormat(tiny_model).tokenizer
    sizes = {"hidden_size": 64, "intermediate_size": 64, "num_hidden_layers": 2, "head_dim": 16}
    sizes |= {"num_attention_heads": 4, "num_key_value_heads": 2, "initializer_range": 0.3}
    sizes |= {"eos_token_id": tokenizer.eos_token_id, "vocab_size": len(tokenizer)}
    torch.manual_seed(0)
    model = AutoModelForCausalLM.from_config(AutoConfig.for_model(kind, **sizes | changes))
    model.save_pretrained(folder)
    tokenizer.save_pretrained(folder)
    return model.eval()


@pytest.fixture(scope="module")
def lively_model(tiny_model, tmp_path_factory):
    """Large weights make each token depend on all before it."""
    import torch
    from transformers import AutoConfig, AutoModelForCausalLM, AutoTokenizer

    folder = tmp_path_factory.mktemp("lively")
    torch.manual_seed(0)
    config = AutoConfig.from_pretrained(tiny_model, initializer_range=0.3)
    AutoModelForCausalLM.from_config(config).save_pretrained(folder)
    AutoTokenizer.from_pretrained(tiny_model).save_pretrained(folder)
    return folder


@pytest.fixture
def teacher(lively_model):
    return TransformersTeacher(model=str(lively_model), dtype="float32", concurrency=4)


@pytest.fixture(params=["packed", "padded"])
def any_teacher(request, teacher, tiny_model, tmp_path):
    """A teacher for each of the two decoders."""
    if request.param == "packed":
        return teacher
    save_lively(tmp_path / "model", tiny_model, "granite", max_position_embeddings=1024)
    return replace(teacher, model=str(tmp_path / "model"))


def adapters_on(model, folder, scale=1.0, **options):
    """Three random ones, each saved beside a copy of the model that has it merged in."""
    import torch
    from peft import LoraConfig, get_peft_model
    from transformers import AutoModelForCausalLM, AutoTokenizer

    options = {"lora_alpha": 8 * scale, "target_modules": "all-linear"} | options
    config = LoraConfig(init_lora_weights=False, **options)
    for number in range(3):
        torch.manual_seed(number)
        adapted = get_peft_model(AutoModelForCausalLM.from_pretrained(model), config)
        adapted.save_pretrained(folder / f"adapter{number}")
        adapted.merge_and_unload().save_pretrained(merged := folder / f"merged{number}")
        AutoTokenizer.from_pretrained(model).save_pretrained(merged)
        yield str(folder / f"adapter{number}"), str(merged)


@pytest.mark.parametrize("use_dora", [False, True])  # PEFT cannot mix DoRA adapters in a batch.
def test_each_checkpoint_answers_as_its_merged_model_would(teacher, tmp_path, use_dora):
    adapters, merged = zip(*adapters_on(teacher.model, tmp_path, use_dora=use_dora), strict=True)
    asked = greedy("the same prompt for all", 12)
    expected = [answers(replace(teacher, model=model), [asked])[0].text for model in merged]
    order = [2, 0, 1, 1, 0, 2]
    requests = [replace(asked, checkpoint=number) for number in order]
    replies = answers(replace(teacher, adapters=adapters), requests)
    assert [reply.text for reply in replies] == [expected[number] for number in order]
    assert len(set(expected)) == 3


@pytest.mark.slow
def test_vllm_serves_each_checkpoint_as_transformers_does(real_model, tmp_path):
    pytest.importorskip("vllm")
    adapters = tuple(adapter for adapter, _ in adapters_on(real_model, tmp_path, scale=0.1))
    asked = replace(greedy("def ", 1), wants_chances=True)
    requests = [replace(asked, checkpoint=number) for number in range(3)]
    shared = {"model": str(real_model), "adapters": adapters}
    found = answers(VllmTeacher(**shared, enforce_eager=True, max_model_len=512), requests)
    expected = answers(TransformersTeacher(**shared, dtype="float32"), requests)

    def distance(one, other):
        tokens = one.chances.keys() | other.chances.keys()
        return sum(abs(one.chances.get(t, 0) - other.chances.get(t, 0)) for t in tokens)

    assert [min(expected, key=lambda other: distance(one, other)) for one in found] == expected


def test_teachers_and_embedders_load_and_run_on_one_thread(teacher, monkeypatch):
    from core.llm.local.packed_decoder import PackedDecoder

    threads = {}

    def spy(owner, name, function):
        def spied(*arguments):
            threads.setdefault(threading.current_thread(), set()).add(function)
            return function(*arguments)

        monkeypatch.setattr(owner, name, spied)

    spy(TransformersTeacher, "load", TransformersTeacher.load)
    spy(PackedDecoder, "step", PackedDecoder.step)
    spy(sentence_models, "load", lambda *_: None)
    spy(sentence_models, "encode", lambda *_: [[1.0]])
    for _ in range(2):
        answers(teacher, [greedy("a", 1)])
    SentenceEmbedder(model=teacher.model).compute(["a"])
    assert [len(functions) for functions in threads.values()] == [4]


def test_samples_differ_and_each_repeats_in_any_batch(any_teacher):
    requests = [Request(text="a", seed=n, sampling=Sampling(max_tokens=8)) for n in range(6)]
    batched = answers(any_teacher, requests)
    assert len({reply.text for reply in batched}) == 6
    assert answers(replace(any_teacher, concurrency=1), requests[::-1]) == batched[::-1]


def test_a_reply_says_how_it_ended_and_a_long_prompt_fails_alone(any_teacher):
    long, cut = answers(any_teacher, [greedy("é" * 2000, 5), greedy("a long reply", 40)])
    assert (long.finish, cut.finish) == ("too_long", "length")
    stop = re.findall("[ -~]{2}", cut.text)[-1]
    (stopped,) = answers(any_teacher, [replace(greedy("a long reply", 40), stop=(stop,))])
    assert (stopped.text, stopped.finish) == (cut.text.partition(stop)[0], "stop")


def test_draws_follow_the_temperature_and_stay_in_the_nucleus():
    import torch

    from core.llm.local.sampling import draw

    logits, draws = torch.tensor([0.1, 0.5, 0.15, 0.25]).log() * 2, random.Random(0)
    drawn = Counter(draw(logits, Sampling(temperature=2, top_p=0.7), draws) for _ in range(3000))
    assert set(drawn) == {1, 3}
    assert drawn[1] / 3000 == pytest.approx(0.5 / 0.75, abs=0.03)
    assert {draw(logits, Sampling(temperature=2, top_k=3), draws) for _ in range(200)} == {1, 2, 3}
    # Among the two likeliest, the first has 2/3 of the probability.
    assert {
        draw(logits, Sampling(temperature=2, top_k=2, top_p=0.6), draws) for _ in "ab" * 50
    } == {1}


def test_a_field_that_only_a_server_takes_is_refused(teacher):
    with pytest.raises(UserError, match="chat_template_kwargs"):
        replace(teacher, extra_body={"min_p": 0.1}).check()


@pytest.mark.slow
def test_vllm_and_transformers_give_a_real_model_the_same_prompt(real_model):
    pytest.importorskip("vllm")
    asked = ({"role": "user", "content": "Write add(a, b) in Python."},)
    requests = [
        replace(greedy("```python\ndef add(a, b):\n", 40), messages=asked, stop=("\n\n", "\n```")),
        greedy("word " * 600, 5),
    ]
    vllm = VllmTeacher(
        model=str(real_model), dtype="bfloat16", enforce_eager=True, max_model_len=512
    )
    reply, long = answers(vllm, requests)
    (expected,) = answers(TransformersTeacher(model=str(real_model)), requests[:1])
    assert (reply.text, reply.prompt_tokens) == (expected.text, expected.prompt_tokens)
    assert long.finish == "too_long"


def test_first_token_chances_are_the_models_softmax(any_teacher):
    import torch
    from transformers import AutoModelForCausalLM

    chat, model = (
        ChatFormat(Path(any_teacher.model)),
        AutoModelForCausalLM.from_pretrained(any_teacher.model),
    )
    top = model(torch.tensor([chat.text("abc")])).logits[0, -1].softmax(-1).topk(20)
    (reply,) = answers(any_teacher, [replace(greedy("abc", 1), wants_chances=True)])
    assert sum(reply.chances.values()) == pytest.approx(top.values.sum().item())
    assert reply.chances[reply.text] >= top.values[0].item() - 1e-5


@pytest.mark.parametrize("vnni", [True, False])
def test_int8_stays_near_float32_despite_outsized_channels_and_ignores_the_batch(
    tmp_path, teacher, monkeypatch, vnni
):
    import torch
    from transformers import AutoConfig, AutoModelForCausalLM

    from core.llm.local.cpu import has_int8_kernels

    if not has_int8_kernels():
        pytest.skip("this torch has no int8 kernels")
    monkeypatch.setattr("core.llm.local.cpu.has_vnni", lambda: vnni)
    torch.manual_seed(0)
    config = AutoConfig.from_pretrained(teacher.model, initializer_range=0.05, attention_bias=True)
    model, chat = AutoModelForCausalLM.from_config(config), ChatFormat(Path(teacher.model))
    with torch.no_grad():  # The same function, with a channel that plain rounding cannot bear.
        for layer in model.model.layers:
            layer.self_attn.o_proj.bias.normal_(std=0.1)
            layer.post_attention_layernorm.weight[3] *= 300
            layer.mlp.gate_proj.weight[:, 3] /= 300
            layer.mlp.up_proj.weight[:, 3] /= 300
        model.save_pretrained(tmp_path)
        rounded = replace(teacher, model=str(tmp_path), dtype="int8").load(chat)
        ids = torch.randint(config.vocab_size, (3, 20))
        exact, near = model(ids).logits, rounded(ids).logits
        assert 0.001 < (near - exact).norm() / exact.norm() < 0.05
        assert torch.allclose(rounded(ids[:1]).logits, near[:1], atol=1e-5)
