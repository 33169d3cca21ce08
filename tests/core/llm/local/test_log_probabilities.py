import random

import pytest


def models():
    from transformers import BloomConfig, LlamaConfig

    shared = {"vocab_size": 50, "hidden_size": 32, "num_attention_heads": 2}
    shared |= {"num_hidden_layers": 2, "initializer_range": 0.3}
    return {"rotary": LlamaConfig(**shared, intermediate_size=32), "alibi": BloomConfig(**shared)}


@pytest.mark.parametrize(("kind", "shares"), [("rotary", True), ("alibi", False)])
def test_texts_that_branch_get_what_each_gets_alone(kind, shares):
    import torch
    from transformers import AutoModelForCausalLM

    from core.llm.local.log_probabilities import Continued, log_probabilities

    torch.manual_seed(0)
    model, draws = AutoModelForCausalLM.from_config(models()[kind]).eval(), random.Random(0)
    texts = [Continued(draws.choices(range(50), k=length), 5) for length in (30, 600)]
    for _ in range(40):
        start = draws.choice(texts).tokens[: draws.randint(1, 40)]
        tokens = start + draws.choices(range(50), k=draws.randint(1, 30))
        texts.append(Continued(tokens, draws.randrange(1, len(tokens))))
    texts.append(texts[0])

    def alone(text):
        ids = torch.tensor([text.tokens])
        logs = model(ids).logits[0, :-1].log_softmax(-1).gather(1, ids[0, 1:, None])
        return logs[text.start - 1 :].sum().item()

    expected, passes = dict(enumerate(map(alone, texts))), []
    model.register_forward_hook(lambda *_: passes.append(1))
    assert dict(log_probabilities(model, texts)) == pytest.approx(expected, rel=1e-4)
    assert (len(passes) < 12) == shares
