"""Compare the speed of the `transformers` teacher with `model.generate` on padded batches of 32.

python -m perf.generation PAIRS

Both sides decode greedily, on real instructions from the file PAIRS, and their times include
loading the model. A response ends at its end token or at --max-tokens.
"""

import argparse
import asyncio
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import torch

from core.llm.client import Client
from core.llm.local.transformers import TransformersTeacher
from core.llm.messages import Request, Sampling
from core.models.chat import ChatFormat
from core.models.hub import model_folder
from core.models.loading import MODEL_THREAD, load_model
from core.store.steps import Workspace
from core.system.hardware import torch_device
from core.system.precision import this_hardware
from perf.pairs import drawn
from perf.timing import ratio, spread, take_turns

_BATCH = 32


async def ours(model: str, dtype: Any, requests: Sequence[Request]) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        workspace = Workspace("perf", Path(folder), Path(folder))
        async with Client(
            TransformersTeacher(model=model, dtype=dtype, concurrency=_BATCH), workspace
        ) as client:
            return [reply.text for reply in await asyncio.gather(*map(client.ask, requests))]


def stock(name: str, dtype: Any, requests: Sequence[Request]) -> list[str]:
    folder = model_folder(name)
    dtype = TransformersTeacher(model=name, dtype=dtype).on(this_hardware()).dtype
    model, chat = load_model(folder, dtype).to(torch_device()), ChatFormat(folder)
    texts = []
    for start in range(0, len(requests), _BATCH):
        prompts = [chat.prompt(request.messages) for request in requests[start : start + _BATCH]]
        batch = chat.tokenizer.pad({"input_ids": prompts}, padding_side="left", return_tensors="pt")
        with torch.inference_mode():
            rows = model.generate(
                **batch.to(model.device),
                max_new_tokens=requests[0].sampling.max_tokens,
                do_sample=False,
                repetition_penalty=1.0,
            )
        replies = rows[:, batch["input_ids"].shape[1] :].tolist()
        texts += [
            chat.decode(reply, after=prompt) for reply, prompt in zip(replies, prompts, strict=True)
        ]
    return texts


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pairs")
    parser.add_argument("--model", default="Qwen/Qwen2.5-Coder-0.5B-Instruct")
    parser.add_argument("--dtype", default="auto", choices=["auto", "bfloat16", "float32"])
    parser.add_argument("--prompts", type=int, default=64)
    parser.add_argument("--max-tokens", type=int, default=256)
    parser.add_argument("--turns", type=int, default=3)
    options = parser.parse_args()
    pairs = drawn(options.pairs, options.prompts)
    sampling = Sampling(temperature=0, max_tokens=options.max_tokens)
    requests = [Request(messages=pair.conversation()[:1], sampling=sampling) for pair in pairs]
    work = options.model, options.dtype, requests
    said: dict[str, list[str]] = {}
    contenders = {
        "ours": lambda: said.update(ours=asyncio.run(ours(*work))),
        # A second thread that calls torch would slow both sides down.
        "generate": lambda: said.update(generate=MODEL_THREAD.submit(stock, *work).result()),
    }
    seconds = take_turns(contenders, options.turns)
    same = sum(one == other for one, other in zip(*said.values(), strict=True))
    print(*(f"{name}: {spread(own)} s" for name, own in seconds.items()), sep="\n")
    print(f"speed over generate: {ratio(seconds['generate'], seconds['ours'])}")
    print(f"equal replies: {same} of {len(requests)}")


if __name__ == "__main__":
    main()
