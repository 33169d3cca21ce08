"""The doctor finds what would stop a run, and its smoke test runs every stage."""

import json
import shutil

import pytest

from core.config import configure
from core.errors import UserError
from core.store.steps import upstream
from core.system import hardware
from experiments.diagnosis import memory_findings
from experiments.doctor import Doctor, smoke_arm
from tests.support.commands import jsonl
from tests.support.gpus import A100_40, install_gpus
from tests.support.servers import failure


@pytest.fixture
def examine(tmp_path, capsys):
    """Returns whether the doctor passed the run, and its lines that are not `ok`."""

    def run(*words):
        try:
            passed = bool(configure(Doctor, "scale=demo", f"out={tmp_path}/out", *words).run())
        except UserError as error:
            passed = "would stop the run" not in str(error) and pytest.fail(str(error))
        lines = capsys.readouterr().out.splitlines()[1:]
        return passed, " ".join(" ".join(x for x in lines if not x.startswith("ok")).split())

    return run


def test_a_sound_set_up_passes_and_nothing_is_written(examine, tiny_model, tmp_path):
    passed, said = examine(f"student.model={tiny_model}")
    assert passed and said.startswith("Nothing would stop the run")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("listing", "passes", "text"),
    [
        ((200, {"data": [{"id": "models/coder-7b"}]}), True, "Nothing would"),
        ((200, {"data": [{"id": "coder-7b:latest"}]}), True, "Nothing would"),
        ((200, {"data": [{"id": "coder-8b"}]}), False, "Did you mean 'coder-8b'?"),
        ((200, {"data": [{"id": "coder-7b", "shutdown_date": "2027-01-14"}]}), True, "2027-01-14"),
        (failure(401, "Bad key sk-0123456789"), False, "refuses the key: 401"),
        (failure(401, "Missing scopes: api.model.read"), True, "no models for this key"),
        ((200, b"<html>"), True, "lists no models"),
    ],
)
def test_the_models_name_is_looked_up_on_the_server(
    examine, server, monkeypatch, listing, passes, text
):
    monkeypatch.setenv("OPENAI_API_KEY", "sk-0123456789")
    server.on_get = lambda _: listing
    passed, said = examine(
        "teacher=api", "teacher.model=coder-7b", f"teacher.base_url={server.url}"
    )
    assert (passed, text in said, "sk-0123" in said, server.posts) == (passes, True, False, [])


@pytest.mark.slow
def test_all_problems_are_listed_at_once(examine, tiny_model, tmp_path, monkeypatch):
    student = shutil.copytree(tiny_model, tmp_path / "student")
    (student / "chat_template.jinja").write_text(
        "{% for m in messages %}{{ m.content + eos_token if m.role != 'user' else '' }}{% endfor %}"
    )
    teacher = shutil.copytree(tiny_model, tmp_path / "teacher")
    tokenizer = json.loads((teacher / "tokenizer.json").read_text())
    tokenizer["normalizer"] = {"type": "Lowercase"}
    (teacher / "tokenizer.json").write_text(json.dumps(tokenizer))
    monkeypatch.setenv("BREEDER_SANDBOX", "rlimits")
    words = [f"student.model={student}", "student.prompting=chat"]
    passed, said = examine(*words, "teacher=transformers", f"teacher.model={teacher}")
    assert not passed
    assert all(
        text in said for text in ("problem tokenizer", "problem template", "warning sandbox")
    )


def test_an_old_driver_and_a_small_gpu_are_found(examine, tmp_path, monkeypatch):
    install_gpus(monkeypatch, tmp_path, A100_40)
    monkeypatch.setattr(hardware, "driver_cuda", lambda: "12.4")
    monkeypatch.setattr(hardware, "torch_build", lambda: "13.0")
    large = ["scale=gpu", "student.model=codellama/CodeLlama-34b-hf", "benchmark=basics"]
    passed, said = examine(*large)
    assert not passed and said.count("Update the driver to 580") == 1
    assert "warning memory generate needs about 73 GB on each GPU, not 40" in said


@pytest.mark.slow
@pytest.mark.parametrize("name", ["scoder_table3", "fusion_table5", "toe_table1", "compare_data"])
def test_the_smoke_test_of_a_large_experiment_is_small_and_has_its_real_student(name, tmp_path):
    data = jsonl(tmp_path / "a.jsonl", [{"instruction": "Add.", "response": "x + y"}] * 9)
    given = [f"datasets={{a:'{data}',b:'{data}'}}"] * (name == "compare_data")
    doctor = configure(Doctor, f"+exp={name}", "scale=paper", *given, f"out={tmp_path}")
    arm = smoke_arm(doctor.arms)
    steps = upstream(arm.steps())
    assert all(step.method.target <= 16 for step in steps if step.name == "synthesize")
    assert {step.benchmark.subset for step in steps if step.name == "score"} == {4}
    assert arm.training in steps and len(steps) < 30
    assert (arm.student, arm.train.parallel) in [(one.student, "zero3") for one in doctor.arms]
    assert all(one.status == "ok" for one in memory_findings(doctor, steps))


def test_fetching_for_a_smoke_test_downloads_its_own_seeds(tmp_path, monkeypatch):
    fetched = []
    monkeypatch.setattr("core.command.base.fetch", lambda steps, _: fetched.extend(upstream(steps)))
    words = "+exp=tree_of_evolution", "scale=paper", "smoke=true", "fetch=true", f"out={tmp_path}"
    doctor = configure(Doctor, *words)
    doctor.run()
    needed = [step for step in upstream(smoke_arm(doctor.arms).steps()) if step.downloads]
    assert needed and [step for step in fetched if step.downloads] == needed
    assert not any(step in upstream(doctor.steps()) for step in needed)


def test_the_smoke_test_of_an_experiment_without_a_student_loads_none():
    steps = upstream(
        smoke_arm(configure(Doctor, "+exp=genetic_instruct", "scale=gpu", "mode=data").arms).steps()
    )
    assert {step.name for step in steps} == {"synthesize", "clean"}


@pytest.mark.slow
@pytest.mark.usefixtures("in_process")
def test_the_smoke_test_runs_every_stage(tmp_path):
    found = configure(Doctor, "scale=demo", "smoke=true", "wandb.mode=disabled", f"out={tmp_path}")
    steps = {step["step"] for step in found.run()["smoke"]["steps"]}
    assert steps >= {"synthesize", "clean", "influence", "select", "train", "generate", "score"}
    assert (tmp_path / "genetic_instruct-demo-smoke/report.html").exists()
