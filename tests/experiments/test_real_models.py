"""scale=cpu in miniature, with a real teacher and student from the hub."""

import os

import pytest

from core.llm.code_blocks import parse_python
from synth.parsing.responses import code_in
from tests.support.commands import results, rows, start

TEACHER, STUDENT = "HuggingFaceTB/SmolLM2-135M-Instruct", "HuggingFaceTB/SmolLM2-135M"


@pytest.mark.slow
def test_a_real_teacher_writes_pairs_on_which_a_real_student_is_tuned_and_measured(tmp_path):
    words = ["+exp=ablation_crossover_only", f"teacher.model={TEACHER}", "synth.target=8"]
    words += ["synth.generations=1", "synth.instructor.max_tokens=96", "synth.coder.max_tokens=64"]
    words += ["benchmark=basics", "benchmark.subset=8", "benchmark.max_tokens=48"]
    words += ["clean.reworded.enabled=false", "wandb.mode=disabled", f"out={tmp_path}"]
    online = {"HF_HUB_OFFLINE": os.environ["BREEDER_TEST_OFFLINE"], "HF_HOME": f"{tmp_path}/hub"}
    process = start("experiments.run", *words, **online)
    output = process.communicate()[0]
    if "is not available" in output and not os.environ.get("BREEDER_TEST_HUB"):
        pytest.skip("SmolLM2 cannot be downloaded")
    assert process.returncode == 0, output

    before_any_step = output.partition("running")[0]
    assert f"will download {TEACHER} (0.27 GB), {STUDENT} (0.27 GB)" in before_any_step
    assert "GFLOP/s" in before_any_step and "scale=demo takes a minute or two" in before_any_step
    folder = tmp_path / "ablation_crossover_only-cpu"
    found, pairs = results(folder), rows(folder / "data.jsonl")
    assert not found["simulated"] and found["synthesis"]["kept"] == 8
    assert all(parse_python(code_in(pair["response"])) for pair in pairs)
    base, tuned = found["scores"]
    # A wrong template or a shifted label would cost several bits for each byte.
    assert 0.1 < base["bits_per_byte"] < 1 and 0.1 < tuned["bits_per_byte"] < 1
    assert {row["metric"] for row in found["likelihood_comparisons"]} == {"bits_per_byte", "margin"}
    assert " ".join(found["verdict"].split()) in " ".join(output.split())
