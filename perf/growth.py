"""Measure how the time and memory of each method and filter grow with the number of examples.

python -m perf.growth [NAME...] [--pairs 10000 100000] [--real FILE...]

Tasks have 200 words, from random phrases of the built-in seeds. What needs working code gets the
demo's tasks instead, and what runs code gets a tenth as many. The time of a run of 100 examples is
subtracted as start-up. With --real, this instead measures how many matches Self-Instruct's index
finds among the instructions of those files.
"""

import argparse
import random
import re
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from core.data.reading.layouts import read_samples
from core.llm.messages import Completion, Request
from core.schema.record import Sample
from core.system.files import write_jsonl
from experiments.demo import world
from experiments.demo.teacher import SimulatedTeacher
from perf.commands import run
from perf.timing import Cost
from synth.methods.rouge import RougePool
from synth.seeds import BUILT_IN

_HASHING = ["embedder=hashing", "embedder.width=384"]
_METHODS = {
    "genetic": ["synth.judge=null"],
    "tree_of_evolution": ["embedder=hashing", "embedder.width=1024"],
    "fusion": ["synth.python_share=0"],
    "scoder": [],
    "selfcodealign": ["synth.answers=2"],
    "self_instruct": [],
    "evol_instruct": [],
    "oss_instruct": [],
    "inverse_instruct": ["synth.candidates=2"],
}
_DEFAULT_FILTERS = ("overlap", "structure", "exact", "minhash")
_FILTERS: dict[str, list[str]] = {
    **{name: [] for name in (*_DEFAULT_FILTERS, "ngram", "python", "syntax", "execution")},
    "similar": _HASHING,
    "reworded": _HASHING,
    "agreement": ["clean.agreement.solutions=4", "clean.agreement.test_samples=2"],
    "select": ["clean.select.share=0.5"],
}
_RUNS_CODE = ("selfcodealign", "execution", "agreement")
_WORDS_IN_A_TASK, _WORDS_IN_A_PHRASE, _STARTUP_PAIRS, _SEEDS = 200, 4, 100, 512
_CODE = "```python\nx = 1\n```"


@dataclass(frozen=True, kw_only=True)
class Wordy(SimulatedTeacher):
    """A teacher whose tasks are as long as LeetCode's, and which never runs out of new ones."""

    async def reply(self, request: Request) -> Completion:
        draws, closing = random.Random(request.seed), request.messages[-1]["content"][-200:]
        if request.wants_chances:
            return Completion("Yes", "length", chances={"Yes": draws.random(), "No": 0.1})
        if "How challenging" in closing:
            return Completion(f"Score: {draws.randint(1, 10)}", "stop")
        wanted = re.search(r"(\d+) new tasks", closing)
        count = int(wanted[1]) if wanted else int("</task>" in closing)
        tasks = "".join(f"<task>{_task(draws)}</task>" for _ in range(count))
        return Completion(tasks + _CODE, "stop")


@cache
def _phrases() -> list[str]:
    words = " ".join(seed.instruction for seed in read_samples(BUILT_IN)).split()
    return [" ".join(words[n : n + _WORDS_IN_A_PHRASE]) for n in range(len(words))]


def _task(draws: random.Random) -> str:
    return " ".join(draws.choices(_phrases(), k=_WORDS_IN_A_TASK // _WORDS_IN_A_PHRASE))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"of {', '.join(_METHODS | _FILTERS)}")
    parser.add_argument("--pairs", type=int, nargs="+", default=[10_000, 100_000])
    parser.add_argument("--real", nargs="+", help="files of real instructions")
    options = parser.parse_args()
    if options.real:
        _recall(options.real, max(options.pairs))
        return
    for name in options.names or _METHODS | _FILTERS:
        shrink = 10 if name in _RUNS_CODE else 1
        few, per_pair = _STARTUP_PAIRS // shrink, list[float]()
        startup = min(_cost(name, few).seconds for _ in range(2))
        for pairs in (pairs // shrink for pairs in options.pairs):
            seconds, gigabytes = _cost(name, pairs)
            per_pair.append((seconds - startup) / (pairs - few))
            print(
                f"{name}, {pairs:,} examples: {1000 * per_pair[-1]:.2f} ms each "
                f"({per_pair[-1] / per_pair[0]:.2f} times the first), {gigabytes:.2f} GB",
                flush=True,
            )


def _cost(name: str, pairs: int) -> Cost:
    """Return the CPU seconds and the peak memory of one run."""
    words = ["scale=paper", "teacher=simulated"]
    if name not in ("scoder", *_RUNS_CODE):
        words.append("teacher._target_=perf.growth.Wordy")
    with tempfile.TemporaryDirectory() as folder:
        write_jsonl(file := Path(folder, "input.jsonl"), _rows(name, pairs))
        words.append(f"out={folder}/out")
        if name in _METHODS:
            words += [f"synth={name}", f"synth.target={pairs}", *_METHODS[name]]
            return run("synth.run", f"seeds={file}", *words)
        words += [f"clean.{other}.enabled={other == name}" for other in _FILTERS]
        return run("synth.clean", f"data={file}", *words, *_FILTERS[name])


def _rows(name: str, pairs: int) -> Iterator[dict[str, Any]]:
    """Yield a method's seeds, or a filter's input."""
    draws = random.Random(0)
    from_code = name in ("oss_instruct", "tree_of_evolution", "scoder", "selfcodealign")
    from_few = name in ("genetic", "self_instruct", "evol_instruct")
    for number in range(_SEEDS if from_few else 2 * pairs if from_code else pairs):
        chain = world.random_chain(draws, world.LONGEST)
        code = f"{world.code_of(chain)}\nLIMIT = {number}"
        if from_code:
            yield {"content": code}
        else:
            task = world.task_of(chain) if name in _RUNS_CODE else _task(draws)
            yield {
                "instruction": task,
                "response": f"```python\n{code}\n```",
                "quality": draws.random(),
            }


def _recall(files: list[str], filler: int) -> None:
    """Put every file but the last into a pool, add `filler` tasks, and look up the last file's."""
    *earlier, new = ([*read_samples(file)] for file in files)
    pool, draws = [sample for samples in earlier for sample in samples], random.Random(0)
    exact, indexed = RougePool(pool), RougePool(pool, exact_up_to=1)
    matched = [sample for sample in new if exact.closest(sample, 0.7)]
    for added in (0, filler):
        for number in range(added):
            indexed.add(Sample(id=str(number), instruction=_task(draws)))
        found = sum(bool(indexed.closest(sample, 0.7)) for sample in matched)
        print(f"In a pool of {len(pool) + added:,}, the index finds {found} of {len(matched)}.")


if __name__ == "__main__":
    main()
