"""Compare the speed of LoRA fine-tuning with TRL's SFTTrainer at its defaults.

python -m perf.training PAIRS

Both sides load the model in the same precision, and train on the same tokens in batches of the same
size. Ours has the settings of `scale=cpu`. Both times include loading the model, and ours also
tokenizing, merging and saving. The limit counts four operations for each weight and token.
"""

import argparse
import tempfile
import time
from pathlib import Path

import torch
from datasets import Dataset
from peft import LoraConfig
from trl import SFTConfig, SFTTrainer

from codebreeder import TrainCommand, configure
from core.models.chat import ChatFormat
from core.models.hub import model_folder, parameter_count
from core.models.loading import load_model
from core.store.steps import Workspace
from core.system.files import write_jsonl
from core.system.hardware import torch_device
from perf.pairs import drawn
from perf.timing import ratio, spread, take_turns
from train.loop.weights import uses_bf16
from train.settings import Lora, Student
from train.sft import FineTune


def matmul_flops(dtype: torch.dtype) -> float:
    square = torch.randn(2048, 2048, dtype=dtype, device=torch_device())
    times = []
    for _ in range(5):
        started = time.perf_counter()
        (square @ square).sum().item()
        times.append(time.perf_counter() - started)
    return 2 * 2048**3 / min(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pairs")
    parser.add_argument("--model", default="HuggingFaceTB/SmolLM2-135M")
    parser.add_argument("--samples", type=int, default=300)
    parser.add_argument("--turns", type=int, default=3)
    options = parser.parse_args()
    pairs = drawn(options.pairs, options.samples, answer_words=1)
    folder = model_folder(options.model)
    recipe = configure(TrainCommand, "scale=cpu", f"data={options.pairs}").train
    chat = ChatFormat.for_training(folder, "auto")
    dtype = "bfloat16" if uses_bf16(recipe) else "float32"
    rows = [
        dict(zip(("input_ids", "labels"), chat.labelled(p.conversation()), strict=True))
        for p in pairs
    ]

    def ours() -> None:
        with tempfile.TemporaryDirectory() as root:
            write_jsonl(Path(root, "pairs.jsonl"), (pair.row() for pair in pairs))
            step = FineTune(
                student=Student(model=options.model), data=f"{root}/pairs.jsonl", recipe=recipe
            )
            step.run(Workspace("perf", Path(root, "step"), Path(root)))

    def stock() -> None:
        with tempfile.TemporaryDirectory() as root:
            config = SFTConfig(
                root,
                num_train_epochs=1,
                per_device_train_batch_size=recipe.batch_size,
                bf16=uses_bf16(recipe),
                use_cpu=torch_device() == "cpu",
                dataset_kwargs={"skip_prepare_dataset": True},
                report_to="none",
                disable_tqdm=True,
            )
            lora = LoraConfig(r=Lora.rank, lora_alpha=Lora.alpha, target_modules="all-linear")
            trainer = SFTTrainer(
                load_model(folder, dtype),
                config,
                train_dataset=Dataset.from_list(rows),
                processing_class=chat.tokenizer,
                peft_config=lora,
            )
            trainer.train()

    seconds = take_turns({"ours": ours, "stock": stock}, options.turns)
    tokens = sum(len(row["input_ids"]) for row in rows)
    limit = matmul_flops(getattr(torch, dtype)) / (4 * parameter_count(folder))
    print(f"{tokens:,} tokens; the {dtype} matmul rate allows {limit:.0f} a second")
    for name, own in seconds.items():
        speeds = [tokens / one for one in own]
        print(f"{name}: {spread(speeds)} tokens/s, {spread([s / limit for s in speeds])} of that")
    print(f"speed over stock: {ratio(seconds['stock'], seconds['ours'])}")


if __name__ == "__main__":
    main()
