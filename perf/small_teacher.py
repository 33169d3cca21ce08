"""Compare the `transformers` teacher in int8 and in float32, in speed and in predictions.

python -m perf.small_teacher PAIRS
"""

import argparse
import time
from typing import Any

from core.data.layouts import read_samples
from core.llm.messages import Request, Sampling
from core.llm.transformers import TransformersTeacher
from core.models.chat import IGNORED, ChatFormat
from core.schema.record import Sample

_TOKENS = 32


def seconds_for(
    teacher: TransformersTeacher, model: Any, chat: ChatFormat, pairs: list[Sample]
) -> float:
    """Return the time that the teacher takes to answer the examples' instructions."""
    decoder, sampling = teacher.decoder(model, chat), Sampling(temperature=0, max_tokens=_TOKENS)
    started = time.perf_counter()
    decoder.step([Request(messages=p.conversation()[:1], sampling=sampling) for p in pairs])
    while decoder.busy:
        decoder.step([])
    return time.perf_counter() - started


def predictions(model: Any, chat: ChatFormat, pairs: list[Sample]) -> Any:
    """Return the log-probabilities over the vocabulary at each token of the responses."""
    import torch

    rows = []
    for ids, labels in (chat.labelled(pair.conversation()) for pair in pairs):
        with torch.inference_mode():
            logits = model(torch.tensor([ids[:-1]]), use_cache=False).logits[0]
        rows.append(logits[torch.tensor(labels[1:]) != IGNORED].log_softmax(-1))
    return torch.cat(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pairs")
    parser.add_argument("--model", default="HuggingFaceTB/SmolLM2-1.7B-Instruct")
    parser.add_argument("--batch", type=int, default=16)
    options = parser.parse_args()
    pairs = list(read_samples(options.pairs, answered=True))[: options.batch]
    found = []
    for dtype in ("float32", "int8"):
        teacher = TransformersTeacher(model=options.model, dtype=dtype, concurrency=options.batch)
        chat, started = ChatFormat(teacher.tokenizer_folder()), time.perf_counter()
        model = teacher.load(chat)
        loading = time.perf_counter() - started
        found.append(predictions(model, chat, pairs[: options.batch // 2]))
        answering = seconds_for(teacher, model, chat, pairs)
        print(f"{dtype}: {loading:.0f} s to load, {answering:.1f} s to answer", flush=True)
        del model
    exact, near = found
    divergence = (exact.exp() * (exact - near)).sum(-1).mean()
    agreement = (exact.argmax(-1) == near.argmax(-1)).float().mean()
    print(
        f"On {len(exact)} tokens: KL {divergence:.4f} nats, the same top token at {agreement:.1%}"
    )


if __name__ == "__main__":
    main()
