"""Compare the small teacher with llama.cpp in speed, and with float32 in its predictions.

python -m perf.small_teacher [KEY=VALUE ...] [--llama-cpp FOLDER]

Both sides run Genetic-Instruct as `scale=cpu` does, as a complete command that includes loading the
model. FOLDER has `llama-server` and `llama-quantize`, which should be compiled for this machine.
llama.cpp gets the same weights in Q8_0, and as many slots as our batch has requests.
"""

import argparse
import shutil
import socket
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import yaml

import conf
from codebreeder import SynthCommand, configure
from core.data.reading.layouts import read_samples
from core.llm.api.reaching import listing_of
from core.llm.local.transformers import TransformersTeacher
from core.models.chat import IGNORED, ChatFormat
from core.models.hub import model_folder
from core.schema.record import Sample
from core.system.hardware import cpu_count
from perf.commands import results, run
from perf.gguf_file import write_gguf

_CONTEXT, _COMPARED = 1024, 16  # tokens in a slot; examples on which predictions are compared


def quantized(model: str, programs: Path, folder: Path) -> Path:
    write_gguf(model_folder(model), exact := folder / "exact.gguf")
    words = [programs / "llama-quantize", exact, near := folder / "near.gguf", "Q8_0"]
    subprocess.run([*map(str, words)], check=True, capture_output=True)
    exact.unlink()
    return near


@contextmanager
def llama_server(programs: Path, file: Path, slots: int) -> Iterator[str]:
    """Start llama.cpp's server, and yield its URL."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    url = f"http://127.0.0.1:{port}"
    words = [str(programs / "llama-server"), "--model", str(file), "--alias", "peer", "--offline"]
    words += ["--host", "127.0.0.1", "--port", str(port)]
    words += ["--ctx-size", str(slots * _CONTEXT), "--parallel", str(slots)]
    words += ["--threads", str(cpu_count())]
    with subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as server:
        try:
            while listing_of(f"{url}/v1", {}).status in (0, 503):
                assert server.poll() is None, "llama-server did not start"
                time.sleep(0.1)
            yield f"{url}/v1"
        finally:
            server.kill()


def same_recipe(folder: Path) -> Path:
    """Return a config folder that gives `teacher=llamacpp` the prompts and sizes of `small`."""
    ours, recipes = Path(conf.__file__).parent, folder / "recipe"
    for group in (".", "method", "llamacpp"):
        (recipes / group).mkdir(parents=True, exist_ok=True)
    for group in (".", "method"):
        shutil.copy(ours / "recipe" / group / "small.yaml", recipes / group / "llamacpp.yaml")
    genetic = yaml.safe_load((ours / "synth/genetic.yaml").read_bytes())["_when_"]
    sizes = genetic["synth=genetic teacher=small"]
    (recipes / "llamacpp/genetic.yaml").write_text(yaml.safe_dump(sizes))
    return folder


def recipe_in(out: Path) -> list[Any]:
    config = yaml.safe_load((out / "config.yaml").read_bytes())
    return [config["synth"], config["pool"]]


def synthesize(name: str, out: Path, started: float, *words: str) -> float:
    """Run the method, and return the tokens that it generated per second since `started`."""
    run("synth.run", *words, "scale=cpu", "synth=genetic", f"out={out}")
    seconds, usage = time.perf_counter() - started, results(out)["synthesis"]["usage"].values()
    read, written = (
        sum(role[f"{kind}_tokens"] for role in usage) for kind in ("prompt", "completion")
    )
    print(f"{name}: {seconds:.0f} s for {read:,} tokens in and {written:,} out", flush=True)
    return float(written / seconds)


def predictions(model: Any, chat: ChatFormat, pairs: list[Sample]) -> Any:
    """Return the log-probabilities over the vocabulary at each token of the responses."""
    import torch

    rows = []
    for ids, labels in (chat.labelled(pair.conversation()) for pair in pairs):
        with torch.inference_mode():
            logits = model(torch.tensor([ids[:-1]]), use_cache=False).logits[0]
        rows.append(logits[torch.tensor(labels[1:]) != IGNORED].log_softmax(-1))
    return torch.cat(rows)


def compare_predictions(model: str, pairs: list[Sample]) -> None:
    teachers = (TransformersTeacher(model=model, dtype=dtype) for dtype in ("float32", "int8"))
    chat = ChatFormat(model_folder(model))
    exact, near = (predictions(teacher.load(chat), chat, pairs) for teacher in teachers)
    divergence = (exact.exp() * (exact - near)).sum(-1).mean()
    same = (exact.argmax(-1) == near.argmax(-1)).float().mean()
    print(f"On {len(exact)} tokens: KL {divergence:.4f} nats, the same top token at {same:.1%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("overrides", nargs="*")
    parser.add_argument("--llama-cpp", type=Path)
    parser.add_argument("--model", default="HuggingFaceTB/SmolLM2-1.7B-Instruct")
    options = parser.parse_args()
    slots = configure(SynthCommand, "scale=cpu", *options.overrides).teacher.concurrency
    with tempfile.TemporaryDirectory() as folder:
        root, words = Path(folder), [f"teacher.model={options.model}", *options.overrides]
        ours = synthesize("ours", root / "ours", time.perf_counter(), *words)
        if programs := options.llama_cpp:
            file, started = quantized(options.model, programs, root), time.perf_counter()
            with llama_server(programs, file, slots) as url:
                words = ["teacher=llamacpp", "teacher.model=peer", f"teacher.base_url={url}"]
                words.insert(0, f"--config-dir={same_recipe(root / 'conf')}")
                words += [f"teacher.concurrency={slots}", *options.overrides]
                theirs = synthesize("llama.cpp", root / "theirs", started, *words)
            assert recipe_in(root / "ours") == recipe_in(root / "theirs"), "the work differed"
            print(f"speed over llama.cpp, in generated tokens: {ours / theirs:.2f}")
        pairs = read_samples(root / "ours/data.jsonl")
        compare_predictions(options.model, list(islice(pairs, _COMPARED)))


if __name__ == "__main__":
    main()
