"""Tiny local copies of everything that a run at scale=paper downloads, so its checks can run."""

import sys

from core.data.reading import hub_datasets
from core.llm.api import ApiTeacher
from core.store.steps import parts_of, upstream
from eval.benchmarks.multipl_e import MultiplE
from eval.execution.workers import Harness
from synth.seeds.sources import StackFunctions
from tests.support.benchmarks import PROMPT, contest, library_task
from tests.support.commands import jsonl

# LiveCodeBench's files, each with the first and last days that it has in the real release.
CONTESTS = {
    "test": ["2023-05-07"],
    "test2": ["2024-05-25"],
    "test3": ["2024-07-27"],
    "test4": ["2024-10-05"],
    "test5": ["2024-09-22", "2025-01-04"],
}


def benchmark_files(folder):
    function = {"task_id": "T", "prompt": PROMPT, "entry_point": "double", "atol": 0}
    function |= {
        "canonical_solution": "    return x + x\n",
        "base_input": [[2]],
        "plus_input": [[3]],
    }
    for name in ("HumanEvalPlus-v0.1.10", "MbppPlus-v0.2.0"):
        jsonl(folder / f"{name}.jsonl", [function])
    for name in ("bigcodebench", "bigcodebench-hard"):
        jsonl(folder / f"{name}.jsonl", [library_task()])
    for language in ("java", "js", "cpp", "php", "swift", "rs"):
        task = {"name": "T", "prompt": "f(", "tests": ")", "stop_tokens": []}
        jsonl(folder / f"multipl-e-{language}.jsonl", [task])
    (contests := folder / "livecodebench/code_generation_lite").mkdir(parents=True)
    for name, days in CONTESTS.items():
        jsonl(
            contests / f"{name}.jsonl",
            [contest(day, contest_date=f"{day}T00:00:00") for day in days],
        )


def stand_in_for_downloads(experiment, tiny_model, server, folder, monkeypatch):
    """Also gives a local API, vLLM, BigCodeBench's libraries and MultiPL-E's compilers."""
    for name in ("benchmarks", "models", "packages/vllm"):
        (folder / name).mkdir(parents=True)
    benchmark_files(folder / "benchmarks")
    parts = (part for step in upstream(experiment.steps()) for part in parts_of(step))
    names = {
        getattr(part, key, None)
        for part in parts
        for key in ("model", "tokenizer")
        if isinstance(getattr(part, key, None), str)
    }
    for name in names:
        (link := folder / "models" / name).parent.mkdir(parents=True, exist_ok=True)
        link.symlink_to(tiny_model)
    monkeypatch.setenv("BREEDER_BENCHMARKS", str(folder / "benchmarks"))
    monkeypatch.setenv("BREEDER_MODELS", str(folder / "models"))
    monkeypatch.setattr(ApiTeacher, "urls", [server.url])
    monkeypatch.syspath_prepend(folder / "packages")
    pairs = [{"instruction": "Double a number.", "output": "x + x"}]
    monkeypatch.setattr(hub_datasets, "dataset", lambda name: pairs)
    monkeypatch.setattr(hub_datasets, "dataset_digest", lambda name: "stand-in")
    monkeypatch.setattr(hub_datasets, "dataset_revision", lambda name: "a" * 40)
    monkeypatch.setattr(StackFunctions, "check", lambda self: None)
    monkeypatch.setattr("eval.environment.harness", lambda: Harness("unit_tests", sys.executable))
    monkeypatch.setattr(MultiplE, "harness", lambda self: None)
