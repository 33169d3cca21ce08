from dataclasses import replace

import pytest

from core.store.steps import Workspace
from tests.support.commands import jsonl
from tests.train.test_sft import PAIRS, RECIPE
from train.settings import Student
from train.sft import FineTune


@pytest.fixture
def train(tiny_model, tmp_path):
    def run(name="run", pairs=PAIRS, model=tiny_model, **recipe):
        workspace = Workspace(name, tmp_path / name, tmp_path)
        workspace.scratch.mkdir(parents=True, exist_ok=True)
        data, student = jsonl(tmp_path / "data.jsonl", pairs), Student(model=str(model))
        return workspace.folder, FineTune(
            student=student, data=data, recipe=replace(RECIPE, **recipe)
        ).run(workspace)

    return run
