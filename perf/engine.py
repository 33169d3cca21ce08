"""Compare vLLM's throughput during synthesis with that on the same requests sent all at once.

python -m perf.engine PAIRS

Each side starts its own engine, with an empty prefix cache. Start-up time is not counted.
"""

import argparse
import asyncio
import tempfile
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import ClassVar

from core.config import configure
from core.llm.local.vllm import VllmTeacher
from core.llm.messages import Completion, Request
from core.llm.teacher import Engine
from core.store import worker
from core.system.files import write_jsonl
from perf.pairs import drawn
from perf.timing import ratio, spread
from synth.run import SynthCommand


@dataclass(frozen=True, kw_only=True)
class Watched(VllmTeacher):
    seen: ClassVar[list[tuple[Request, Completion, float, float]]] = []

    @asynccontextmanager
    async def start(self) -> AsyncIterator[Engine]:
        async def complete(request: Request) -> Completion:
            started, reply = time.perf_counter(), await engine(request)
            self.seen.append((request, reply, started, time.perf_counter()))
            return reply

        self.seen.clear()
        async with super().start() as engine:
            yield complete

    async def replay(self) -> None:
        requests = [request for request, *_ in self.seen]
        async with self.start() as engine:
            await asyncio.gather(*map(engine, requests))

    def rates(self) -> tuple[float, float]:
        """Return the output tokens per second, and the fraction of prompt tokens found cached."""
        _, replies, starts, ends = zip(*self.seen, strict=True)
        made = sum(reply.completion_tokens for reply in replies) / (max(ends) - min(starts))
        return made, sum(r.cached_tokens for r in replies) / sum(r.prompt_tokens for r in replies)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pairs")
    parser.add_argument("words", nargs="*", help="more settings, such as teacher.dtype=bfloat16")
    parser.add_argument("--model", default="Qwen/Qwen2.5-Coder-0.5B-Instruct")
    parser.add_argument("--seeds", type=int, default=128)
    parser.add_argument("--max-tokens", type=int, default=256)
    parser.add_argument("--turns", type=int, default=3)
    options = parser.parse_args()
    if not find_spec("vllm"):
        raise SystemExit("This benchmark needs vLLM.")
    worker.run_in_subprocess = worker.run_in_process  # keeps `Watched.seen` in this process
    words = ["scale=cpu", "synth=evol_instruct", "synth.rounds=1", "synth.target=null"]
    words += ["teacher=vllm", "teacher._target_=__main__.Watched", "wandb.mode=disabled"]
    words += [f"synth.{role}.max_tokens={options.max_tokens}" for role in ("instructor", "coder")]
    words += [f"teacher.model={options.model}", *options.words]
    pairs = drawn(options.pairs, options.seeds)
    ours, at_once = [], []
    for _ in range(options.turns):
        with tempfile.TemporaryDirectory() as out:
            write_jsonl(seeds := Path(out, "seeds.jsonl"), (pair.row() for pair in pairs))
            (command := configure(SynthCommand, *words, f"seeds={seeds}", f"out={out}/run")).run()
        teacher = command.teacher
        assert isinstance(teacher, Watched)
        ours.append(teacher.rates())
        asyncio.run(teacher.replay())
        at_once.append(teacher.rates())
    speeds = [[speed for speed, _ in side] for side in (ours, at_once)]
    print(f"tokens a second: ours {spread(speeds[0])}, all at once {spread(speeds[1])}")
    print(
        f"share of that: {ratio(*speeds)}; prefix cache hits: {spread([100 * h for _, h in ours])}%"
    )


if __name__ == "__main__":
    main()
