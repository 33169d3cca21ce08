"""Finding models, with a local server as the hub."""

import hashlib
import shutil
import subprocess
import sys

import pyarrow
import pytest
from pyarrow import parquet

from core.errors import UserError
from core.models import hub
from core.schema.settings import build
from tests.support.commands import ROOT, results, run
from tests.support.servers import hub_file
from train.settings import Student


def with_hub(server, tmp_path, monkeypatch, code):
    """The hub's client reads its address when it is imported, so this takes a new process."""
    monkeypatch.delenv("HF_HUB_OFFLINE")
    monkeypatch.setenv("HF_ENDPOINT", server.url)
    monkeypatch.setenv("HF_HUB_CACHE", str(tmp_path))
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


@pytest.mark.slow
@pytest.mark.parametrize(("trouble", "said"), [(403, "refused"), (None, "did not answer")])
def test_a_hub_that_refuses_or_hangs_stops_the_run_with_the_models_name(
    server, tmp_path, monkeypatch, trouble, said
):
    server.on_get = (lambda _: (trouble, {})) if trouble else server.hang
    code = f"""
from core import config
from core.errors import UserError
from core.models import hub
from eval.run import EvalCommand
hub.PATIENCE_SECONDS = {30 if trouble else 1}
try:
    config.configure(EvalCommand, "benchmark=basics", "out={tmp_path}/out").run()
except UserError as error:
    print(error)"""
    done = with_hub(server, tmp_path, monkeypatch, code)
    assert "SmolLM2-135M is not available" in done.stdout and said in done.stdout


@pytest.fixture
def serves_a_model(server, tiny_model):
    files, commit = {path.name: path.read_bytes() for path in tiny_model.iterdir()}, "a" * 40
    files["consolidated.safetensors.index.json"] = b"{}"  # belongs to weights for another runtime

    def answer(path):
        if content := files.get(path.rpartition("/")[2]):
            return hub_file(content)
        if "/tree/" in path:
            return 200, [
                {"type": "file", "path": n, "size": len(c), "oid": hashlib.sha1(c).hexdigest()}
                for n, c in files.items()
            ]
        return 200, {"id": "org/m", "sha": commit, "siblings": [{"rfilename": n} for n in files]}

    server.on_get = answer


@pytest.mark.slow
@pytest.mark.usefixtures("serves_a_model")
def test_fetch_fills_the_named_folders_for_a_run_without_a_network(server, tmp_path, monkeypatch):
    tests = {
        "tests": "f();",
        "prompt": "//",
        "name": "HumanEval_0_f",
        "stop_tokens": [],
        "language": "js",
    }
    parquet.write_table(pyarrow.Table.from_pylist([tests]), tmp_path / "tasks")
    of_model, tasks = server.on_get, hub_file((tmp_path / "tasks").read_bytes())
    server.on_get = lambda path: tasks if path.endswith(".parquet") else of_model(path)
    for name in ("MODELS", "BENCHMARKS"):
        monkeypatch.setenv(f"BREEDER_{name}", str(tmp_path / name))
    words = ["eval.run", "scale=cpu", "model=org/m", "benchmark=multipl_e", "benchmark.language=js"]
    words += [f"out={tmp_path}/out", "benchmark.max_tokens=2", "wandb.mode=disabled"]
    run(*words, "fetch=true", HF_HUB_OFFLINE="0", HF_ENDPOINT=server.url)
    assert (tmp_path / "MODELS/org/m/model.safetensors").exists()
    assert any(tmp_path.glob("BENCHMARKS/**/*.parquet")) and not (tmp_path / "out").exists()
    server.on_get = lambda _: (500, {})
    run(*words)
    assert results(tmp_path / "out")["scores"][0]["tasks"] == 1


@pytest.mark.slow
@pytest.mark.usefixtures("serves_a_model")
def test_a_model_is_downloaded_once_and_not_by_its_check(server, tmp_path, monkeypatch, tiny_model):
    code = """from core.models import hub
hub.check_model("org/m")
print(bool(hub.find_local("org/m")), hub.model_digest("org/m"))"""
    expected = hub.model_digest(str(tiny_model)) + "\n"
    assert with_hub(server, tmp_path, monkeypatch, code).stdout == f"False {expected}"
    server.on_get = lambda _: (500, {})
    monkeypatch.setenv("HF_HUB_OFFLINE", "1")
    assert with_hub(server, tmp_path, monkeypatch, code).stdout == f"True {expected}"


def test_a_copy_under_breeder_models_is_the_same_model_until_it_changes(
    tiny_model, tmp_path, monkeypatch
):
    copy = shutil.copytree(tiny_model, tmp_path / "org/m")
    monkeypatch.setenv("BREEDER_MODELS", str(tmp_path))
    assert hub.model_digest("org/m") == hub.model_digest(str(tiny_model))
    (copy / "model.safetensors").write_bytes(b"other weights")
    assert hub.model_digest("org/m") != hub.model_digest(str(tiny_model))
    (copy / "model.safetensors").unlink()
    with pytest.raises(UserError, match="lacks"):
        hub.check_model(str(copy))


def test_of_alternative_models_one_at_hand_wins_and_else_the_first_that_is_served(
    tiny_model, monkeypatch
):
    def chosen(*names):
        return build(Student, {"model": " or ".join(names)}).model

    monkeypatch.setattr(hub, "ask_hub", lambda name, _: "refused" if "closed" in name else None)
    assert chosen("org/closed", "org/a", "org/b") == "org/a"
    assert chosen("org/a", str(tiny_model)) == str(tiny_model)
    assert chosen("org/closed", "org/closed-too") == "org/closed-too"
