"""Measure the time and memory that influence scoring takes.

python -m perf.influence_speed PAIRS

The time is compared with a plain forward and backward pass, and with traker's projection.
"""

import argparse
import resource
import tempfile
from pathlib import Path
from typing import Any

import torch
from peft import LoraConfig, get_peft_model

from core.models.chat import ChatFormat
from core.models.hub import model_folder
from core.models.loading import load_model
from core.schema.record import Sample
from core.store.steps import Workspace
from core.store.store import Store
from core.system.files import write_jsonl
from core.system.hardware import torch_device
from influence.graph import Influence
from influence.losses import LossModel
from influence.measuring import Gradients
from influence.settings import ForwardConfig
from perf.pairs import drawn
from perf.peers import make_importable
from perf.timing import ratio, spread, take_turns

DIMENSIONS = 8192
_PEER_BLOCK, _PEER_SAMPLES = 100, 16  # traker's default block size; samples per projection call


def make_adapter(model: str, rank: int, folder: Path) -> Any:
    """Save a random LoRA adapter and return the model with it. Its values do not affect timing."""
    targets = ["q_proj", "k_proj", "v_proj", "o_proj"]
    config = LoraConfig(r=rank, target_modules=targets, init_lora_weights=False)
    adapted = get_peft_model(load_model(model_folder(model), "float32"), config).eval()
    adapted.save_pretrained(folder, save_embedding_layers=False)
    return adapted


def speed(model: str, pairs: list[Sample], turns: int, root: Path) -> None:
    make_importable("traker==0.3.2")
    from trak.projectors import BasicProjector

    device = torch_device()
    bare = make_adapter(model, 32, root / "adapter").to(device)
    chat = ChatFormat.for_training(model_folder(model), "auto")
    weights = [weight for weight in bare.parameters() if weight.requires_grad]
    width = sum(weight.numel() for weight in weights)
    write_jsonl(root / "data.jsonl", (pair.row() for pair in pairs))
    forward = ForwardConfig(model=model, precision="fp32")
    step = Gradients(data=str(root / "data.jsonl"), forward=forward, adapter=str(root / "adapter"))
    batches = list(LossModel(forward).shard(pairs).batches(forward.batch_tokens))
    rows = [chat.labelled(pair.conversation()) for pair in pairs]
    peer = BasicProjector(width, _PEER_BLOCK, 0, "rademacher", device, block_size=_PEER_BLOCK)
    gradients = torch.randn(_PEER_SAMPLES, width, device=device)

    def ours() -> None:  # The whole step: loading the model, tokenizing, and writing the store.
        step.run(Workspace("perf", Path(tempfile.mkdtemp(dir=root)), root))

    def one_at_a_time() -> None:
        for row in rows:
            ids, labels = torch.tensor(row, device=device)[:, None]
            bare(input_ids=ids, labels=labels).loss.backward()
        weights[0].grad.cpu()  # waits for a GPU

    def batched() -> None:
        for batch in batches:
            logits = bare(input_ids=batch.ids.to(device), use_cache=False).logits.flatten(0, 1)
            torch.nn.functional.cross_entropy(logits, batch.targets.flatten().to(device)).backward()
        weights[0].grad.cpu()

    def peer_block() -> None:  # With several blocks, traker regenerates each one in every call.
        peer.generate_sketch_matrix(peer.generator_states[0])
        peer.project(gradients, model_id=0).cpu()

    seconds = take_turns(
        {"ours": ours, "alone": one_at_a_time, "batched": batched, "block": peer_block}, turns
    )
    blocks = DIMENSIONS / _PEER_BLOCK * len(pairs) / _PEER_SAMPLES
    traker = [a + blocks * b for a, b in zip(seconds["alone"], seconds["block"], strict=True)]
    print(f"{len(pairs)} pairs, {sum(len(ids) for ids, _ in rows):,} tokens, {width:,} weights")
    print(f"seconds a sample: {spread([one / len(pairs) for one in seconds['ours']])}")
    print(f"time over a bare pass, one at a time: {ratio(seconds['ours'], seconds['alone'])}")
    print(f"time over a bare pass, in our batches: {ratio(seconds['ours'], seconds['batched'])}")
    print(f"speed over traker (one block timed, scaled up): {ratio(traker, seconds['ours'])}")


def memory(model: str, pairs: list[Sample], root: Path) -> None:
    """Print the peak memory of all influence steps, training included, at the paper's LoRA rank.

    Each step runs in its own process, and the largest peak counts.
    """
    longest = Sample(id="long", instruction="Count.", response="x " * 4000)
    write_jsonl(root / "reference.jsonl", (pair.row() for pair in pairs[:4]))
    write_jsonl(root / "long.jsonl", (pair.row() for pair in (*pairs, longest)))
    step = Influence(model=model, form="adam").scoring(
        str(root / "long.jsonl"), str(root / "reference.jsonl"), seed=0
    )
    scored = Store(root).run(step).summary["scored"]
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e9
    print(f"rank 128, Adam form, {scored} samples, one of 4,000 tokens: peak {peak:.2f} GB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pairs")
    parser.add_argument("--only", choices=["speed", "memory"])
    parser.add_argument("--samples", type=int, default=32)
    parser.add_argument("--turns", type=int, default=3)
    parser.add_argument("--small", default="HuggingFaceTB/SmolLM2-135M-Instruct")
    parser.add_argument("--large", default="Qwen/Qwen2.5-Coder-0.5B-Instruct")
    options = parser.parse_args()
    pairs = drawn(options.pairs, options.samples, answer_words=1)
    with tempfile.TemporaryDirectory() as root:
        if options.only != "speed":
            memory(options.large, pairs, Path(root))
        if options.only != "memory":
            speed(options.small, pairs, options.turns, Path(root))


if __name__ == "__main__":
    main()
