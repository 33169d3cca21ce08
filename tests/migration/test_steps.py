"""What an earlier release stored is reused only if it is sound. test_releases.py has real keys."""

import json
from pathlib import Path

import pytest

from core.llm.local.transformers import TransformersTeacher
from core.migration.names import with_earlier_names
from core.migration.steps import READ_WHOLE, earlier_folder, migrate_responses
from core.schema.settings import cache_identity
from core.store.origins import Origin
from core.store.store import Store
from core.system.hashing import digest, file_digest
from synth.methods.converters import Answers
from synth.runtime.roles import RoleModels
from synth.seeds import BUILT_IN
from synth.steps.synthesis import Synthesize
from tests.core.models.test_tokenizer import FAMILIES, write
from tests.support.commands import jsonl
from train.settings import Student, TrainConfig
from train.sft import FineTune

PAIR = {"instruction": "Add.", "response": "a + b"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def model(family, **more):
    write(path := Path.cwd() / family, *FAMILIES[family], **more)
    return str(path)


def is_reused(student, data, release, hashed_as=None):
    step = FineTune(student=Student(model=student), data=str(data), recipe=TrainConfig())
    identity = with_earlier_names(cache_identity(step))
    identity["data"] = hashed_as or identity["data"]
    key = f"train-{digest(step.version, identity)[:20]}"
    Path("store/steps", key).mkdir(parents=True, exist_ok=True)
    if release == "0.2.0":
        Origin("", [], {}, tracked=True).save(Path("store"), key)
    return earlier_folder(Path("store"), step) == Path("store/steps", key)


@pytest.mark.parametrize(
    ("family", "more", "is_sound"),
    [
        ("qwen2.5-coder", {}, True),
        ("llama-3.1", {}, True),
        ("deepseek-coder", {}, False),
        ("starcoder2", {}, False),
        ("qwen2.5-coder", {"chat_template": "<think></think>"}, False),
    ],
)
def test_a_model_that_the_first_release_trained_wrongly_is_not_reused(family, more, is_sound):
    student, data = model(family, **more), jsonl(Path("pairs.jsonl"), [PAIR])
    assert is_reused(student, data, "0.1.0") == is_sound
    assert is_reused(student, data, "0.2.0")


def test_nothing_is_reused_that_came_from_a_misread_file():
    student = model("llama-3.1")
    with_system = jsonl(Path("system.jsonl"), [PAIR | {"system": "Be brief."}])
    assert not is_reused(student, with_system, "0.1.0")
    assert is_reused(
        student, with_system, "0.2.0", digest(file_digest(Path(with_system)), READ_WHOLE)
    )
    Path("spaced.csv").write_text("instruction, response\nAdd., a + b\n")
    assert not is_reused(student, "spaced.csv", "0.2.0")
    assert not is_reused(
        student, jsonl(Path("mbpp.jsonl"), [{"prompt": "A.", "responses": ["b"]}]), "0.2.0"
    )


@pytest.mark.parametrize(
    ("family", "payer", "bill", "is_kept"),
    [
        ("llama-3.1", "generate-1", {}, True),
        ("starcoder2", "generate-1", {}, False),
        ("starcoder2", "generate-1", {"role": ""}, True),  # written today
        ("starcoder2", "synthesize-1", {}, True),  # a teacher's responses are still good data
        ("deepseek-coder", "synthesize-1", {}, False),
    ],
)
def test_responses_under_auto_are_taken_over_unless_wrong(family, payer, bill, is_kept):
    teacher, store = TransformersTeacher(model=model(family)), Store("store", hardware="cpu")
    step = Synthesize(method=Answers(), role_models=RoleModels({"coder": teacher}), seeds=BUILT_IN)
    lines = [{"format": 1, "payer": payer}, {"key": "ab", "reply": {"text": "x", **bill}}]
    (earlier := store.journals / teacher.cache_name()).mkdir(parents=True)
    (earlier / "1.jsonl").write_text("".join(f"{json.dumps(line)}\n" for line in lines))
    migrate_responses(store.root, step, store.settled(step))
    (file,) = store.journals.glob("*/*")
    current = store.journals / store.settled(teacher).cache_name()
    assert current != earlier
    assert file == (current / "1.jsonl" if is_kept else earlier / "1.withdrawn")
