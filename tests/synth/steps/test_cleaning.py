from core.config import configure
from core.data.reading.layouts import read_samples
from synth.clean import CleanCommand
from synth.seeds import BUILT_IN
from tests.support.commands import jsonl, rows

TEN = "one two three four five six seven eight nine ten"
TASK = {"entry_point": "f", "base_input": [], "plus_input": [], "atol": 0}


def test_duplicates_and_ten_shared_words_go_with_what_they_matched(tmp_path):
    tasks = [
        {**TASK, "task_id": "T/0", "prompt": TEN, "canonical_solution": ""},
        {**TASK, "task_id": "T/1", "prompt": "", "canonical_solution": "a b c d e f g h i j k"},
    ]
    pairs = [
        {"id": "first", "instruction": "Sort a list.", "response": "x", "licence": "MIT"},
        {"id": "again", "instruction": " sort  a LIST. ", "response": "y"},
        {"id": "nine", "instruction": TEN.removesuffix("ten"), "response": "ten"},
        {"id": "problem", "instruction": "Do " + TEN.upper().replace(" ", "\n"), "response": "x"},
        {"id": "solution", "instruction": "Spell.", "response": "b c d e f g h i j k"},
    ]
    configure(
        CleanCommand,
        f"data={jsonl(tmp_path / 'in.jsonl', pairs)}",
        "clean=ten_grams",
        "benchmark=humaneval",
        f"benchmark.file={jsonl(tmp_path / 'tasks.jsonl', tasks)}",
        "benchmark.subset=1",  # The whole benchmark counts all the same.
        f"out={tmp_path}",
        "wandb.mode=disabled",
    ).run()
    kept = [(row["id"], row.get("licence")) for row in rows(tmp_path / "data.jsonl")]
    assert kept == [("first", "MIT"), ("nine", None)]
    assert [
        (row["id"], row["reason"], row["detail"]) for row in rows(tmp_path / "dropped.jsonl")
    ] == [
        ("again", "duplicate", "of first"),
        ("problem", "contaminated", f"T/0: {TEN}"),
        ("solution", "contaminated", "T/1: b c d e f g h i j k"),
    ]


def test_there_are_512_different_seeds():
    assert len({seed.instruction for seed in read_samples(BUILT_IN)}) == 512


def test_no_seed_overlaps_a_benchmark(benchmarks, tmp_path):
    words = [
        f"data={BUILT_IN}",
        f"out={tmp_path}",
        "clean.ngram.enabled=true",
        "wandb.mode=disabled",
    ]
    assert configure(CleanCommand, *words).run()["cleaning"]["kept"] == 512
