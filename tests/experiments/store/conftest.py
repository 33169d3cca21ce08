import pytest

from tests.support.small_runs import HOOKS


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("core.command.results.versions", dict)  # It takes longer than a small run.
    HOOKS.clear()
