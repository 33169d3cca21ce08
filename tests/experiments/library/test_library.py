"""`+exp=library` goes from a package to a benchmark, a rival with docs, and a verdict."""

import os

import pytest

from core.config import configure
from core.store.steps import with_outputs
from eval.run import EvalCommand
from experiments.library.benchmark import calling
from experiments.run import Experiment
from tests.support.commands import jsonl, results, rows, start
from tests.support.library import write_package

QUIET = "scale=demo", "wandb.mode=disabled"
TASK = {
    "task_id": "1",
    "text": "Use kitchen to make a text loud.",
    "test_list": ["assert loud('a') == 'A!'"],
    "code": "from kitchen import shout\ndef loud(text): return shout(text)",
}


def test_only_a_program_that_calls_the_library_passes(tmp_path):
    task = {"text": "Shorten.", "test_list": ["assert f(' a') == 'a'"]}
    programs = [
        "import textwrap\ndef f(s): return textwrap.dedent(s)",
        "def f(s):\n    import textwrap\n    return s.strip()",
        "import textwrap\ndef f(s): return textwrap.dedent(s) + '!'",
    ]
    tasks = jsonl(tmp_path / "mine.jsonl", [calling("textwrap", ["textwrap"], task)])
    samples = jsonl(tmp_path / "s.jsonl", [{"task_id": "1", "solution": one} for one in programs])
    words = "benchmark=custom", f"benchmark.file={tasks}", f"samples={samples}"
    configure(EvalCommand, *QUIET, *words, f"out={tmp_path}/out").run()
    assert [row["passed"] for row in rows(tmp_path / "out/verdicts.jsonl")] == [True, False, False]


def test_the_rival_sees_the_nearest_docs_and_may_use_their_imports(tmp_path):
    words = ["benchmark=custom", f"benchmark.file={jsonl(tmp_path / 'mine.jsonl', [TASK])}"]
    words += [*write_package(tmp_path / "project"), f"out={tmp_path}"]
    command = configure(Experiment, "+exp=ablation_crossover_only", *QUIET, *words)
    tuned, rival = command.arms
    assert [one.name for one in tuned.benchmarks()] == ["mine", "basics"]
    store = command.opened_store()
    (benchmark,) = with_outputs(rival.benchmarks(), lambda output: str(store.path(output)))
    task = benchmark.tasks()["1"]
    *examples, own = (request := benchmark.request(task, "base")).text.split("# Documentation")
    assert "# shout(text)\n# Make a text loud." in own and own.endswith(
        f'{TASK["test_list"][0]}\n"""\n'
    )
    # Each worked example calls what its own docs describe, and the reply ends before the next docs.
    assert [one.rpartition("return ")[2].partition("(")[0] for one in examples] == [
        "",
        "squeeze",
        "argtop",
    ]
    assert "\n# Documentation" in request.stop
    assert "Make a text loud." in benchmark.request(task, "chat").messages[0]["content"]
    program = benchmark.solution(task, "base", "def loud(text):\n    return shout(text)\n")
    assert rival.name == "base_with_docs" and "from kitchen import shout" in program


@pytest.mark.slow
def test_real_models_are_taught_a_package_in_a_folder(tmp_path):
    words = ["+exp=library", "scale=cpu", *write_package(tmp_path / "project"), "library.tasks=4"]
    words += ["teacher.model=HuggingFaceTB/SmolLM2-135M-Instruct", "synth.target=10"]
    words += ["benchmark=basics", "benchmark.subset=2", "benchmark.max_tokens=32", "train.epochs=1"]
    online = {"HF_HUB_OFFLINE": os.environ["BREEDER_TEST_OFFLINE"], "HF_HOME": f"{tmp_path}/hub"}
    process = start("experiments.run", *words, "wandb.mode=disabled", f"out={tmp_path}", **online)
    output = process.communicate()[0]
    if "is not available" in output and not os.environ.get("BREEDER_TEST_HUB"):
        pytest.skip("SmolLM2 cannot be downloaded")
    assert process.returncode == 0, output
    found, own = results(folder := tmp_path / "library-cpu"), "kitchen-synthetic"
    scored = {(row["arm"], row["benchmark"]) for row in found["scores"]}
    both = {(arm, name) for arm in ("base", "code_first") for name in (own, "basics")}
    assert scored == {*both, ("base_with_docs", own)} and "is synthetic" in found["verdict"]
    assert not any(row.get("broken_tasks") for row in found["scores"])
    assert len(rows(folder / "benchmark.jsonl")) == 4
    assert "Scores by API" in (folder / "report.html").read_text()
