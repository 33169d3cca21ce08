"""Pushing data and models through huggingface_hub's own client, to a stand-in on loopback."""

import pytest
from huggingface_hub import ModelCard, constants

from core.config import configure
from core.errors import UserError
from core.models.pushing import Push
from synth.export import ExportCommand
from tests.support.commands import jsonl, run
from tests.support.hub_server import READER, WRITER, Hub, Repository
from train.run import TrainCommand
from train.sft import FineTune

PAIRS = [{"instruction": f"Add {n}.", "response": f"x + {n}"} for n in range(4)]
DATA_SET = ("dataset", "ada/pairs")


@pytest.fixture
def hub(monkeypatch):
    with Hub() as running:
        running.serve_this_process(monkeypatch)
        yield running


@pytest.fixture
def export(tmp_path):
    given = [f"data={jsonl(tmp_path / 'a.jsonl', PAIRS)}", f"out={tmp_path}/out", "scale=demo"]
    return lambda *words: configure(ExportCommand, *given, "wandb.mode=disabled", *words).run()


def test_without_push_to_the_hub_hears_nothing(hub, export):
    assert "pushed" not in export("push.private=false")
    assert hub.requests == []


def test_a_push_is_private_and_holds_only_the_latest_data_and_its_card(hub, export, tmp_path):
    assert export("push.to=ada/pairs")["pushed"]["url"] == f"{hub.url}/datasets/ada/pairs"
    repository = hub.repositories[DATA_SET]
    assert repository.private and repository.files.keys() == {"README.md", "data.jsonl"}
    repository.files["LICENSE"] = b"mine"
    export("push.to=ada/pairs", "export.type=parquet")
    written = {n: (tmp_path / "out" / n).read_bytes() for n in ("README.md", "data.parquet")}
    assert repository.files == written | {"LICENSE": b"mine"}


@pytest.mark.parametrize(
    ("token", "name", "message"),
    [
        ("", "ada/new", "needs a login"),
        ("hf_madeUpAndWrong", "ada/new", "refused the token"),
        (READER, "ada/new", "rights to create"),
        (READER, "ada/pairs", "may not write"),
        (WRITER, "others/new", "rights to create"),
        (WRITER, "ada/open", "is public"),
    ],
)
def test_a_push_that_cannot_be_is_refused_and_shows_no_token(
    hub, monkeypatch, token, name, message
):
    hub.repositories = {DATA_SET: Repository(True), ("dataset", "ada/open"): Repository(False)}
    monkeypatch.setenv("HF_TOKEN", token)
    with pytest.raises(UserError, match=message) as refusal:
        Push(to=name).prepare("dataset")
    assert "hf_madeUp" not in str(refusal.value) and len(hub.repositories) == 2


def test_a_refusal_comes_before_any_work(hub, export, tmp_path, monkeypatch):
    with pytest.raises(UserError, match="rights to create"):
        export("push.to=others/new")
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", True)
    with pytest.raises(UserError, match="HF_HUB_OFFLINE"):
        export("push.to=ada/new")
    with pytest.raises(UserError, match="ORG/NAME"):
        Push(to="new")
    assert not (tmp_path / "out").exists() and not hub.repositories


def test_only_a_new_repository_is_made_public_and_only_on_request(hub):
    hub.repositories[DATA_SET] = Repository(True)
    for name in ("ada/pairs", "ada/open"):
        Push(to=name, private=False).prepare("dataset")
    assert [repository.private for repository in hub.repositories.values()] == [True, False]


def test_a_repository_that_became_public_during_the_work_gets_nothing(hub, tmp_path):
    (file := tmp_path / "data.jsonl").write_text("{}")
    (push := Push(to="ada/pairs")).prepare("dataset")
    hub.repositories[DATA_SET].private = False
    with pytest.raises(UserError, match="is public"):
        push.upload("dataset", [file], ())
    assert not hub.repositories[DATA_SET].files


def test_after_a_failed_upload_the_same_command_only_uploads(hub, export, tmp_path):
    hub.failing = True
    with pytest.raises(UserError, match="only uploads"):
        export("push.to=ada/pairs")
    written, hub.failing = (tmp_path / "out/data.jsonl").read_bytes(), False
    assert [step["reused"] for step in export("push.to=ada/pairs")["steps"]] == [True]
    assert hub.repositories[DATA_SET].files["data.jsonl"] == written


def test_a_users_own_columns_are_pushed_only_if_they_are_named(hub, export, tmp_path):
    data = jsonl(tmp_path / "b.jsonl", [pair | {"email": "ada@example.org"} for pair in PAIRS])
    export(f"data={data}", "push.to=ada/pairs")
    assert b"ada@example.org" not in b"".join(hub.repositories[DATA_SET].files.values())
    export(f"data={data}", "push.to=ada/pairs", "export.columns=[email]")
    assert b"ada@example.org" in hub.repositories[DATA_SET].files["data.jsonl"]


def test_a_push_from_a_login_node_takes_the_model_that_the_jobs_trained(
    hub, tiny_model, in_process, tmp_path, monkeypatch
):
    trained = []

    def train(step, workspace):
        trained.append(step.recipe)
        (workspace.folder / "model").mkdir()
        (workspace.folder / "model/model.safetensors").write_text(f"number {len(trained)}")
        for name in ("dropped.jsonl", "metrics.jsonl"):
            (workspace.folder / name).touch()
        losses = {"first_loss": 2.0, "last_loss": 1.0, "precision": step.recipe.precision}
        return {"kept": 4, "dropped": {}, "steps": 1, **losses}

    def command(*words):
        given = f"data={jsonl(tmp_path / 'a.jsonl', PAIRS)}", f"student.model={tiny_model}"
        return configure(TrainCommand, *given, f"out={tmp_path}/out", "wandb.mode=disabled", *words)

    monkeypatch.setattr(FineTune, "run", train)
    monkeypatch.setattr("core.command.base.this_hardware", lambda: "x86")
    command("launcher=slurm").as_job().run()
    for place in ([], [f"out={tmp_path}/other", f"store={tmp_path}/out/store"]):
        results = command("push.to=ada/coder", *place).run()
        assert (results["scale"], results["hardware"]) == ("gpu", "gpu-bf16")
        assert hub.repositories["model", "ada/coder"].files["model.safetensors"] == b"number 1"
    with pytest.raises(UserError, match=r"has been run at scale=gpu"):
        command("push.to=ada/coder", "seed=1")
    assert [recipe.precision for recipe in trained] == ["bf16"]


@pytest.mark.slow
def test_a_token_from_a_login_reaches_no_file_and_no_output(hub, tmp_path):
    (token := tmp_path / "token").write_text(WRITER)
    words = [f"data={jsonl(tmp_path / 'a.jsonl', PAIRS)}", f"out={tmp_path}/out", "scale=demo"]
    said = run("synth.export", *words, "push.to=ada/pairs", HF_TOKEN="", HF_TOKEN_PATH=str(token))
    assert "which is private" in said and WRITER not in said
    files = [path for path in (tmp_path / "out").rglob("*") if path.is_file()]
    assert any(path.suffix == ".wandb" for path in files)
    assert not any(WRITER.encode() in path.read_bytes() for path in files)


@pytest.mark.slow
def test_a_pushed_model_loads_has_a_card_and_shows_no_path(hub, tiny_model, in_process, tmp_path):
    from transformers import AutoModelForCausalLM, AutoTokenizer

    words = [f"data={jsonl(tmp_path / 'a.jsonl', PAIRS)}", f"out={tmp_path}/out", "scale=demo"]
    words += [f"student.model={tiny_model}", "train.epochs=1", "wandb.mode=disabled"]
    command = configure(TrainCommand, *words, "push.to=ada/coder")
    repository = Repository(True, {"model-00001-of-00002.safetensors": b"an earlier model"})
    hub.repositories["model", "ada/coder"], hub.failing = repository, True
    with pytest.raises(UserError, match="only uploads"):
        command.run()
    hub.failing = False
    assert all(step["reused"] for step in command.run()["steps"])
    assert repository.files.keys() == {path.name for path in (tmp_path / "out/model").iterdir()}
    (copy := tmp_path / "copy").mkdir()
    for name, content in repository.files.items():
        assert str(tmp_path.parent).encode() not in content, name
        (copy / name).write_bytes(content)
    assert AutoModelForCausalLM.from_pretrained(copy).config.num_hidden_layers == 2
    assert AutoTokenizer.from_pretrained(copy).chat_template
    card = ModelCard.load(copy / "README.md")
    assert card.data.library_name == "transformers" and not card.data.license
    assert "on 4 examples" in card.text and "Training data: `a.jsonl`" in card.text
